"""Puts a counter's directions or channels on the hourly grid, and ties directions to streets."""

import re

import numpy as np
import pandas as pd
import shapely

from pedtwin._core.console import note
from pedtwin.data.city import BOTH_WAYS
from pedtwin.data.grid import spread
from pedtwin.errors import DataError
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.roles import DIRECTIONS, channels_among

COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_INITIALS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
_MAX_ANGLE = np.radians(55)  # between a label and its street
_MIN_SPLIT_SHARE = 0.9  # of a counter's readings that must have both directions
_TANGENT_M = 5.0
_ROUNDING = 1  # by which the parts may miss a total that the publisher has calibrated


def channels_of(records: pd.DataFrame, grid: pd.DataFrame) -> dict[int, np.ndarray]:
    """Return [T, C] the parts of each counter that has several, by its column in `grid`.

    NaN is unknown. A part stays where the total is missing for want of another part. Where the
    parts contradict the total, they are all unknown.
    """
    names = [name for name in DIRECTIONS if name in records] + channels_among(records)
    if not names:
        return {}
    rows = grid.index.get_indexer(pd.Index(records["time"]))
    values = records[names].to_numpy(np.float32)
    channels = {}
    for sensor, counter_rows in records.groupby("sensor", observed=True).indices.items():
        if sensor not in grid:
            continue
        parts = np.full((len(grid), len(names)), np.nan, np.float32)
        parts[rows[counter_rows]] = values[counter_rows]
        parts = _used(parts, has_directions=names[: len(DIRECTIONS)] == DIRECTIONS)
        if parts.shape[1] > 1:
            column = grid.columns.get_indexer(pd.Index([sensor]))[0]
            channels[int(column)] = agreeing(parts, grid.iloc[:, column].to_numpy())
    return dict(sorted(channels.items()))


def _used(parts: np.ndarray, *, has_directions: bool) -> np.ndarray:
    """Drop the columns that are always empty, but for a direction whose opposite is not."""
    used = ~np.isnan(parts).all(axis=0)
    if has_directions and not used[2:].any():
        used[:2] = used[:2].any()
    return parts[:, used]


def agreeing(parts: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Make [T, C] `parts` unknown wherever they contradict [T] their `total`, and return them."""
    unknown = np.isnan(parts)
    parts[unknown.all(axis=1) & (total == 0)] = 0  # the source omits zeros
    surplus = np.nansum(parts, axis=1) - total
    parts[(surplus > _ROUNDING) | ((surplus < -_ROUNDING) & ~unknown.any(axis=1))] = np.nan
    return parts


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
        split_share = (parts[0][sensor] + parts[1][sensor]).count() / grid[sensor].count()
        if not (abs(alignment) >= np.cos(_MAX_ANGLE) and split_share >= _MIN_SPLIT_SHARE):
            rows[sensor], columns[sensor] = {**counter, "heading": BOTH_WAYS}, grid[sensor]
            whole.append(str(sensor))
            continue
        for side, (label, part) in enumerate(zip(DIRECTIONS, parts, strict=True)):
            name, channel = f"{counter['name']} ({counter[label]})".strip(), f"{sensor}/{side + 1}"
            heading = 1 - side if alignment < 0 else side
            rows[channel] = {**counter, "name": name, "heading": heading}
            columns[channel] = part[sensor]
    note(f"Split {len(counters) - len(whole)} counters into their two directions")
    if whole:
        note(f"Kept whole {', '.join(whole)}: no directions, or no compass label along the street")
    return pd.DataFrame.from_dict(rows, orient="index"), pd.DataFrame(columns)


def _bearing_of(label: str) -> float:
    word = re.sub(r"[^a-z]|bound", "", label.lower())
    names = COMPASS if word in COMPASS else _INITIALS
    return names.index(word) * np.pi / 4 if word in names else np.nan
