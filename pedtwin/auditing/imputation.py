"""Estimates a counter's missing hours from its own other weeks and from the other counters.

`daily_model` gives a day's total. It is spread over the hours as in the counter's nearest weeks,
bent by what its peers did in those very hours.
"""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled
from pedtwin.auditing import daily_model
from pedtwin.auditing.daily_model import DailyCounts
from pedtwin.data.days import Periods

_PROFILE_WEEKS = 3  # over which a week's weight in a profile falls by e
_CANDIDATES = 60
_HOURLY_PEERS = 8
_OFFSET = 10.0  # added to a day's total before its logarithm
_MIN_KNOWN = 0.25  # of a day's traffic, for the day to be learnt from
_CELLS_AT_ONCE = 1_000_000  # a large network has no room for many arrays of all its hours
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
    shape = _profiles(trusted, days)
    likeness = _bend_by_peers(shape, trusted)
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
            chosen_month, has_peers = divmod(key, 2)
            peers = candidates if has_peers else np.empty(0, int)
            mean, covariance = daily_model.predict(daily, int(counter), chosen, peers)
            whole_day = expected[chosen, counter]
            level[chosen, counter] = np.maximum(np.exp(mean) - _OFFSET, 0) / whole_day
            slope = np.exp(mean) * needed[chosen, counter] / whole_day
            sum_variance = slope @ covariance @ slope
            variance[chosen_month, counter] += sum_variance * _widening(len(chosen)) ** 2
        # How a day's traffic falls among its hours is uncertain too.
        fitted = shape[:, counter] * level[days.day, counter]
        scatter = np.nansum(abs(trusted[:, counter] - fitted)) / max(counted[:, counter].sum(), 1)
        added = needed[:, counter] * level[:, counter]
        share = np.where(open_days, known[:, counter], 1)
        variance[:, counter] += np.bincount(month, share * (added + (1.25 * scatter * added) ** 2))
    shape *= level.astype(np.float32)[days.day]
    shape[~wanted] = np.nan
    return Estimate(shape, np.sqrt(variance))


def _widening(days: int) -> float:
    """Return a factor for the standard error, since streets change more during a longer gap.

    The constants make 90% intervals cover on the development data of `studies.audit.repairs`.
    """
    return 1.1 * max(days / 7, 1) ** 0.17


def _profiles(trusted: np.ndarray, days: Periods) -> np.ndarray:
    """Return [T, N] the mean of the same hour of other weeks, the nearest weighing most."""
    usual = np.empty(trusted.shape, np.float32)
    cell = 24 * days.day + days.hour
    for columns in _blocks(*trusted.shape[::-1]):
        counts = trusted[:, columns]
        sums, hours = (_by_week(values, days) for values in (filled(counts), np.isfinite(counts)))
        by_hour = [values.reshape(-1, 24, counts.shape[1]).sum(axis=0) for values in (sums, hours)]
        with np.errstate(invalid="ignore"):
            weekly = _of_other_weeks(sums) / _of_other_weeks(hours)
            any_day = np.tile(by_hour[0] / by_hour[1], (7, 1))
        # The small floor lets a day's total be spread even where the profile is all zeros.
        usual[:, columns] = (filled(weekly, any_day) + 1e-3).reshape(-1, counts.shape[1])[cell]
    return usual


def _by_week(values: np.ndarray, days: Periods) -> np.ndarray:
    """Return [weeks, 168, N] the sums of `values` [T, N] in each hour of the local clock."""
    sums = np.zeros((24 * len(days.dates), values.shape[1]))
    cell = 24 * days.day + days.hour
    sums[cell[~days.repeated]] = values[~days.repeated]
    sums[cell[days.repeated]] += values[days.repeated]
    return sums.reshape(-1, 168, values.shape[1])


def _of_other_weeks(weeks: np.ndarray) -> np.ndarray:
    """Return for each of `weeks` [weeks, ...] the sum of the others, with weights that decay."""
    before, after = np.zeros_like(weeks), np.zeros_like(weeks)
    decay = np.exp(-1 / _PROFILE_WEEKS)
    for week in range(1, len(weeks)):
        before[week] = weeks[week - 1] + decay * before[week - 1]
        after[-1 - week] = weeks[-week] + decay * after[-week]
    return before + after


def _bend_by_peers(usual: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Multiply `usual` [T, N] by the peers' ratio to theirs. Return [N, N] how alike they are."""
    blocks = _blocks(*trusted.shape)
    counters = trusted.shape[1]
    total = sum(np.nansum(trusted[rows], axis=0, dtype=float) for rows in blocks)
    size = (total / np.maximum(np.isfinite(trusted).sum(axis=0), 1) + 1).astype(np.float32)

    def scaled(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        present = np.isfinite(trusted[rows])
        return present, filled(trusted[rows] / size), np.where(present, usual[rows] / size, 0)

    # Each pair's correlation, over the hours that they share.
    energy, products = np.zeros((2, counters, counters), np.float32)
    for present, reported, normal in map(scaled, blocks):
        residuals = (np.sqrt(reported) - np.sqrt(normal)).clip(-0.5, 0.5)
        energy += (residuals**2).T @ present.astype(np.float32)
        products += residuals.T @ residuals
    likeness = products / (np.sqrt(energy * energy.T) + 1)
    np.fill_diagonal(likeness, 0)
    cut = np.sort(likeness, axis=1)[:, -min(_HOURLY_PEERS, len(likeness))]
    weights = np.where(likeness >= cut[:, None], likeness.clip(0) ** 2, 0).T
    prior = 0.02 * weights.sum(axis=0) + 1e-6
    for rows in blocks:
        _, reported, normal = scaled(rows)
        # No peer, nor a quiet night, may multiply a count without bound.
        reported = np.minimum(reported, 4 * normal + 0.5)
        usual[rows] *= (reported @ weights + prior) / (normal @ weights + prior)
    return likeness


def _blocks(length: int, width: int) -> list[slice]:
    """Cut an axis of that `length` into pieces of about `_CELLS_AT_ONCE`."""
    step = max(_CELLS_AT_ONCE // width, 1)
    return [slice(start, start + step) for start in range(0, length, step)]
