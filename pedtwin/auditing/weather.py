"""How each counter answers the weather, beyond what the other counters show of it."""

import numpy as np
import pandas as pd

from pedtwin._core.robust import filled, mean, smooth, spread
from pedtwin.data.days import LocalDays

_DAYTIME = slice(6, 22)
_HOT, _FREEZING = 25.0, 2.0  # °C, as the mean of the daytime
_SEASON_DAYS = 30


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
    moves, of_weather = residuals[7:] - residuals[:-7], weather[7:] - weather[:-7]
    response = np.zeros(residuals.shape)
    for counter in range(residuals.shape[1] if weather.size else 0):
        seen = ~np.isnan(moves[:, counter])
        if not seen.any():
            continue
        own, measures = moves[seen, counter], of_weather[seen]
        weight, slopes = np.ones(len(own)), np.zeros(weather.shape[1])
        for _ in range(3):
            weighted = measures.T * weight
            slopes = np.linalg.solve(weighted @ measures + np.eye(len(slopes)), weighted @ own)
            left = own - measures @ slopes
            weight = 1 / (1 + (left / (3 * spread(left) + 1e-3)) ** 2)
        response[:, counter] = weather @ slopes
    return response
