"""The stability filter and map matching: which counters the study keeps."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pedtwin.console import note
from pedtwin.data.settings import DataSettings
from pedtwin.data.splits import Span, Splits
from pedtwin.errors import ConfigError, DataError, suggest
from pedtwin.graph import matching
from pedtwin.graph.network import StreetGraph


def select_counters(
    grid: pd.DataFrame,
    sensors: pd.DataFrame,
    graph: StreetGraph,
    splits: Splits,
    study: Span,
    settings: DataSettings,
) -> pd.DataFrame:
    """Return `name`, `x`, `y` and `street` of the counters that stay, in the order of `grid`.

    Args:
        grid: As `hourly_grid` returns it.
        sensors: As `read_sensors` returns them.
        study: The hours over which coverage is measured.
    """
    for sensor in settings.exclude:
        if sensor not in grid:
            hint = suggest(sensor, grid.columns)
            raise ConfigError(f"data.exclude names no counter '{sensor}'; {hint}")
    xy = matching.project(graph, sensors["longitude"].to_numpy(), sensors["latitude"].to_numpy())
    by_sensor = sensors.assign(x=xy[:, 0], y=xy[:, 1]).groupby("sensor")
    extent = by_sensor[["x", "y"]].max() - by_sensor[["x", "y"]].min()
    counters = by_sensor.last().assign(moved=np.hypot(extent["x"], extent["y"]))
    counters = counters.reindex(grid.columns)
    counters["street"], counters["distance"] = matching.nearest_streets(
        graph, counters[["x", "y"]].to_numpy(float)
    )
    present = grid.notna()
    trained = pd.concat([present.iloc[block.rows] for block in splits.blocks(splits.train)]).any()

    # Each rule gives the counters that fail it, why, and what to do if none is left.
    rules = [
        (grid.columns.isin(settings.exclude), "listed in data.exclude", "shorten that list"),
        (
            counters["latitude"].isna(),
            "no position in the location table",
            "use the same ids in data.counts and data.sensors",
        ),
        (
            counters["moved"] > settings.max_move_m,
            f"positions over {settings.max_move_m:g} m apart",
            "raise data.max_move_m",
        ),
        (
            present.iloc[study.rows].mean() < settings.min_coverage,
            f"coverage under {settings.min_coverage:.0%}",
            "lower data.min_coverage, or set data.omits_zeros=true if the source omits zeros",
        ),
        (~trained, "no reading in the training split", "move data.splits"),
        (
            counters["distance"] > settings.match_radius_m,
            f"over {settings.match_radius_m:g} m from any street",
            f"the closest is {counters['distance'].min():,.0f} m away, so check that the streets "
            "cover the counters, or raise data.match_radius_m",
        ),
    ]
    kept = np.ones(len(counters), bool)
    for fails, why, remedy in rules:
        dropped = kept & np.asarray(fails)
        kept &= ~dropped
        if not kept.any():
            raise DataError(f"No counter is left after dropping those with {why}; {remedy}")
        if dropped.any():
            note(f"Dropped {_listed(counters.index[dropped])}: {why}")
    counters = counters[kept]

    # Free text cannot say reliably what moved where and when, so the user decides.
    hinted = counters["note"].str.contains(r"\b(?:moved|relocated)\b", case=False)
    if hinted.any():
        note(f"Kept {_listed(counters.index[hinted])} despite a note of a move: see data.exclude")
    note(f"Matched {len(counters)} counters, each within {counters['distance'].max():.0f} m")
    return counters[["name", "x", "y", "street"]]


def _listed(sensors: Collection[str]) -> str:
    return f"{len(sensors)} counter{'s' * (len(sensors) > 1)} ({', '.join(sensors)})"
