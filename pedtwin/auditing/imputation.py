"""Estimates a counter's missing hours from its own other weeks and from the other counters.

`daily_model` gives a day's total. It is spread over the hours as in the counter's nearest weeks,
bent by what its peers did in those very hours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from pedtwin.auditing import daily_model
from pedtwin.auditing.daily_model import DailyCounts
from pedtwin.auditing.periods import Periods

_PROFILE_WEEKS = 3  # over which a week's weight in a profile falls by e
_CANDIDATES = 60
_HOURLY_PEERS = 8
_OFFSET = 10.0  # added to a day's total before its logarithm
_MIN_KNOWN = 0.25  # of a day's traffic, for the day to be learnt from
_NEARLY_WHOLE = 0.8  # from here on, a day's own hours give its level


@dataclass(frozen=True)
class Estimate:
    """What counters would have read.

    Attributes:
        counts: [T, N] NaN where they were not asked for, or nothing supports them.
        error: [months, N] the standard error of their sum over each local month.
    """

    counts: np.ndarray
    error: np.ndarray


def estimate(
    trusted: np.ndarray, wanted: np.ndarray, days: Periods, holiday: np.ndarray | None = None
) -> Estimate:
    """Estimate the `wanted` [T, N] cells of `trusted` [T, N], in which they are NaN.

    Args:
        holiday: [D] which days are public holidays.
    """
    present = np.isfinite(trusted)
    usual = np.column_stack([_profile(column, days) for column in trusted.T])
    shape, likeness = _bent_by_peers(trusted, usual)
    counted, expected = days.daily(trusted), days.daily(shape)
    known = days.daily(np.where(present, shape, 0)) / np.maximum(expected, 1e-9)
    # A few quiet hours say little of a day, so they are drawn to the profile.
    prior = _OFFSET + 0.02 * expected
    level = (counted + prior) / (known * expected + prior)
    totals = counted + level * (1 - known) * expected
    usable = (known >= _MIN_KNOWN) & days.whole[:, None]
    daily = DailyCounts(
        logs=np.where(usable, np.log(totals + _OFFSET), np.nan),
        known=known,
        holiday=np.zeros(len(known)) if holiday is None else holiday.astype(float),
    )

    needed = days.daily(np.where(wanted, shape, 0))
    month = days.month
    variance = np.zeros((len(days.months), trusted.shape[1]))
    for counter in np.flatnonzero(needed.any(axis=0)):
        candidates = np.argsort(-likeness[counter], kind="stable")[:_CANDIDATES]
        candidates = candidates[candidates != counter]
        open_days = (needed[:, counter] > 0) & (known[:, counter] < _NEARLY_WHOLE) & days.whole
        open_days &= usable[:, counter].any()
        # Days on which the whole network is down get a model of their own, with no peers.
        group = 2 * month + usable[:, candidates].any(axis=1)
        for key in np.unique(group[open_days]):
            chosen = np.flatnonzero(open_days & (group == key))
            peers = candidates if key % 2 else candidates[:0]
            mean, covariance = daily_model.predict(daily, int(counter), chosen, peers)
            whole_day = expected[chosen, counter]
            level[chosen, counter] = np.maximum(np.exp(mean) - _OFFSET, 0) / whole_day
            slope = np.exp(mean) * needed[chosen, counter] / whole_day
            variance[key // 2, counter] += slope @ covariance @ slope * _widening(len(chosen)) ** 2
        # How a day's traffic falls among its hours is uncertain too.
        fitted = shape[:, counter] * level[days.day, counter]
        scatter = np.nansum(abs(trusted[:, counter] - fitted)) / max(counted[:, counter].sum(), 1)
        filled = needed[:, counter] * level[:, counter]
        share = np.where(open_days, known[:, counter], 1)
        variance[:, counter] += np.bincount(
            month, share * (filled + (1.25 * scatter * filled) ** 2)
        )
    counts = np.where(wanted, shape * level.astype(np.float32)[days.day], np.nan)
    return Estimate(counts, np.sqrt(variance))


def _widening(days: int) -> float:
    """Streets change in ways that the model has not seen, and more so in a longer gap.

    The constants make 90% intervals cover on the development data of `research.audit.repairs`.
    """
    return 1.1 * max(days / 7, 1) ** 0.17


def _profile(counts: np.ndarray, days: Periods) -> np.ndarray:
    """Return [T] the mean of the same hour of other weeks, the nearest weighing most."""
    present = np.isfinite(counts)
    cell = 24 * days.day + days.hour
    decay = np.exp(-1 / _PROFILE_WEEKS)

    def smoothed(values: np.ndarray) -> np.ndarray:
        weeks = np.bincount(cell, values, 24 * len(days.dates)).reshape(-1, 168)
        before = lfilter([0, 1], [1, -decay], weeks, axis=0)
        return (before + lfilter([0, 1], [1, -decay], weeks[::-1], axis=0)[::-1]).ravel()[cell]

    hour, values = days.hour, np.nan_to_num(counts)
    with np.errstate(invalid="ignore"):
        weekly = smoothed(values) / smoothed(present)
        any_day = np.bincount(hour, values) / np.bincount(hour, present)
    # The small floor lets a day's total be spread even where the profile is all zeros.
    return (np.where(np.isnan(weekly), any_day[hour], weekly) + 1e-3).astype(np.float32)


def _bent_by_peers(trusted: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [T, N] `usual` times the peers' ratio to theirs, and [N, N] how alike they all are."""
    present = np.isfinite(trusted)
    size = np.nansum(trusted, axis=0) / np.maximum(present.sum(axis=0), 1) + 1
    reported = np.nan_to_num(trusted / size).astype(np.float32)
    normal = np.where(present, usual / size, 0).astype(np.float32)
    surprise = (np.sqrt(reported) - np.sqrt(normal)).clip(-0.5, 0.5)
    # Each pair's correlation, over the hours that they share.
    energy = (surprise**2).T @ present.astype(np.float32)
    likeness = surprise.T @ surprise / (np.sqrt(energy * energy.T) + 1)
    np.fill_diagonal(likeness, 0)
    cut = np.sort(likeness, axis=1)[:, -min(_HOURLY_PEERS, len(likeness))]
    weights = np.where(likeness >= cut[:, None], likeness.clip(0) ** 2, 0).T
    # No peer, nor a quiet night, may multiply a count without bound.
    reported = np.minimum(reported, 4 * normal + 0.5)
    calm = 0.02 * weights.sum(axis=0) + 1e-6
    return usual * (reported @ weights + calm) / (normal @ weights + calm), likeness
