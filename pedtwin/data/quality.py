"""What an analyst should know about a city's counts before any training."""

import numpy as np
import pandas as pd

from pedtwin._core import clock

_MIN_OUTAGE_HOURS = 6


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
