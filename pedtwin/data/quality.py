"""What an analyst should know about a city's counts before any training."""

import numpy as np
import pandas as pd

from pedtwin.data import clock

_MIN_OUTAGE_HOURS = 6
_SHIFT_DAYS = 28  # on either side
_MIN_SHIFT = np.log(1.3)
_MIN_SHIFT_SPREADS = 4


def monthly_coverage(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return the share of hours with a reading, for each local month (rows) and counter."""
    months = clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).to_period("M")
    return grid.notna().groupby(months).mean()


def outages(grid: pd.DataFrame) -> pd.DataFrame:
    """Return `sensor`, `start` (UTC) and `hours` of the long gaps in each counter's lifetime."""
    rows = []
    for sensor in grid:
        present = np.flatnonzero(grid[sensor].notna())
        lengths = np.diff(present) - 1
        for gap in np.flatnonzero(lengths >= _MIN_OUTAGE_HOURS):
            rows.append((sensor, grid.index[present[gap] + 1], int(lengths[gap])))
    table = pd.DataFrame(rows, columns=["sensor", "start", "hours"])
    return table.sort_values("hours", ascending=False, kind="stable", ignore_index=True)


def level_shifts(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return `sensor`, `day` and `ratio` of lasting changes that other counters do not share."""
    days = clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).normalize()
    by_day = grid.groupby(days)
    logs = by_day.mean().where(by_day.count() >= 22).apply(np.log1p)
    logs -= logs.groupby(pd.DatetimeIndex(logs.index).day_of_week).transform("median")
    if logs.shape[1] > 2:
        logs = logs.sub(logs.median(axis=1), axis=0)

    rows = []
    for sensor in logs:
        series = logs[sensor].dropna()
        windows = series.rolling(_SHIFT_DAYS, min_periods=_SHIFT_DAYS // 2)
        before = windows.median().shift(1)
        after = series[::-1].rolling(_SHIFT_DAYS, min_periods=_SHIFT_DAYS // 2).median()[::-1]
        least = max(_MIN_SHIFT, _MIN_SHIFT_SPREADS * series.diff().abs().median())
        change = (after - before).to_numpy(copy=True)
        while np.nanmax(abs(change), initial=0) >= least:
            near = int(np.nanargmax(abs(change)))
            # Medians find the size but blur the day: that is where a single step fits best.
            first = max(near - _SHIFT_DAYS // 2, 0)
            middle = (before.iloc[near] + after.iloc[near]) / 2
            sides = np.sign((series.iloc[first : near + _SHIFT_DAYS // 2] - middle) * change[near])
            day = first + int(np.argmin(np.cumsum([0, *sides])[:-1]))
            rows.append((sensor, series.index[day].date(), float(np.exp(change[near]))))
            change[max(day - _SHIFT_DAYS, 0) : day + _SHIFT_DAYS] = change[near] = np.nan
    table = pd.DataFrame(rows, columns=["sensor", "day", "ratio"])
    return table.iloc[np.argsort(-abs(np.log(table["ratio"].to_numpy(float))), kind="stable")]
