"""What each counter's daily total should have been, from the others and its own seasons."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, mean, median, running_median, spread
from pedtwin.auditing.regression import from_peers, robust_covariance, similar_groups

_LAGS = (7, 28, 91)  # days over which counters are seen to move together; whole weeks
_YEAR = 365.25


@dataclass(frozen=True)
class Reference:
    """Logs of D daily totals of N counters.

    Attributes:
        predicted: [D, N] how far each counter should be from its normal. Its own count of that day
            has no part in this.
        doubt: [D, N] the variance of that, over what it is with every other counter reporting.
        city: [D] how far the typical counter is from its normal.
    """

    predicted: np.ndarray
    doubt: np.ndarray
    city: np.ndarray


def predict_days(
    departures: np.ndarray, suspect: np.ndarray, sampling: np.ndarray, ridge: float
) -> Reference:
    """Regress each counter on the others.

    Args:
        departures: [D, N] logs less each counter's normal; NaN where missing.
        suspect: [D, N] days that predict nothing. They still show which counters move together,
            or two that answer a lockdown alike would both stay suspects.
        sampling: [N] the variance that counting by itself gives them.
    """
    trusted = np.where(suspect, np.nan, departures).astype(np.float32)
    city = median(trusted, axis=1)
    covariance, rest = _covariance(departures, city)
    covariance += np.diag(ridge * np.maximum(rest.diagonal(), sampling + 1e-4))
    predicted, doubt = np.zeros(departures.shape), np.ones(departures.shape)
    for group in similar_groups(rest):
        precision, theirs = np.linalg.inv(covariance[np.ix_(group, group)]), trusted[:, group]
        from_others, doubt[:, group] = from_peers(theirs[:, None], ~np.isnan(theirs), precision)
        predicted[:, group] = from_others[:, 0]
    return Reference(predicted, doubt, city)


def _covariance(values: np.ndarray, city: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [S, S] the covariance of the changes in [D, S] `values`, and that without the `city`.

    Counters come and go, and the city moves far more in some years than in others. So its part is
    taken out before pairs are compared, and put back alike for all.
    """
    moves = np.concatenate([values[lag:] - values[:-lag] for lag in _LAGS])
    of_city = np.concatenate([city[lag:] - city[:-lag] for lag in _LAGS])[:, None]
    seen, of_city = ~np.isnan(moves) & ~np.isnan(of_city), filled(of_city)
    variance = float(np.mean(of_city**2)) + 1e-4 if len(moves) else 1.0
    slopes, weight = np.ones(values.shape[1]), seen.astype(float)
    for _ in range(3):
        # Worth twenty days of a slope of one, for the counters that have hardly any.
        slopes = ((weight * filled(moves) * of_city).sum(axis=0) + 20 * variance) / (
            (weight * of_city**2).sum(axis=0) + 20 * variance
        )
        rest = moves - slopes * of_city
        weight = seen / (1 + filled(rest / (3 * spread(rest) + 1e-3)) ** 2)
    rest = robust_covariance(rest) if len(moves) else np.eye(len(slopes))
    roots, axes = np.linalg.eigh(rest)
    rest = (axes * roots.clip(min=0)) @ axes.T + 1e-8 * np.eye(len(rest))
    return variance * np.outer(slopes, slopes) + rest, rest


def weekday_pattern(values: np.ndarray) -> np.ndarray:
    """Return [D, N] how far each weekday lies from its week, over the half year round each day."""
    weeks = (values - running_median(values, 3, least=3)).reshape(-1, 7, values.shape[1])
    return filled(running_median(weeks, 13, least=4)).reshape(values.shape)


def own_seasons(departures: np.ndarray) -> np.ndarray:
    """Return [D, N] the part of `departures` from the normal that comes back every year.

    It is the median of the years, with one more that is zero. Of two years, it is then only what
    both show, so a fault of one year is never taken for a season.
    """
    days = len(departures)
    weekly = running_median(departures, 3, least=3)
    day_of_year = (np.arange(days) % _YEAR).astype(int).clip(max=364)
    year = (np.arange(days) // _YEAR).astype(int)
    years = np.full((year[-1] + 2, 365, departures.shape[1]), np.nan, np.float32)
    years[year, day_of_year] = weekly
    years[-1] = 0
    season = filled(median(years, least=3))
    around = np.stack([np.roll(season, shift, axis=0) for shift in (-2, -1, 0, 1, 2)])
    return mean(around)[day_of_year]
