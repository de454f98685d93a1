"""Readings from before a counter was installed."""

import numpy as np

from pedtwin._core.robust import mean
from pedtwin.data.days import LocalDays
from pedtwin.faults import Stray

_WEEK = 168  # hours
_BUSY_DAY = 0.9  # quantile of the days with a count; high, since most may hold only strays
_WORKING_SHARE = 1 / 3  # of a busy day's hours with a count, for a day to be a working one
_PAUSE_HOURS = 6  # counts that lead up to the first working day with shorter pauses are real
_STRAY_SHARE = 0.02  # of hours with a count; a path that is merely out of season has more
_HABIT_WEEKS = 4  # after the start, which show in what hours the counter has anyone to count
_LEAST_SILENCE = 20.0  # hours that would have had a count; a closed weekend has none


def strays(counts: np.ndarray, days: LocalDays) -> list[Stray]:
    """Return the rows of [T, N] from each counter's first reading up to its first real count."""
    found = []
    for counter, column in enumerate(counts.T):
        counted = column > 0
        if not counted.any():
            continue
        start, stop = int(np.isnan(column).argmin()), _first_real_count(counted, days)
        before = counted[start:stop]
        # A counter is switched on at once, whereas a season sets in by degrees.
        if (
            before.sum() > _STRAY_SHARE * len(before)
            or before[-_WEEK:].sum() > _STRAY_SHARE * _WEEK
        ):
            continue
        silence = _hours_with_people(column, start, stop)
        if silence >= _LEAST_SILENCE:
            total = float(np.nansum(column[start:stop]))
            found.append(Stray(counter, start, stop, float(np.log2(silence)), total=total))
    return found


def _first_real_count(counted: np.ndarray, days: LocalDays) -> int:
    """Return the row that begins the first working day. [T] marks the hours with a count."""
    rows = np.flatnonzero(counted)
    hours = np.bincount(days.day[rows])
    working = hours >= _WORKING_SHARE * np.quantile(hours[hours > 0], _BUSY_DAY)
    first = int(working[days.day[rows]].argmax())
    while first and rows[first] - rows[first - 1] <= _PAUSE_HOURS:
        first -= 1
    return int(rows[first])


def _hours_with_people(counts: np.ndarray, start: int, stop: int) -> float:
    """Return how many rows from `start` to `stop` would have a count, going by the weeks after."""
    weeks = np.full(_HABIT_WEEKS * _WEEK, np.nan)
    after = counts[stop : stop + len(weeks)]
    weeks[: len(after)] = np.sign(after)
    chance = mean(weeks.reshape(-1, _WEEK))
    return float(np.nansum(chance[np.arange(start - stop, 0) % _WEEK]))
