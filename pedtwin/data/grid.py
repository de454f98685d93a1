"""Puts counts on a strict hourly grid in UTC, masks outages, and measures the gaps."""

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin.errors import DataError

MAX_CELLS = 200_000_000
# If this many counters are all without a row, the feed is down and the streets are not empty.
_NEVER_ALL_QUIET = 5
_MIN_OUTAGE_HOURS = 6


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
    if len(hours) * len(sensors) > MAX_CELLS:
        raise DataError(
            f"{len(sensors):,} counters from {hours[0]:%Y-%m-%d} to {hours[-1]:%Y-%m-%d} make over "
            f"{MAX_CELLS:,} counter-hours; check the dates and the counter column, or give less"
        )
    counts = spread(records, "count", hours, sensors)

    if omits_zeros:
        absent = np.isnan(spread(records.assign(present=1), "present", hours, sensors))
        quiet = quiet_hours(absent, clock.is_second_pass(hours, timezone), max_gap_hours)
        counts[quiet] = 0
        note(f"Filled {quiet.sum():,} absent counter-hours with zero: the source omits zeros")
        note(
            f"Masked {(absent & ~quiet).sum():,} counter-hours: gaps that are too long or too wide"
        )
    if zero_run_hours is not None and (dead := dead_hours(counts, zero_run_hours)).any():
        counts[dead] = np.nan
        note(f"Masked {dead.sum():,} counter-hours: runs of {zero_run_hours} zeros or more")
    return pd.DataFrame(counts, index=hours, columns=sensors)


def quiet_hours(absent: np.ndarray, second_pass: np.ndarray, max_gap_hours: int) -> np.ndarray:
    """Mark those `absent` rows [T, N] of a source that omits zeros which stand for a zero."""
    # Wall-clock tables have no row for the hour that the clocks repeat, however busy it was.
    no_feed = second_pass | (absent.all(axis=1) & (absent.shape[1] >= _NEVER_ALL_QUIET))
    return absent & (_run_totals(absent, absent) <= max_gap_hours) & ~no_feed[:, None]


def dead_hours(counts: np.ndarray, zero_run_hours: int) -> np.ndarray:
    """Mark [T, N] the zeros in runs of at least that many. A missing hour does not end a run."""
    zero = counts == 0
    return zero & (_run_totals(zero | np.isnan(counts), zero) >= zero_run_hours)


def spread(
    records: pd.DataFrame, column: str, hours: pd.DatetimeIndex, sensors: pd.Index
) -> np.ndarray:
    """Return [T, N] a column of `records`, with NaN where there is no row."""
    values = np.full((len(hours), len(sensors)), np.nan, np.float32)
    cell = (
        hours.get_indexer(pd.Index(records["time"])),
        sensors.get_indexer(pd.Index(records["sensor"])),
    )
    values[cell] = records[column]
    return values


def marked_hours(records: pd.DataFrame, column: str, grid: pd.DataFrame) -> np.ndarray | None:
    """Mark [T, N] the hours of `grid` in which a column of `records` is true, if they have it."""
    if column not in records:
        return None
    marked = records[records[column] & records["sensor"].isin(grid.columns)]
    return spread(marked, column, pd.DatetimeIndex(grid.index), grid.columns) == 1


def monthly_coverage(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return the share of hours with a reading, for each local month (rows) and counter."""
    months = clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).to_period("M")
    return grid.notna().groupby(months).mean()


def long_gaps(grid: pd.DataFrame) -> pd.DataFrame:
    """Return `sensor`, `start` (UTC) and `hours` of the long gaps in each counter's lifetime."""
    rows = []
    for sensor in grid:
        present = np.flatnonzero(grid[sensor].notna())
        lengths = np.diff(present) - 1
        for gap in np.flatnonzero(lengths >= _MIN_OUTAGE_HOURS):
            rows.append((sensor, grid.index[present[gap] + 1], int(lengths[gap])))
    table = pd.DataFrame(rows, columns=["sensor", "start", "hours"])
    return table.sort_values("hours", ascending=False, kind="stable", ignore_index=True)


def _run_totals(inside: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Return [T, N] how many `counted` cells lie in the vertical run of `inside` around each."""
    so_far = counted.cumsum(axis=0, dtype=np.int32)
    before = np.maximum.accumulate(so_far * ~inside, axis=0)
    after = np.minimum.accumulate(np.where(inside, so_far[-1], so_far)[::-1], axis=0)[::-1]
    return after - before


def _natural_order(sensor: str) -> tuple[bool, int, str]:
    return (False, int(sensor), sensor) if sensor.isdecimal() else (True, 0, sensor)
