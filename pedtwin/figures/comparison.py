"""Compares the days of one period with those of a year before, at counters that come and go.

Each of the two years is fitted as a level for each counter times a factor for each day, on the
same cells. So a counter with a part of the period is set against the others in that very part.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pedtwin._core.robust import MAD_TO_SD, ratio
from pedtwin.figures.history import COVERAGE

_LEAST_DAYS = 56  # or half of a shorter period; one month's weather says little of a year
_FIT_ROUNDS = 20
_MEAN_ROUNDS = 30
_HUBER = 1.345  # standard deviations, beyond which a counter pulls no harder
_LEAST_SPREAD = 0.005
_LEAST_ROBUST = 5  # counters; among fewer, none can be called odd
_NEARLY_ALL = 0.8  # of the period's days, for a counter to show what a part of them misses
_LARGEST = np.log(100)  # of a counter's log growth, since a closed street has none


@dataclass(frozen=True)
class Growth:
    """The growth of some counters, as fractions.

    Attributes:
        typical: Of the typical counter, with its interval from `low` to `high`.
        traffic: Of all their traffic together.
        weights: [N] each counter's share in `typical`.
    """

    typical: float
    low: float
    high: float
    traffic: float
    weights: np.ndarray


class Comparison:
    """D days at N counters, each paired with the same weekday a year before.

    Args:
        counts: [2, D, N] the totals in the period, and those of the year before.
        matched: [D, N] where the two can be compared.

    Attributes:
        days: [N] the days that each counter has.
        used: [N] the counters that have enough of them.
        covered: [D] the days that any of those has.
        logs: [N] the log of each one's ratio over all of these days; NaN if it is not used.
    """

    def __init__(self, counts: np.ndarray, matched: np.ndarray) -> None:
        self.days = matched.sum(axis=0)
        sums = (counts * matched).sum(axis=1)
        enough = min(_LEAST_DAYS, matched.any(axis=1).sum() / 2)
        self.used = (self.days >= max(enough, 1)) & (sums[1] > 0)
        self._matched = (matched & self.used).astype(float)
        self.covered = self._matched.any(axis=1)
        # Each counter has the same say in a day's factor, however busy it is.
        size = ratio(sums.mean(axis=0), self.days, 1).clip(min=1e-9)
        self._counts = counts * self._matched / size
        by_counter, by_day = self._counts.sum(axis=1), self._counts.sum(axis=2)
        self._factors = np.ones(by_day.shape) * self.covered
        for _ in range(_FIT_ROUNDS):
            levels = ratio(by_counter, self._factors @ self._matched, 0)
            self._factors = ratio(by_day, levels @ self._matched.T, 0)
        levels = ratio(by_counter, self._factors @ self._matched, 0)
        self._totals = size * levels * self._factors.sum(axis=1, keepdims=True)
        self.logs = np.where(self.used, _log_ratio(self._totals), np.nan)

    def of(self, members: np.ndarray) -> Growth:
        """Return the growth of those [N] counters. Its interval is from their scatter."""
        used = self.used & members
        weights = np.zeros(len(members))
        if not used.any():
            return Growth(np.nan, np.nan, np.nan, np.nan, weights)
        centre, reach, weights[used] = _robust_mean(self.logs[used], self.days[used])
        now, before = self._totals[:, used].sum(axis=1)
        typical, low, high = np.expm1([centre, centre - reach, centre + reach])
        return Growth(typical, low, high, now / before - 1, weights)

    def reaches(self) -> np.ndarray:
        """Return [N] how far each of `logs` may be from what all the days would have given.

        It is measured on the counters that have nearly all days, by giving them only the same days.
        """
        full = self.used & (self.days >= _NEARLY_ALL * self.covered.sum())
        counted = self._matched.T @ self._counts[..., full]
        fitted = self._matched.T @ (self._factors[..., None] * self._matched[:, full])
        totals = ratio(counted, fitted) * self._factors.sum(axis=1)[:, None, None]
        errors = _log_ratio(totals) - self.logs[full]
        errors[np.flatnonzero(full), np.arange(full.sum())] = np.nan
        peers = np.isfinite(errors).sum(axis=1)
        reach = _quantile(peers) * np.sqrt(ratio(np.nansum(errors**2, axis=1), peers))
        return np.where(self.days == self.covered.sum(), 0, reach)


def _log_ratio(totals: np.ndarray) -> np.ndarray:
    return np.log(ratio(totals[0], totals[1]).clip(*np.exp([-_LARGEST, _LARGEST])))


def _quantile(freedom: np.ndarray | float) -> np.ndarray:
    return stdtrit(freedom, 0.5 + COVERAGE / 2)


def _robust_mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return Huber's mean of [n] `values`, half the width of its interval, and their shares."""
    number = len(values)
    centre = float(np.median(values))
    spread = max(MAD_TO_SD * float(np.median(abs(values - centre))), _LEAST_SPREAD)
    limit = _HUBER * spread if number >= _LEAST_ROBUST else 2 * _LARGEST
    for _ in range(_MEAN_ROUNDS):
        shares = weights * limit / np.maximum(abs(values - centre), limit)
        centre = float(shares @ values / shares.sum())
    pulls = weights * (values - centre).clip(-limit, limit)
    slope = weights @ (abs(values - centre) <= limit)
    error = np.sqrt(ratio(pulls @ pulls * number, np.array((number - 1) * slope**2)))
    return centre, float(_quantile(number - 1) * error), shares / shares.sum()
