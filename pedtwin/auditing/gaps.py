"""Missing hours, and outages that were written as zeros."""

import numpy as np

from pedtwin._core.robust import filled, median, ratio, runs
from pedtwin.data.days import LocalDays
from pedtwin.faults import Gap

_DAY, _WEEK = 24, 168  # hours
_LEAST_CLOSURES = 4  # quiet spells, before they can be a gate's habit
_LEAST_SURPRISE = 20.0  # nats; chance gives it to an hour once in 50,000 counter-years
# Both are shapes of a negative binomial, whose variance is mean + mean**2 / shape.
_STORM_SHAPE = 2.0  # so wide that a storm or a curfew is within it
_HOUR_SHAPE = 20.0  # an hour between two busy ones strays by about a fifth
_SUDDEN_HOURS = 4  # the hours on each side say little about a longer run


def long_zero_runs(counts: np.ndarray) -> np.ndarray:
    """Mark [T, N] the zeros that are too many in a row to learn a counter's habits from.

    A gate that is shut every weekend keeps its zeros.
    """
    marked = np.zeros(counts.shape, bool)
    for counter, column in enumerate(counts.T):
        quiet = runs(~(column > 0))
        quiet = quiet[quiet[:, 1] - quiet[:, 0] >= _DAY]
        short = quiet[:, 1] - quiet[:, 0] < _WEEK
        if short.sum() >= max((column > 0).sum() / _WEEK / 2, _LEAST_CLOSURES):
            quiet = quiet[~short]
        for start, stop in quiet:
            marked[start:stop, counter] = column[start:stop] == 0
    return marked


def usually_empty(trusted: np.ndarray, days: LocalDays) -> np.ndarray:
    """Mark [T, N] the hours of the week in which a counter counts nobody in most weeks."""
    weeks = days.fold(trusted).reshape(-1, _WEEK, trusted.shape[1])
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
        surprise = filled(_surprise_of_zero(rates, _STORM_SHAPE), _LEAST_SURPRISE / _WEEK)
        so_far = np.r_[0, (surprise * (column == 0)).cumsum(dtype=float)]
        outage = so_far[quiet[:, 1]] - so_far[quiet[:, 0]] >= _LEAST_SURPRISE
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
