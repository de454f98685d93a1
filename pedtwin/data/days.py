"""Folds UTC hours into local days and months, since people keep to the wall clock."""

from functools import cached_property

import numpy as np
import pandas as pd

from pedtwin._core import clock

_COLUMNS_AT_ONCE = 64


class LocalDays:
    """The local days that T consecutive UTC hours touch, padded to whole weeks from a Monday.

    Attributes:
        dates: [D] local midnights.
        day: [T] the day of each row.
        hour: [T] its local hour of the day.
        weekend: [T] whether that day is a Saturday or a Sunday.
        epoch_hour: [T] the hours since 1970 in UTC, which name a row in any window.
        repeated: [T] the rows at which the clock shows an hour for the second time.
    """

    def __init__(self, times: pd.DatetimeIndex, timezone: str) -> None:
        local = clock.wall_clock(times, timezone)
        monday = local[0].normalize() - pd.Timedelta(days=local[0].day_of_week)
        self.times, self.local = times, local
        self._cell = np.asarray((local - monday) // clock.HOUR)
        self.day, self.hour = np.divmod(self._cell, 24)
        self.weekend = self.day % 7 >= 5
        self.epoch_hour = clock.seconds(times.tz_convert("UTC")) // 3600
        self.dates = pd.date_range(monday, periods=7 * (self.day.max() // 7 + 1))
        self.repeated = np.asarray(pd.Index(self._cell).duplicated())
        # Between two clock changes rows and cells run side by side, and can be copied as a block.
        rows = np.flatnonzero(~self.repeated)
        blocks = np.split(rows, 1 + np.flatnonzero(np.diff(self._cell[rows] - rows)))
        self._blocks = [(int(b[0]), int(self._cell[b[0]]), len(b)) for b in blocks]

    @cached_property
    def day_slot(self) -> np.ndarray:
        """[T] the hour of the day, plus 24 at the weekend."""
        return 24 * self.weekend + self.hour

    def fold(self, values: np.ndarray) -> np.ndarray:
        """Turn [T, N] into [D, 24, N], with NaN in the hours that have no row."""
        cells = np.full((24 * len(self.dates), values.shape[1]), np.nan, np.float32)
        for row, cell, length in self._blocks:
            cells[cell : cell + length] = values[row : row + length]
        return cells.reshape(len(self.dates), 24, -1)

    def unfold(self, cells: np.ndarray) -> np.ndarray:
        """Turn [D, 24, N] into [T, N]."""
        return cells.reshape(-1, cells.shape[2])[self._cell]

    def row(self, day: int) -> int:
        """Return the first row of `day`, or the number of rows if it lies past the end."""
        return int(np.searchsorted(self.day, day))

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the first row at or after each of `cells`, in hours since the first day."""
        return np.searchsorted(self._cell, cells)

    def is_near_clock_change(self, row: int) -> bool:
        """Tell whether the clocks changed within two days of `row`."""
        return bool((np.diff(self._cell[max(row - 48, 0) : row + 48]) != 1).any())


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
