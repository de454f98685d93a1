"""What each counter's daily total should have been, from its peers, seasons and the weather.

Nothing here depends on what the audit goes on to find. A suspect is not left out of the reference,
but weighs less the further off it is, so a little more data can change the result only a little.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from pedtwin._core.robust import (
    filled,
    level_around,
    mean,
    median,
    ratio,
    running_median,
    smooth,
    spread,
)
from pedtwin.auditing.noise import SHORT_RECORD
from pedtwin.auditing.regression import robust_covariance, similar_groups
from pedtwin.data.days import LocalDays

_LAGS = (7, 21)  # days over which counters are seen to move together; whole weeks
_NORMAL_WEEKS = 39  # on either side, so that a peer's normal does not follow a lockdown
_RIDGE = 0.3  # of each counter's own variance, by which the regression is held back
_ROUNDS = 3
_FAR_OFF = 2.5  # standard deviations, at which a counter's weight as a peer is halved
_EDGE = 3.0  # standard deviations, at which a move counts half in what is learnt
_ABSENT = 1e3  # a variance that leaves a counter no weight
_LEAST_REPEATED = 60  # days of the year that a counter must have seen twice, to have seasons
_YEAR = 365.25

_DAYTIME = slice(6, 22)
# In °C, as the mean of the daytime.
_HOT = 25.0
_FREEZING = 2.0
_SEASON_DAYS = 30


@dataclass(frozen=True)
class Reference:
    """Logs of D daily totals of N counters.

    Attributes:
        predicted: [D, N] how far each counter should be from its normal. Its own count of that day
            has no part in this.
        relative_variance: [D, N] the variance of that prediction, over its usual variance.
        city: [D] how far the typical counter is from its normal.
    """

    predicted: np.ndarray
    relative_variance: np.ndarray
    city: np.ndarray


def predict_days(logs: np.ndarray, sampling: np.ndarray) -> Reference:
    """Regress each counter of [D, N] `logs` on the others.

    Args:
        sampling: [N] the variance that counting by itself gives them.
    """
    city, normal = _city_and_normals(logs)
    covariance, rest, slopes = _covariance(logs, city)
    shared = slopes * filled(city)[:, None]
    if logs.shape[1] > 2:
        normal = level_around(logs - shared, _NORMAL_WEEKS)
    departures = logs - normal
    counter_variance = np.maximum(rest.diagonal(), sampling + 1e-4)
    covariance += np.diag(_RIDGE * counter_variance)

    predicted, variance = np.zeros(logs.shape), np.ones(logs.shape)
    residuals = departures - shared
    groups = similar_groups(rest)
    for _ in range(_ROUNDS):
        extra = counter_variance * _error_variance(residuals)
        for group in groups:
            predicted[:, group], variance[:, group] = from_weighted_peers(
                departures[:, group], covariance[np.ix_(group, group)], extra[:, group]
            )
        residuals = departures - predicted
    usual = filled(median(np.where(np.isnan(logs), np.nan, variance)), 1)
    enough = (~np.isnan(logs)).sum(axis=1) >= 3  # of fewer, it may be one counter's fault
    return Reference(predicted, variance / usual, np.where(enough, city, np.nan))


def from_weighted_peers(
    values: np.ndarray, covariance: np.ndarray, extra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return [D, N] the mean and the variance of each of `values`, given the others of its day.

    Args:
        values: [D, N]; NaN where missing.
        covariance: [N, N] of the values when all are sound.
        extra: [D, N] the variance of an error that each may have.
    """
    extra = np.where(np.isnan(values), _ABSENT, extra.clip(max=_ABSENT))
    values = filled(values)
    weighted, precision = np.empty(values.shape), np.empty(values.shape)
    for day, today in enumerate(values):
        matrix = np.array(covariance, float, order="F")
        matrix.flat[:: len(matrix) + 1] += extra[day]
        # The inverse of Cholesky's factor gives what is needed of the precision, at half the cost.
        root = lapack.dtrtri(lapack.dpotrf(matrix, overwrite_a=True)[0], overwrite_c=True)[0]
        weighted[day] = root @ (today @ root)
        precision[day] = np.einsum("ij,ij->i", root, root)
    return values - weighted / precision, 1 / precision - extra


def _city_and_normals(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split [D, N] `logs` into [D] what all share and each one's normal, by median polish."""
    normal = filled(median(logs))
    for _ in range(2):
        normal = filled(median(logs - median(logs - normal, axis=1)[:, None]))
    city = _centre(logs - normal)
    if logs.shape[1] > 2:  # of two, a slow change of either would pass for half of one of both
        normal = level_around(logs - city[:, None], _NORMAL_WEEKS)
    return _centre(logs - normal), normal


def _centre(departures: np.ndarray) -> np.ndarray:
    """Return [D] the middle of [D, N]. Unlike a median, it is not moved by a counter far off."""
    centre = median(departures, axis=1)
    scale = 2 * filled(spread(departures - centre[:, None]), 1) + 0.02
    for _ in range(2):
        residuals = departures - centre[:, None]
        weight = filled(1 / (1 + (residuals / scale) ** 2) ** 2) / scale
        centre = centre + ratio((weight * filled(residuals)).sum(axis=1), weight.sum(axis=1), 0)
    return centre


def _scaled(residuals: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return [D, N] `residuals` in units of each counter's `scale`, or more on a noisy day."""
    scaled = residuals / (filled(scale, 1) + 1e-3)
    # In a lockdown all counters are far off, and they are right to be.
    return scaled / filled(spread(scaled, axis=1, least=5) / 1.4, 1).clip(min=1)[:, None]


def _error_variance(residuals: np.ndarray) -> np.ndarray:
    """Return [D, N] the error that each day may have, in units of its counter's variance."""
    # A counter that is off for half its record has a wide spread, but not from month to month.
    monthly = spread(residuals[28:] - residuals[:-28])
    scaled = _scaled(residuals, np.fmin(spread(residuals), 1.2 * monthly))
    lasting = 1.4 * running_median(scaled, 3)
    return filled(np.maximum(abs(scaled), abs(lasting)) / _FAR_OFF) ** 4


def _covariance(values: np.ndarray, city: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return how [D, N] `values` move: [N, N] together, [N, N] beyond the `city`, and [N] with it.

    Counters come and go, and the city moves far more in some years than in others. So its part is
    taken out before pairs are compared, and put back alike for all.
    """
    lags = _LAGS if len(values) >= SHORT_RECORD else _LAGS[:1]
    moves = np.concatenate([values[lag:] - values[:-lag] for lag in lags])
    city_moves = np.concatenate([city[lag:] - city[:-lag] for lag in lags])[:, None]
    seen = ~np.isnan(moves) & ~np.isnan(city_moves)
    city_moves = filled(city_moves)
    variance = float(np.mean(city_moves**2)) + 1e-4 if len(moves) else 1.0
    slopes = np.ones(values.shape[1])
    weight = seen.astype(float)
    if len(values) < SHORT_RECORD:
        weight /= 1 + (filled(_scaled(moves - city_moves, spread(moves - city_moves))) / _EDGE) ** 4
    for _ in range(3):
        # Worth twenty days of a slope of one, for the counters that have hardly any.
        slopes = ((weight * filled(moves) * city_moves).sum(axis=0) + 20 * variance) / (
            (weight * city_moves**2).sum(axis=0) + 20 * variance
        )
        rest = moves - slopes * city_moves
        weight = seen / (1 + (filled(_scaled(rest, spread(rest))) / _EDGE) ** 4)
    # A fault's edges must not count, or the regression would learn to predict them.
    rest = robust_covariance(rest * weight) if len(moves) else np.eye(len(slopes))
    roots, axes = np.linalg.eigh(rest)
    rest = (axes * roots.clip(min=0)) @ axes.T + 1e-8 * np.eye(len(rest))
    return variance * np.outer(slopes, slopes) + rest, rest, slopes


def weekday_pattern(values: np.ndarray) -> np.ndarray:
    """Return [D, N] how far each weekday lies from its week, over the half year round it."""
    weeks = (values - running_median(values, 3, least=3)).reshape(-1, 7, values.shape[1])
    return filled(running_median(weeks, 13, least=4)).reshape(values.shape)


def own_seasons(values: np.ndarray) -> np.ndarray:
    """Return [D, N] the part of `values` that comes back every year.

    A day's season is the mean of the same day in the other years, as far as most years bear them
    out. So a fault of one year is never taken for a season, nor changes its own.
    """
    if len(values) < _YEAR:  # no day has come back yet
        return np.zeros(values.shape, np.float32)
    weekly = running_median(values, 3, least=3)
    # A year's median follows a long fault, and that of three years lags behind a break. Only what
    # departs from both can be a season.
    near, far = (weekly - level_around(values, weeks) for weeks in (26, 78))
    year, day = (part.astype(int) for part in np.divmod(np.arange(len(values)), _YEAR))
    day = day.clip(max=364)
    # The last "year" is zero, and stands for no season at all.
    years = np.full((year[-1] + 2, 365, values.shape[1]), np.nan, np.float32)
    years[year, day] = np.clip(0, np.minimum(near, far), np.maximum(near, far))
    years[-1] = 0

    agreed = filled(median(years, least=3))
    # The two ends of a record of just over a year agree whenever a fault lies between them.
    agreed *= ((~np.isnan(years[:-1])).sum(axis=0) >= 2).sum(axis=0) >= _LEAST_REPEATED
    # A second year must agree in size too, or two unlike faults would cancel each other.
    second = filled(np.sort(abs(years[:-1] - agreed), axis=0)[min(1, len(years) - 2)])
    agreed *= (2 - second / (abs(agreed) + 0.03)).clip(0, 1)
    noise = 2 * filled(spread(near)) + 0.01
    reach = noise + 0.4 * abs(agreed)
    weight = filled(1 / (1 + np.square(np.square((years - agreed) / reach))))
    parts = weight * filled(years)
    seasons = (parts.sum(axis=0) - parts) / (weight.sum(axis=0) - weight + 0.05)
    # Where the other years do not foretell this one, they would only add their noise to it.
    foretold = (seasons * parts).sum(axis=(0, 1)) / (
        (seasons**2 * weight)[:-1].sum(axis=(0, 1)) + 1e-9
    )
    large = 1 - 1 / (1 + np.square(np.square(seasons / noise)))
    return (seasons * np.maximum(foretold.clip(0, 1), large))[year, day]


def daily_weather(weather: pd.DataFrame | None, days: LocalDays) -> np.ndarray:
    """Return [D, W] measures of each day's weather, which are zero if it is usual or unknown.

    Args:
        weather: `temperature` in °C and `precipitation` in mm, with a row for each of the hours.
    """
    if weather is None:
        return np.zeros((len(days.dates), 0))
    hours = days.fold(weather[["temperature", "precipitation"]].to_numpy(np.float32))[:, _DAYTIME]
    warmth, rain = mean(hours, axis=1).T
    wet = mean(np.minimum(hours[..., 1], 0.5), axis=1)
    heat, frost = (warmth - _HOT).clip(min=0), (_FREEZING - warmth).clip(min=0)
    measures = np.column_stack([warmth / 5, heat / 5, frost / 5, np.log1p(16 * rain), 4 * wet])
    return filled(measures - smooth(measures, _SEASON_DAYS))


def weather_response(residuals: np.ndarray, weather: np.ndarray) -> np.ndarray:
    """Return [D, N] the part of `residuals` that follows `weather` [D, W].

    It is fitted to the changes from one week to the next, which no lasting fault can bias.
    """
    moves, weather_moves = residuals[7:] - residuals[:-7], weather[7:] - weather[:-7]
    response = np.zeros(residuals.shape)
    if not weather.size:
        return response
    for counter in range(residuals.shape[1]):
        seen = ~np.isnan(moves[:, counter])
        if not seen.any():
            continue
        counter_moves, measures = moves[seen, counter], weather_moves[seen]
        weight = np.ones(len(counter_moves))
        slopes = np.zeros(weather.shape[1])
        for _ in range(3):
            weighted = measures.T * weight
            slopes = np.linalg.solve(
                weighted @ measures + np.eye(len(slopes)), weighted @ counter_moves
            )
            errors = counter_moves - measures @ slopes
            weight = 1 / (1 + (errors / (3 * spread(errors) + 1e-3)) ** 2)
        response[:, counter] = weather @ slopes
    return response
