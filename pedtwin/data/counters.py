"""The stability filter and map matching: which counters the study keeps."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.data.settings import DataSettings
from pedtwin.data.splits import Span, Splits
from pedtwin.errors import ConfigError, DataError, suggest
from pedtwin.graph.network import StreetGraph, nearest_streets, project


def select_counters(counters: pd.DataFrame) -> pd.DataFrame:
    """Return those of `screen_counters` that stay."""
    dropped = counters[counters["dropped"] != ""].sort_values("rule", kind="stable")
    if len(dropped) == len(counters):
        why, remedy = dropped[["dropped", "remedy"]].iloc[-1]
        raise DataError(f"No counter is left after dropping those with {why}; {remedy}")
    for why, group in dropped.groupby("dropped", sort=False):
        note(f"Dropped {_listed(group.index)}: {why!s}")
    counters = counters[counters["dropped"] == ""]

    # Free text cannot say reliably what moved where and when, so the user decides.
    hinted = counters["note"].str.contains(r"\b(?:moved|relocated)\b", case=False)
    if hinted.any():
        note(f"Kept {_listed(counters.index[hinted])} despite a note of a move: see data.exclude")
    if np.isfinite(counters["distance"]).all():
        note(f"Matched {len(counters)} counters, each within {counters['distance'].max():.0f} m")
    return counters


def screen_counters(
    grid: pd.DataFrame,
    sensors: pd.DataFrame,
    graph: StreetGraph,
    splits: Splits,
    study: Span,
    settings: DataSettings,
) -> pd.DataFrame:
    """Return the location of every counter of `grid`, in its order, and the verdict on it.

    The new columns are `x`, `y`, `street`, `distance` (metres) and `coverage`; and the first `rule`
    that it fails, why it is then `dropped` (empty if it is not), and the `remedy`.

    Args:
        grid: As `hourly_grid` returns it.
        sensors: As `read_sensors` returns them.
        study: The hours over which coverage is measured.
    """
    counters = locate_counters(grid, sensors, graph, settings)
    on_streets = graph.n_segments > 0
    counters["street"], counters["distance"] = nearest_streets(
        graph, counters[["x", "y"]].to_numpy(float)
    )
    if on_streets and not (counters["distance"] <= settings.match_radius_m).any():
        _refuse_swapped(sensors, graph, settings)
    present = grid.notna()
    counters["coverage"] = present.iloc[study.rows].mean()
    trained = pd.concat([present.iloc[block.rows] for block in splits.blocks(splits.train)]).any()

    # Each rule gives the counters that fail it, why, and what to do if none is left.
    rules = [
        (grid.columns.isin(settings.exclude), "listed in data.exclude", "shorten that list"),
        (
            counters["latitude"].isna() & on_streets,
            "no position in the location table",
            "use the same ids or names in data.counts and data.sensors",
        ),
        (
            counters["moved"] > settings.max_move_m,
            f"positions over {settings.max_move_m:g} m apart",
            "raise data.max_move_m",
        ),
        (
            counters["coverage"] < settings.min_coverage,
            f"coverage under {settings.min_coverage:.0%}",
            _coverage_remedy(counters["coverage"].max(), grid.index[study.rows], settings.timezone),
        ),
        (~trained, "no reading in the training split", "move data.splits"),
        (
            (counters["distance"] > settings.match_radius_m) & on_streets,
            f"over {settings.match_radius_m:g} m from any street",
            f"the closest is {counters['distance'].min():,.0f} m away, so check that the streets "
            "cover the counters, or raise data.match_radius_m",
        ),
    ]
    failed = np.column_stack(
        [*(np.asarray(rule[0]) for rule in rules), np.ones(len(counters), bool)]
    )
    counters["rule"] = failed.argmax(axis=1)
    verdicts = np.array([*(rule[1:] for rule in rules), ("", "")])
    counters["dropped"], counters["remedy"] = verdicts[counters["rule"]].T
    return counters


def locate_counters(
    grid: pd.DataFrame, sensors: pd.DataFrame, graph: StreetGraph, settings: DataSettings
) -> pd.DataFrame:
    """Return the location of every counter of `grid`, with `x`, `y` and the metres it `moved`."""
    for sensor in settings.exclude:
        if sensor not in grid:
            hint = suggest(sensor, grid.columns)
            raise ConfigError(f"data.exclude names no counter '{sensor}'; {hint}")
    xy = project(graph, sensors["longitude"].to_numpy(), sensors["latitude"].to_numpy())
    xy[sensors["latitude"].isna()] = np.nan
    by_sensor = sensors.assign(x=xy[:, 0], y=xy[:, 1]).groupby("sensor")
    extent = by_sensor[["x", "y"]].max() - by_sensor[["x", "y"]].min()
    counters = by_sensor.last().assign(moved=np.hypot(extent["x"], extent["y"]))
    return counters.reindex(grid.columns).fillna({"name": "", "note": ""})


def _coverage_remedy(fullest: float, hours: pd.Index, timezone: str) -> str:
    """Return advice that names the first and last days, since stray rows can stretch `hours`."""
    first, last = clock.wall_clock(pd.DatetimeIndex(hours[[0, -1]]), timezone).strftime("%Y-%m-%d")
    return (
        f"the fullest has {np.floor(100 * fullest):.0f}% of the hours from {first} to {last}, so "
        "choose a fuller period with data.splits, lower data.min_coverage, or set "
        "data.omits_zeros=true if the source omits zeros"
    )


def _refuse_swapped(sensors: pd.DataFrame, graph: StreetGraph, settings: DataSettings) -> None:
    xy = project(graph, sensors["latitude"].to_numpy(), sensors["longitude"].to_numpy())
    if (nearest_streets(graph, xy)[1] <= settings.match_radius_m).any():
        raise DataError(
            f"The counters in {settings.sensors} lie on the streets only if latitude and longitude "
            f"are swapped; set data.swap_coordinates={not settings.swap_coordinates}"
        )


def _listed(sensors: Collection[str]) -> str:
    return f"{many(len(sensors), 'counter')} ({', '.join(sensors)})"
