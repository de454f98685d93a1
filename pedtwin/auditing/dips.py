"""Finds the days on which a counter has far more dips than it usually does.

Dips are rare events, and a faulty counter has days without any. So their number is taken for
Poisson's, and not for a level with noise round it.
"""

import numpy as np

from pedtwin._core.robust import filled, mean, median, running_median, runs
from pedtwin.auditing.smoothing import Change

_ADDED = 0.5  # dips a day that a slight fault brings
_DISPERSION = 0.5  # of Poisson's variance, since a doubtful dip counts as part of one
_LEAST_RATE = 0.03  # dips a day, which even the steadiest street may have
_USUAL_WEEKS = 26  # on either side, from which a counter's usual rate is taken
_INDEPENDENT_DAYS = 30  # more say little more, since a street may have an uneven season
_EDGE_COST = 2.5  # nats, for each end of a stretch


def frequent_dips(dips: np.ndarray) -> list[list[Change]]:
    """Return each counter's stretches, of [D, N] the dips of whole weeks of days from a Monday."""
    weekly = mean(dips.reshape(-1, 7, dips.shape[1]), axis=1)
    # The median of a few dips a week is nearly always 0, so three weeks are taken together.
    padded = np.pad(weekly, ((1, 1), (0, 0)), constant_values=np.nan)
    usual = running_median(mean(np.stack([padded[:-2], weekly, padded[2:]])), _USUAL_WEEKS)
    usual = np.repeat(filled(usual, filled(median(usual))), 7, axis=0) + _LEAST_RATE
    # Showers empty many streets for an hour, and not all of them alike.
    counted, expected = (filled(each + 0 * dips) for each in (dips, usual))
    others = [each.sum(axis=1, keepdims=True) - each + 2 for each in (counted, expected)]
    usual *= np.maximum(others[0] / others[1], 1)

    gains = filled(dips * np.log1p(_ADDED / usual) - _ADDED) / _DISPERSION
    found: list[list[Change]] = []
    for own, rate, marked in zip(dips.T, usual.T, _best_stretches(gains).T, strict=True):
        found.append([])
        for start, stop in runs(marked).tolist():
            seen = start + np.flatnonzero(~np.isnan(own[start:stop]))
            total, due = float(own[seen].sum()), float(rate[seen].sum())
            nats = total * np.log(total / due) - (total - due)
            nats *= min(_INDEPENDENT_DAYS / len(seen), 1) / _DISPERSION
            strength = float(np.sqrt(2 * nats))
            found[-1].append(Change(int(seen[0]), int(seen[-1]) + 1, strength=strength))
    return found


def _best_stretches(gains: np.ndarray) -> np.ndarray:
    """Mark [D, N] the stretches that gather most of the `gains`, when each end has its cost."""
    # By how much the best path that is within a stretch leads the best one that is not.
    lead = np.empty_like(gains)
    before = np.full(gains.shape[1], -np.inf)
    for day, gain in enumerate(gains):
        before = lead[day] = np.minimum(np.maximum(before, -_EDGE_COST), _EDGE_COST) + gain
    marked, inside = np.empty(gains.shape, bool), np.zeros(gains.shape[1], bool)
    for day in reversed(range(len(gains))):
        inside = marked[day] = lead[day] > np.where(inside, -_EDGE_COST, _EDGE_COST)
    return marked
