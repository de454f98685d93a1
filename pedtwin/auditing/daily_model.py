"""A Gaussian process for one counter's log daily totals, given those of its peers."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pedtwin._core.robust import mean, median, spread

_TRAINING_DAYS = 160
_PEERS = 16
_MIN_SHARED_DAYS = 2
_PEER_CLIP = 4.0  # in a peer's own spreads, so that its fault is not passed on whole
_ROUNDS = 4
_TAIL = 4.0  # degrees of freedom of a day's own noise
_PRIOR_WEIGHT = 2.0
_MIN_SPREAD = 0.02

# Where each term's variance starts, and what it is drawn to in a short record.
_PRIOR = {
    "level": 0.15**2,
    "spell": 0.04**2,
    "weekday": 0.15**2,
    "weekday_drift": 0.04**2,
    "city": 0.25**2,
    "peers": 0.4**2,
    "noise": 0.05**2,
}
# The days over which the correlation of each term falls by e.
_LEVEL_DAYS = 365
_SPELL_DAYS = 3
_WEEKDAY_DAYS = 60


@dataclass(frozen=True)
class DailyCounts:
    """D consecutive days of N counters.

    Attributes:
        logs: [D, N] log totals, with a day's missing hours scaled up; NaN if too few are known.
        known: [D, N] the share of the day's traffic that was counted.
        holiday: [D] whether it is a public holiday.
    """

    logs: np.ndarray
    known: np.ndarray
    holiday: np.ndarray


def predict(
    daily: DailyCounts, counter: int, wanted: np.ndarray, candidates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean [W] and the covariance [W, W] of a counter's log totals on `wanted` days.

    The counter needs one known day at least. `candidates` are the columns that may serve as peers.
    """
    totals = daily.logs[:, counter]
    seen = np.flatnonzero(np.isfinite(totals))
    distance = abs(seen[:, None] - wanted).min(axis=1)
    seen = np.sort(seen[np.argsort(distance, kind="stable")[:_TRAINING_DAYS]])
    days, n = np.r_[seen, wanted], len(seen)
    city, peers = _peer_terms(daily.logs[np.ix_(days, candidates)], totals[seen], days)
    terms = _kernels(days, city, peers)
    fixed = 1 + 0.3**2 * np.outer(daily.holiday[days], daily.holiday[days])
    target = totals[seen] - city[:n]
    centre = np.median(target)
    # A day that was scaled up from a part of its hours says less.
    partial = 0.1**2 * (1 / daily.known[seen, counter] - 1)

    prior = np.array(list(_PRIOR.values()))
    variances = prior.copy()
    outlying = np.ones(n)
    past = np.ascontiguousarray(terms[:, :n, :n])
    for remaining in reversed(range(_ROUNDS)):
        covariance = np.tensordot(variances[:-1], past, 1)
        covariance += fixed[:n, :n]
        covariance[np.diag_indices(n)] += variances[-1] * outlying + partial
        precision = _inverse(covariance)
        weights = precision @ (target - centre)
        if not remaining:
            break
        # MacKay's update of the marginal likelihood, and Student's of each day's noise.
        diagonal = precision.diagonal()
        fit = np.r_[past @ weights @ weights, outlying @ weights**2] * variances**2
        freedom = np.r_[np.tensordot(past, precision, 2), outlying @ diagonal] * variances
        noise = variances[-1] * outlying
        squares = (noise * weights) ** 2 + noise - noise**2 * diagonal
        variances = (fit + _PRIOR_WEIGHT * prior) / (freedom + _PRIOR_WEIGHT)
        outlying = np.maximum((_TAIL + squares / variances[-1]) / (_TAIL + 1), 1)

    rows = np.tensordot(variances[:-1], terms[:, n:], 1) + fixed[n:]
    rows[:, :n] += variances[-1] * (wanted[:, None] == seen)
    rows[:, n:] += variances[-1] * np.eye(len(wanted))
    expected = centre + city[n:] + rows[:, :n] @ weights
    return expected, rows[:, n:] - rows[:, :n] @ precision @ rows[:, :n].T


def _kernels(days: np.ndarray, city: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return [terms, days, days] in the order of `_PRIOR`, without the noise."""
    apart = abs(days[:, None] - days)
    lag = np.arange(apart.max() + 1)
    weekday = lag % 7 == 0
    by_lag = [
        np.exp(-lag / _LEVEL_DAYS),
        np.exp(-lag / _SPELL_DAYS),
        weekday,
        weekday * np.exp(-lag / _WEEKDAY_DAYS),
    ]
    return np.stack(
        [*(k.astype(float)[apart] for k in by_lag), np.outer(city, city), peers @ peers.T]
    )


def _peer_terms(
    logs: np.ndarray, totals: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return [days] what the peers have in common, and [days, K] how each departs from that.

    Args:
        logs: [days, candidates], the training days first.
        totals: The counter's log totals on the training days.
    """
    n, present = len(totals), np.isfinite(logs)
    useful = (present[n:].mean(axis=0) > 0) & (present[:n].sum(axis=0) >= _MIN_SHARED_DAYS)
    if not useful.any():
        return np.zeros(len(days)), np.zeros((len(days), 0))
    logs, present = logs[:, useful], present[:, useful]
    # A good peer keeps its ratio to the counter from one day to the next, and is there when needed.
    ratios = logs[:n] - totals[:, None]
    latest = np.maximum.accumulate(present[:n] * np.arange(n)[:, None])
    scatter = mean(abs(ratios[1:] - np.take_along_axis(ratios, latest[:-1], 0))) + _MIN_SPREAD
    merit = present[n:].mean(axis=0) * present[:n].mean(axis=0) / scatter
    best = np.argsort(-merit, kind="stable")[:_PEERS]
    logs = logs[:, best]
    merit = (merit[best] / merit.max()) ** 2

    levels = median(logs, 0)
    city = np.zeros(len(days))
    for _ in range(2):  # median polish, since peers come and go
        city = median(logs - levels, 1)
        levels = median(logs - city[:, None], 0)
    rest = logs - city[:, None] - levels
    limit = _PEER_CLIP * (spread(rest) + _MIN_SPREAD)
    rest = np.nan_to_num(rest.clip(-limit, limit))
    shares = merit / merit.sum()
    city = city + rest @ shares
    rest = rest - (rest @ shares)[:, None]
    # Where no peer reports, the counter stands in for them.
    lacking = np.isnan(city)
    city[:n][lacking[:n]] = (totals - np.nanmedian(totals - city[:n]))[lacking[:n]]
    return np.nan_to_num(city), rest * np.sqrt(shares)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """Return the inverse of `covariance`, which is overwritten."""
    # The transpose is the same matrix in LAPACK's order, so nothing is copied.
    factor = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse
