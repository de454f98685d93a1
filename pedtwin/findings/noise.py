"""Tests daily series for steps, against the noise that they have when nothing is wrong.

Each series is a random walk seen through noise. One pass of the Kalman smoother gives the score of
a step on every day, whatever days are missing (de Jong and Penzer, 1998).
"""

import numpy as np

from pedtwin._core.robust import filled, running_median, spread
from pedtwin.auditing.features import CLOCK, DIPS, LEVEL

HOLIDAY_FACTOR = 9.0
"""Multiplies the variance of a public holiday."""
NEARBY_DAYS = 3
"""A day's error is its distance from the median of so many days on either side."""
MAX_SQUARED_ERROR = 9.0
"""One day's squared error is clipped at this many variances."""

_OUTLIER = 2.0  # standard deviations
_PRIOR_DAYS = 60
_MAX_DAY_SPREAD = 1.5  # of the z-scores of all counters on one day
_UNEVEN = 0.25  # counters follow a change of the whole city to within this share of it
_LEAST_SCALE = {LEVEL: 0.015, CLOCK: 0.03, DIPS: 0.12}
_LEAST_BAND_SCALE = 0.03

FREE = 1e4
"""A variance of the walk that lets a series take any new level."""


def daily_scale(features: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return [N, K] the noise of a whole day, from the daily changes of [D, N, K] `features`."""
    least = [_LEAST_SCALE.get(feature, _LEAST_BAND_SCALE) for feature in range(features.shape[2])]
    jumps = np.diff(features, axis=0) / np.sqrt(noise[1:] + noise[:-1])
    return np.maximum(spread(jumps, least=5), np.array(least, np.float32))


def citywide_inflation(errors: np.ndarray) -> np.ndarray:
    """Return [D, 1, K] factors of each day's variance. [D, N, K] `errors` are usually 1."""
    today = (filled(errors).sum(axis=1) + 3) / ((~np.isnan(errors)).sum(axis=1) + 3)
    return today.clip(min=0.7)[:, None]


def variance_of_city_moves(city: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [D, N, K] the passing and the lasting variance that moves of the `city` [D] add."""
    settled = filled(running_median(city, NEARBY_DAYS))
    uneven = filled(_UNEVEN / scale) ** 2
    passing = filled(city - settled)
    lasting = np.diff(settled, prepend=settled[0])
    return passing[:, None, None] ** 2 * uneven, lasting[:, None, None] ** 2 * uneven


def null_variance_of_series(z: np.ndarray) -> np.ndarray:
    """Return [N, K] the variance of each series' z-scores [D, N, K], when nothing is wrong."""
    seen = (~np.isnan(z)).sum(axis=0)
    scale = (seen * filled(spread(z)) ** 2 + _PRIOR_DAYS) / (seen + _PRIOR_DAYS)
    return scale.clip(min=0.7).astype(np.float32)


def null_variance_of_days(z: np.ndarray) -> np.ndarray:
    """Return [D, K] the variance of each day's z-scores, which rises when many counters change."""
    return filled(spread(z, axis=1, least=5), 1).clip(1, _MAX_DAY_SPREAD) ** 2


def huber_factors(squared_errors: np.ndarray) -> np.ndarray:
    """Return factors of the variance that give an outlying day less weight, after Huber."""
    return np.sqrt(filled(squared_errors) / _OUTLIER**2).clip(min=1)


def step_scores(values: np.ndarray, noise: np.ndarray, walk: np.ndarray) -> np.ndarray:
    """Return [D, ...] the z-score of a lasting step on each day of each series in `values`.

    Args:
        noise: [D, ...] the variance of each value.
        walk: [D, ...] the variance that the random walk adds before each day.
    """
    weight = np.where(np.isnan(values), 0, 1 / noise)
    values = filled(values)
    # A step's estimate is score / information, and its variance is 1 / information.
    score, information, kept = np.zeros((3, *values.shape))
    level, variance = np.zeros(values.shape[1:]), np.full(values.shape[1:], FREE)
    for day, value in enumerate(values):  # the filter
        variance = variance + walk[day]
        kept[day] = 1 / (1 + variance * weight[day])
        information[day] = weight[day] * kept[day]
        score[day] = (value - level) * information[day]
        level = level + variance * score[day]
        variance = variance * kept[day]
    for day in reversed(range(len(values) - 1)):  # the smoother
        score[day] += kept[day] * score[day + 1]
        information[day] += kept[day] ** 2 * information[day + 1]
    return score.astype(np.float32) / np.sqrt(information.astype(np.float32) + 1e-3)
