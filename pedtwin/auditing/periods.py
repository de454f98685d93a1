"""Sums of hours over local days and months."""

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.data.days import LocalDays

_COLUMNS_AT_ONCE = 64


class Periods(LocalDays):
    """Local days, with their months.

    Attributes:
        whole: [D] whether the hours cover that day from midnight to midnight.
        month: [D] the month of each day, as an index into `months`.
    """

    def __init__(self, times: pd.Index, timezone: str) -> None:
        super().__init__(pd.DatetimeIndex(times), timezone)
        beyond = pd.DatetimeIndex([times[0] - clock.HOUR, times[-1] + clock.HOUR])
        before, after = clock.wall_clock(beyond, timezone).normalize()
        self.whole = np.asarray((self.dates > before) & (self.dates < after))
        self.month, months = pd.factorize(self.dates.to_period("M"))
        self.months = pd.PeriodIndex(months)

    def daily(self, values: np.ndarray) -> np.ndarray:
        """Return [D, ...] the sums of `values` [T, ...], in which NaN counts as zero."""
        if values.ndim == 2 and values.shape[1] > _COLUMNS_AT_ONCE:
            # A sum makes a copy in double precision, which a large network has no room for.
            edges = range(_COLUMNS_AT_ONCE, values.shape[1], _COLUMNS_AT_ONCE)
            return np.hstack([self.daily(part) for part in np.split(values, edges, axis=1)])
        return group_sums(np.nan_to_num(values), self.day, len(self.dates))

    def span(self, start: pd.Timestamp, end: pd.Timestamp) -> slice:
        """Return the rows from `start` up to `end`, which is NaT for a thing that lasts."""
        stop = len(self.times) if pd.isna(end) else int(self.times.searchsorted(end))
        return slice(int(self.times.searchsorted(start)), stop)


def group_sums(values: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return [groups, ...] the sums of the rows of `values` in each `group`, which ascends."""
    firsts = np.flatnonzero(np.diff(group, prepend=-1))
    sums = np.zeros((groups, *values.shape[1:]))
    sums[group[firsts]] = np.add.reduceat(values, firsts, axis=0, dtype=float)
    return sums
