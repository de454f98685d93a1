"""Splits counters into their two directions, and ties each to a directed segment."""

import re

import numpy as np
import pandas as pd
import shapely

from pedtwin._core.console import note
from pedtwin.data.city import BOTH_WAYS
from pedtwin.data.grid import spread
from pedtwin.errors import DataError
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.roles import DIRECTIONS

COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_INITIALS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_MAX_ANGLE = np.radians(55)  # between a label and its street
_MIN_SPLIT_SHARE = 0.9  # of a counter's readings that must have both directions
_TANGENT_M = 5.0


def street_bearings(graph: StreetGraph, streets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return [N] radians clockwise from north of each street's first segment, near its point."""
    lines = graph.shapes[streets]
    along = shapely.line_locate_point(lines, shapely.points(points))
    behind, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, (along + step).clip(min=0)))
        for step in (-_TANGENT_M, _TANGENT_M)
    )
    return np.arctan2(*(ahead - behind).T)


def split_directions(
    counters: pd.DataFrame, grid: pd.DataFrame, records: pd.DataFrame, graph: StreetGraph
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `counters`, with a `heading`, and `grid`; with `ID/1` and `ID/2` in place of `ID`.

    A counter stays whole if it lacks directions, or if its label does not run along its street.
    """
    if not set(DIRECTIONS) <= set(records):
        raise DataError("The counts have no directions; leave out data.directional=true")
    hours = pd.DatetimeIndex(grid.index)
    parts = [
        pd.DataFrame(spread(records, d, hours, grid.columns), hours, grid.columns)
        for d in DIRECTIONS
    ]
    # The total decides what is an outage and what an omitted zero.
    parts = [part.mask(grid == 0, 0).where(grid.notna()) for part in parts]
    bearings = street_bearings(
        graph, counters["street"].to_numpy(), counters[["x", "y"]].to_numpy()
    )
    rows, columns, whole = {}, {}, []
    for (sensor, counter), bearing in zip(counters.iterrows(), bearings, strict=True):
        alignment = np.cos(_bearing_of(counter["direction_1"]) - bearing)
        known = (parts[0][sensor] + parts[1][sensor]).count() / grid[sensor].count()
        if not (abs(alignment) >= np.cos(_MAX_ANGLE) and known >= _MIN_SPLIT_SHARE):
            rows[sensor], columns[sensor] = {**counter, "heading": BOTH_WAYS}, grid[sensor]
            whole.append(str(sensor))
            continue
        for side, (label, part) in enumerate(zip(DIRECTIONS, parts, strict=True)):
            name, channel = f"{counter['name']} ({counter[label]})".strip(), f"{sensor}/{side + 1}"
            rows[channel] = {**counter, "name": name, "heading": side ^ int(alignment < 0)}
            columns[channel] = part[sensor]
    note(f"Split {len(counters) - len(whole)} counters into their two directions")
    if whole:
        note(f"Kept whole {', '.join(whole)}: no directions, or no compass label along the street")
    return pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame(columns)


def _bearing_of(label: str) -> float:
    word = re.sub(r"[^a-z]|bound", "", label.lower())
    names = COMPASS if word in COMPASS else _INITIALS
    return names.index(word) * np.pi / 4 if word in names else np.nan
