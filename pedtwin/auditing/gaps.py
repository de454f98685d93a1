"""Missing hours, and outages that were written as zeros."""

import numpy as np

from pedtwin._core.robust import filled, median, runs
from pedtwin.data.days import LocalDays
from pedtwin.faults import Gap

_LONG_HOURS = 24
_WEEK = 168
_LEAST_SURPRISE = 20.0  # nats
_DISPERSION = 2.0  # of a negative binomial so wide that a storm or a curfew is within it


def long_zero_runs(counts: np.ndarray) -> np.ndarray:
    """Mark [T, N] the zeros that are too many in a row to learn a counter's habits from.

    A gate that is shut every weekend keeps its zeros.
    """
    marked = np.zeros(counts.shape, bool)
    for counter, own in enumerate(counts.T):
        quiet = runs(filled(own) == 0)
        quiet = quiet[quiet[:, 1] - quiet[:, 0] >= _LONG_HOURS]
        short = quiet[:, 1] - quiet[:, 0] < _WEEK
        if short.sum() >= max((own > 0).sum() / _WEEK / 2, 4):
            quiet = quiet[~short]
        for start, stop in quiet:
            marked[start:stop, counter] = True
    return marked & (counts == 0)


def usually_empty(trusted: np.ndarray, days: LocalDays) -> np.ndarray:
    """Mark [T, N] the hours of the week in which a counter counts nobody in most weeks."""
    weeks = days.fold(trusted).reshape(-1, _WEEK, trusted.shape[1])
    return (median(weeks, least=3) == 0)[days.day % 7 * 24 + days.hour]


def dead_hours(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Mark [T, N] the runs of zeros that the `expected` traffic cannot have left."""
    dead = np.zeros(counts.shape, bool)
    for counter, own in enumerate(counts.T):
        # With nothing to expect, as of a counter that never counted, a week of zeros is an outage.
        surprise = _DISPERSION * np.log1p(expected[:, counter] / _DISPERSION)
        surprise = filled(surprise, _LEAST_SURPRISE / _WEEK) * (own == 0)
        so_far = np.r_[0, surprise.cumsum(dtype=float)]
        quiet = runs(filled(own) == 0)
        for start, stop in quiet[so_far[quiet[:, 1]] - so_far[quiet[:, 0]] >= _LEAST_SURPRISE]:
            dead[start:stop, counter] = True
    return dead & (counts == 0)


def gaps(counts: np.ndarray, dead: np.ndarray, days: LocalDays) -> list[Gap]:
    """Return each run of missing or `dead` hours since a counter's first reading."""
    found = []
    for counter, own in enumerate(counts.T):
        missing = np.isnan(own)
        born = np.maximum.accumulate(~missing)
        for start, stop in runs((missing & born) | dead[:, counter]).tolist():
            # Tables in local time have no row for the hour that the clocks repeat.
            if stop - start == 1 and missing[start] and days.repeated[start : stop + 1].any():
                continue
            size = 0.0 if dead[start:stop, counter].any() else np.nan
            found.append(Gap(counter, start, stop, np.log2(1 + stop - start), size))
    return found
