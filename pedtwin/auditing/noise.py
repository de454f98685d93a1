"""How far a daily series departs from its normal when nothing is wrong.

A series is the sum of three parts: a normal that drifts over years, ups and downs that pass within
weeks, and each day's own noise. All three are learnt from the series and from the others.
"""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, mean, median, running_median, smooth, steady_spread

TAIL = 4.0
"""The degrees of freedom of a day's noise, which follows Student's t."""

SHORT_RECORD = 140
"""Days. In fewer, one step spoils too many of the changes over three weeks."""

_WANDER_DAYS = 20.0  # how long a street's passing ups and downs last
_DRIFT = 1.5  # how far its normal moves in a year, in units of those
_HOLIDAY = 9.0  # times the variance
_MOST_SQUARED = 9.0  # that one odd day counts for, in variances
_PRIOR_WEEKS = 12  # the weight of what is assumed of a short record
_USUAL_MOVE = 0.3  # of the city's log traffic in two weeks, which weather and holidays make
_UNEVEN = 0.3  # counters follow any further move of the city to within this share of it


@dataclass(frozen=True)
class Noise:
    """The variances of D days of S series.

    Attributes:
        white: [D, S] of each day's own noise.
        wander: [D, S] of the passing ups and downs.
        drift: [D, S] that each day adds to the normal.
        memory: The share of the ups and downs that is left a day later.
    """

    white: np.ndarray
    wander: np.ndarray
    drift: np.ndarray
    memory: float

    @property
    def shocks(self) -> np.ndarray:
        """[D, S] the variance that each day adds to the ups and downs."""
        return self.wander * (1 - self.memory**2)

    def of(self, columns: slice) -> "Noise":
        """Return the variances of some of the series."""
        white, wander, drift = (part[:, columns] for part in (self.white, self.wander, self.drift))
        return Noise(white, wander, drift, self.memory)

    def of_series(self, column: int) -> "Noise":
        """Return the [D] variances of one series."""
        parts = self.white, self.wander, self.drift
        white, wander, drift = (part[:, column].astype(float) for part in parts)
        return Noise(white, wander, drift, self.memory)


def learn_noise(
    values: np.ndarray,
    sampling: np.ndarray,
    inflation: np.ndarray,
    least: float,
    city: np.ndarray,
    holiday: np.ndarray,
) -> Noise:
    """Learn from one measure of every counter, [D, N], over whole weeks from a Monday.

    Args:
        sampling: [D, N] the variance that counting by itself gives each value.
        inflation: [D, N] factors of a day's variance, which are 1 on a usual day.
        least: The standard deviation that no street stays under, however many it counts.
        city: [D] the log of the whole city's traffic.
        holiday: [D] the public holidays.
    """
    sampling_variance = filled(median(np.where(np.isnan(values), np.nan, sampling)))
    jumps = filled(steady_spread(np.diff(values, axis=0), least=5) ** 2 / 2, 100 * least**2)
    street_variance = np.maximum(jumps - sampling_variance, least**2)
    white = (street_variance + sampling) * inflation
    white *= _variance_factors((values - running_median(values, 3)) ** 2 / white)
    white[holiday] *= _HOLIDAY

    weekly = median(values.reshape(-1, 7, values.shape[1]), axis=1, least=4)
    moves = weekly[3:] - weekly[:-3]
    # The variance of a median of seven days.
    weekly_variance = (street_variance + sampling_variance) / 4
    seen = (~np.isnan(moves)).sum(axis=0)
    measured = filled(steady_spread(moves)) ** 2 / 2 - weekly_variance
    measured = measured.clip(min=(street_variance + sampling_variance) / 10)
    if len(values) < SHORT_RECORD:
        measured = np.fmin(
            measured, steady_spread(np.diff(weekly, axis=0)) ** 2 + street_variance / 10
        )
    wander = (seen * measured + _PRIOR_WEEKS * street_variance / 2) / (seen + _PRIOR_WEEKS)

    # When many counters move at once, as in a lockdown, a move says less about any of them.
    volatility = np.ones(len(weekly))
    typical_move = filled(
        steady_spread(moves / np.sqrt(2 * (wander + weekly_variance)), axis=1, least=4), 1
    )
    moving = (~np.isnan(moves)).sum(axis=1)
    volatility[2 : 2 + len(moves)] = typical_move.clip(min=0.8) ** (2 * moving / (moving + 8))
    lasting = np.repeat(running_median(volatility, 6), 7)[:, None]
    drift = lasting * wander * _DRIFT**2 / 365
    wander = np.repeat(smooth(volatility, 1), 7)[:, None] * wander

    weekly_inflation = median(
        np.where(np.isnan(values), np.nan, inflation).reshape(-1, 7, values.shape[1]), 1
    )
    wander *= np.repeat(filled(running_median(weekly_inflation, 2), 1).clip(0.7, 4), 7, axis=0)
    wander += _city_move_variance(city, 2)[:, None]
    drift += _city_move_variance(city, 28)[:, None] / 14
    memory = float(np.exp(-1 / _WANDER_DAYS))
    return Noise(
        white.astype(np.float32), wander.astype(np.float32), drift.astype(np.float32), memory
    )


def _city_move_variance(city: np.ndarray, lasting_days: int) -> np.ndarray:
    """Return [D] the variance that a lasting move of the whole `city` adds, within a week of it."""
    padded = np.pad(filled(running_median(city, lasting_days)), 7, "edge")
    return (_UNEVEN * (abs(padded[14:] - padded[:-14]) - _USUAL_MOVE).clip(min=0)) ** 2


def _variance_factors(squares: np.ndarray) -> np.ndarray:
    """Return [D, N] factors of the variance, for the weekday, the season and the city's day."""
    squares = squares.clip(max=_MOST_SQUARED)
    squares = squares / (filled(mean(squares), 1) + 0.05)
    weeks = squares.reshape(-1, 7, squares.shape[1])
    seen = (~np.isnan(weeks)).sum(axis=0)
    weekday = (filled(weeks).sum(axis=0) + _PRIOR_WEEKS) / (seen + _PRIOR_WEEKS)
    season = (1 + filled(smooth(mean(weeks / weekday, axis=1), 4), 1)) / 2
    factors = (season[:, None] * weekday).reshape(squares.shape)
    left = squares / factors
    today = (filled(left).sum(axis=1) + 3) / ((~np.isnan(left)).sum(axis=1) + 3)
    return factors * today.clip(min=0.8)[:, None] ** 1.5
