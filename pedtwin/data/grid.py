"""Puts counts on a strict hourly grid in UTC, and masks outages."""

import numpy as np
import pandas as pd

from pedtwin.console import note
from pedtwin.data import clock


def hourly_grid(
    records: pd.DataFrame,
    timezone: str,
    *,
    omits_zeros: bool,
    max_gap_hours: int,
    zero_run_hours: int | None,
) -> pd.DataFrame:
    """Return counts with a row for each UTC hour and a column for each counter; NaN is masked.

    Args:
        records: `time`, `sensor` and `count`, which is NaN where the source says "missing".
        omits_zeros: The source writes no row for an hour with no walkers. Up to `max_gap_hours`
            absent rows in a run are then zeros, and a longer run is an outage.
        zero_run_hours: A run of at least this many zeros is an outage.
    """
    hours = pd.date_range(records["time"].min(), records["time"].max(), freq="h", unit="s")
    sensors = pd.Index(sorted(records["sensor"].unique(), key=_natural_order))
    cell = hours.get_indexer(pd.Index(records["time"])), sensors.get_indexer(records["sensor"])
    counts = np.full((len(hours), len(sensors)), np.nan, np.float32)
    counts[cell] = records["count"]

    if omits_zeros:
        absent = np.ones(counts.shape, bool)
        absent[cell] = False
        short = absent & (_run_totals(absent, absent) <= max_gap_hours)
        # Wall-clock tables have no row for the hour that the clocks repeat, however busy it was.
        quiet = short & ~clock.is_second_pass(hours, timezone)[:, None]
        counts[quiet] = 0
        note(f"Filled {quiet.sum():,} absent counter-hours with zero: the source omits zeros")
        note(f"Masked {(absent & ~short).sum():,} counter-hours: gaps over {max_gap_hours} hours")

    if zero_run_hours is not None:
        zero = counts == 0
        # A missing hour does not end a run of zeros.
        dead = zero & (_run_totals(zero | np.isnan(counts), zero) >= zero_run_hours)
        counts[dead] = np.nan
        if dead.any():
            note(f"Masked {dead.sum():,} counter-hours: runs of {zero_run_hours} zeros or more")
    return pd.DataFrame(counts, index=hours, columns=sensors)


def _run_totals(inside: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Return [T, N] how many `counted` cells lie in the vertical run of `inside` around each."""
    totals = np.zeros(inside.shape, np.int32)
    for column in range(inside.shape[1]):
        run = np.cumsum(~inside[:, column])
        totals[:, column] = np.bincount(run, weights=counted[:, column])[run]
    return totals


def _natural_order(sensor: str) -> tuple[bool, int, str]:
    return (False, int(sensor), sensor) if sensor.isdecimal() else (True, 0, sensor)
