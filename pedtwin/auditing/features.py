"""Daily features of a counter, each of which one family of faults would move.

Apart from the hourly noise, a day's features use only that day's counts and expected counts, so
they can be computed as each day closes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pedtwin._core.robust import filled, masked_like, median, ratio, spread
from pedtwin.faults.stretch import OFFSET

LEVEL, CLOCK, DIPS, FIRST_BAND = range(4)
_BAND_HOURS = 3
_BANDS = ((np.arange(24) - np.arange(0, 24, 2)[:, None]) % 24 < _BAND_HOURS).astype(np.float32)
_LEAST_NOISE = 0.03  # of an hour's log count
_LEAST_SHARE = 0.15  # of a day's usual weight, for the day to be judged
_CLIP = 2.5
_DIP = float(np.log(0.5))
_DIP_LOG_ODDS = -3.0
_MOST_DIPS = 3.0  # that count in one day, so that no single odd day is enough


@dataclass(frozen=True)
class Residuals:
    """The residuals of [D, 24, N] hourly counts.

    Attributes:
        off: The log of reported over expected, or 0 where either is missing.
        weight: One over its variance, or 0 where either is missing.
        extra: [24, N] the variance of each hour of the day, beyond Poisson's.
    """

    expected: np.ndarray
    off: np.ndarray
    weight: np.ndarray
    extra: np.ndarray

    @classmethod
    def of(
        cls, counts: np.ndarray, expected: np.ndarray, extra: np.ndarray | None = None
    ) -> "Residuals":
        """Weigh the hours by `extra`, or else by their own scatter."""
        off = np.log((counts + OFFSET) / (expected + OFFSET))
        poisson = (expected + 0.5) / (expected + OFFSET) ** 2
        if extra is None:
            busy = expected >= median(expected, axis=1)[:, None]
            about_day = off - median(np.where(busy, off, np.nan), axis=1)[:, None]
            sampling = median(masked_like(poisson, off))
            extra = filled(spread(about_day) ** 2 - sampling, 1).clip(min=0)
        weight = masked_like(1 / (extra + poisson + _LEAST_NOISE**2), off)
        return cls(expected, filled(off), filled(weight), extra)

    @cached_property
    def response(self) -> np.ndarray:
        """How much of a change in the log count shows in `off`. The offset hides the rest."""
        return filled(self.expected / (self.expected + OFFSET))


@dataclass(frozen=True)
class DailyFeatures:
    """The K features of each day and counter.

    They are the day's log level; the hours by which its counts come late; its number of dips; and
    the log level of three hours from each even one, less that of the day.

    Attributes:
        values: [D, N, K]; NaN where a day cannot tell.
        noise: [D, N, K] their variance, up to a factor.
        usual: [K, N] the information that a whole day gives.
    """

    values: np.ndarray
    noise: np.ndarray
    usual: np.ndarray


def daily_features(hours: Residuals, usual: np.ndarray | None = None) -> DailyFeatures:
    """Return the features. Without `usual`, the median day counts as a whole one."""
    response, weight = hours.response, hours.weight
    level, level_information, rest = _about_level(hours)

    logs = filled(np.log(hours.expected + OFFSET))
    falling = (np.roll(logs, 1, axis=1) - np.roll(logs, -1, axis=1)) / 2
    falling -= _slope(falling, response, weight)[0][:, None] * response
    lag, lag_information = _slope(rest, falling, weight)

    dips = np.sqrt(_dips(rest, response, weight) + 0.25)

    band_information = _BANDS @ (weight * response**2)
    bands = ratio(_BANDS @ (weight * response * rest), band_information)

    values = np.concatenate([np.stack([level, lag, dips], axis=1), bands], axis=1)
    information = np.concatenate(
        [
            np.stack([level_information, lag_information, level_information], axis=1),
            band_information,
        ],
        axis=1,
    )
    usual = median(np.where(information > 0, information, np.nan)) if usual is None else usual
    share = ratio(information, usual, 0)
    judged = (share >= _LEAST_SHARE) & (share[:, [LEVEL]] >= _LEAST_SHARE)
    judged &= ((weight > 0).sum(axis=1) >= 8)[:, None]
    values = np.where(judged, values, np.nan)
    noise = 0.5 + 0.5 / share.clip(min=0.1)
    return DailyFeatures(
        values.transpose(0, 2, 1).astype(np.float32), noise.transpose(0, 2, 1), usual
    )


def daily_dips(hours: Residuals) -> np.ndarray:
    """Return [D, N] the number of dips. The feature `DIPS` is about its square root."""
    return _dips(_about_level(hours)[2], hours.response, hours.weight)


def _about_level(hours: Residuals) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return [D, N] each day's log level and its information, and [D, 24, N] what is left."""
    response, weight, off = hours.response, hours.weight, hours.off
    level, information = _slope(off, response, weight)
    reach = _CLIP / np.sqrt(weight + 1e-6)
    for _ in range(2):
        rest = (off - level[:, None] * response).clip(-reach, reach)
        level = level + _slope(rest, response, weight)[0]
    return level, information, off - level[:, None] * response


def _dips(rest: np.ndarray, response: np.ndarray, weight: np.ndarray) -> np.ndarray:
    # A dip lies below both hours beside it, which a change of habit seldom does.
    beside = np.minimum(np.roll(rest, 1, axis=1), np.roll(rest, -1, axis=1))
    depth = np.maximum(rest, rest - beside)
    dip = _DIP * response
    log_odds = _DIP_LOG_ODDS + weight * dip * (depth - dip / 2) / 2
    dips = (1 + np.tanh(log_odds / 2)) / 2 * (depth < dip / 2)
    return dips.sum(axis=1).clip(max=_MOST_DIPS)


def _slope(off: np.ndarray, along: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [D, N] each day's weighted regression through zero, and its information."""
    information = (weight * along**2).sum(axis=1)
    return ratio((weight * along * off).sum(axis=1), information, 0), information
