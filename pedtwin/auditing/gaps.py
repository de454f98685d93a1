"""Missing hours, outages that were written as zeros, and readings from before an installation."""

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import filled, mean, median, ratio, runs
from pedtwin.data.days import LocalDays
from pedtwin.faults import Gap, Stray

_DAY = 24  # hours
_LEAST_CLOSURES = 4  # quiet spells, before they are taken for a gate's regular closing
_LEAST_SURPRISE = 20.0  # nats; chance gives it to an hour once in 50,000 counter-years
# Both are shapes of a negative binomial, whose variance is mean + mean**2 / shape.
_STORM_SHAPE = 2.0  # so wide that a storm or a curfew is within it
_HOUR_SHAPE = 20.0  # an hour between two busy ones strays by about a fifth
_SUDDEN_HOURS = 4  # the hours on each side say little about a longer run

_BUSY_DAY = 0.9  # quantile of the days with a count; high, since most may hold only strays
_WORKING_SHARE = 1 / 3  # of a busy day's hours with a count, for a day to be a working one
_PAUSE_HOURS = 6  # counts that lead up to the first working day with shorter pauses are real
_STRAY_SHARE = 0.02  # of hours with a count; a path that is merely out of season has more
_REFERENCE_WEEKS = 4  # after the start, which show in what hours the counter has anyone to count
_LEAST_SILENCE = 20.0  # hours that would have had a count; a closed weekend has none


def long_zero_runs(counts: np.ndarray) -> np.ndarray:
    """Mark [T, N] the zeros that are too many in a row to learn a counter's usual week from.

    A gate that is shut every weekend keeps its zeros.
    """
    marked = np.zeros(counts.shape, bool)
    for counter, column in enumerate(counts.T):
        quiet = runs(~(column > 0))
        quiet = quiet[quiet[:, 1] - quiet[:, 0] >= _DAY]
        short = quiet[:, 1] - quiet[:, 0] < WEEK_HOURS
        if short.sum() >= max((column > 0).sum() / WEEK_HOURS / 2, _LEAST_CLOSURES):
            quiet = quiet[~short]
        for start, stop in quiet:
            marked[start:stop, counter] = column[start:stop] == 0
    return marked


def usually_empty(trusted: np.ndarray, days: LocalDays) -> np.ndarray:
    """Mark [T, N] the hours of the week in which a counter counts nobody in most weeks."""
    weeks = days.fold(trusted).reshape(-1, WEEK_HOURS, trusted.shape[1])
    return (median(weeks, least=3) == 0)[days.day % 7 * 24 + days.hour]


def dead_hours(counts: np.ndarray, expected: np.ndarray, closed: np.ndarray) -> np.ndarray:
    """Mark the runs of zeros that the `expected` traffic cannot have left, `closed` hours aside.

    All are [T, N].
    """
    dead = np.zeros(counts.shape, bool)
    for counter in range(counts.shape[1]):
        column = np.ascontiguousarray(counts[:, counter])
        rates = np.where(closed[:, counter], 0, expected[:, counter])
        quiet = runs(~(column > 0))
        # With nothing to expect, as of a counter that never counted, a week of zeros is an outage.
        surprise = filled(_surprise_of_zero(rates, _STORM_SHAPE), _LEAST_SURPRISE / WEEK_HOURS)
        cumulative = np.r_[0, (surprise * (column == 0)).cumsum(dtype=float)]
        outage = cumulative[quiet[:, 1]] - cumulative[quiet[:, 0]] >= _LEAST_SURPRISE
        outage |= _surprise_of_sudden_zeros(column, rates, quiet) >= _LEAST_SURPRISE
        for start, stop in quiet[outage]:
            dead[start:stop, counter] = column[start:stop] == 0
    return dead


def _surprise_of_zero(rates: np.ndarray, shape: float) -> np.ndarray:
    return shape * np.log1p(rates / shape)


def _surprise_of_sudden_zeros(
    counts: np.ndarray, rates: np.ndarray, quiet: np.ndarray
) -> np.ndarray:
    """Return [R] the nats of each brief one of the [R, 2] `quiet` runs in [T] `counts`.

    A storm or a closure lowers the hours on each side too, so the quieter of them sets the level.
    """
    starts, stops = quiet.T
    sides = np.array([starts - 1, stops]).clip(0, len(counts) - 1)
    level = np.minimum(filled(ratio(counts[sides], rates[sides])).min(axis=0), 1)
    rows = starts + np.arange(_SUDDEN_HOURS)[:, None]
    inside = rows < stops
    rows = rows.clip(max=len(counts) - 1)
    surprise = filled(_surprise_of_zero(level * rates[rows], _HOUR_SHAPE))
    total = (surprise * (inside & (counts[rows] == 0))).sum(axis=0)
    return np.where(stops - starts <= _SUDDEN_HOURS, total, 0)


def gaps(counts: np.ndarray, dead: np.ndarray, days: LocalDays) -> list[Gap]:
    """Return each run of missing or `dead` hours since a counter's first reading."""
    found = []
    for counter, column in enumerate(counts.T):
        missing = np.isnan(column)
        begun = np.maximum.accumulate(~missing)
        for start, stop in runs((missing & begun) | dead[:, counter]).tolist():
            # Tables in local time have no row for the hour that the clocks repeat.
            if stop - start == 1 and missing[start] and days.repeated[start : stop + 1].any():
                continue
            size = 0.0 if dead[start:stop, counter].any() else np.nan
            found.append(Gap(counter, start, stop, float(np.log2(1 + stop - start)), size))
    return found


def strays(counts: np.ndarray, days: LocalDays) -> list[Stray]:
    """Return the rows of [T, N] from each counter's first reading up to its first real count."""
    found = []
    for counter, column in enumerate(counts.T):
        counted = column > 0
        if not counted.any():
            continue
        start = int(np.isnan(column).argmin())
        stop = _first_real_count(counted, days)
        before = counted[start:stop]
        # A counter is switched on at once, whereas a season sets in by degrees.
        if (
            before.sum() > _STRAY_SHARE * len(before)
            or before[-WEEK_HOURS:].sum() > _STRAY_SHARE * WEEK_HOURS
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
    weeks = np.full(_REFERENCE_WEEKS * WEEK_HOURS, np.nan)
    after = counts[stop : stop + len(weeks)]
    weeks[: len(after)] = np.sign(after)
    chance = mean(weeks.reshape(-1, WEEK_HOURS))
    return float(np.nansum(chance[np.arange(start - stop, 0) % WEEK_HOURS]))
