"""How far each daily sign strays and wanders when nothing is wrong."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pedtwin._core.robust import filled, mean, median, ratio, running_median, spread
from pedtwin.findings.signs import CLOCK, DIPS, LEVEL

HOLIDAY = 9.0
"""Times the variance."""
NEARBY_DAYS = 3
"""On either side of a day. It strays from their median."""
TAME = 9.0
"""The most that one day's squared straying counts."""

_WALK = 0.08  # a day's lasting change, as a share of its passing variance
_WALK_OF_SHAPE = 0.01
_OUTLIER = 2.0
_LOCAL_DAYS = 20
_LOCAL_SHARE = 0.5
_UNEVEN = 0.25  # counters follow a change of the whole city to within this share of it
_LEAST_SCALE = {LEVEL: 0.015, CLOCK: 0.03, DIPS: 0.12}
_LEAST_OF_BANDS = 0.03


@dataclass(frozen=True)
class Series:
    """[D, N, K] signs in units of their daily noise, with the variances that `Steps` takes."""

    values: np.ndarray
    noise: np.ndarray
    walk: np.ndarray


def standardise(
    signs: np.ndarray, noise: np.ndarray, city: np.ndarray, holiday: np.ndarray
) -> Series:
    """Weigh the days of [D, N, K] `signs`, which start on a Monday.

    Args:
        noise: [D, N, K] their variance, up to a factor for each series.
        city: [D] the log of the whole city's traffic, over the usual.
        holiday: [D] the public holidays.
    """
    scale = daily_scale(signs, noise)
    values = signs / scale
    stray = (values - running_median(values, NEARBY_DAYS)) ** 2 / noise
    tame = stray.clip(max=TAME)
    usual = filled(mean(tame), 1) + 0.1

    # Weekends, some seasons and some days of the whole city are wilder than others.
    weeks = tame.reshape(-1, 7, *tame.shape[1:])
    by_weekday = (filled(weeks).sum(axis=0) + 8 * usual) / ((~np.isnan(weeks)).sum(axis=0) + 8)
    wild = np.tile(by_weekday / usual, (len(weeks), 1, 1))
    seen = (~np.isnan(weeks)).sum(axis=1, dtype=np.float32)
    nearby = ratio(
        *(gaussian_filter1d(x, _LOCAL_DAYS / 7, axis=0) for x in (filled(weeks).sum(axis=1), seen))
    )
    season = np.repeat(1 + _LOCAL_SHARE * (filled(nearby / usual, 1) - 1), 7, axis=0)
    wild *= season * of_whole_city(tame / (usual * wild * season))
    wild[holiday] *= HOLIDAY
    noise = noise * wild

    walk = season * np.float32(_WALK_OF_SHAPE)
    walk[..., LEVEL] *= _WALK / _WALK_OF_SHAPE
    passing, lasting = of_city_moves(city, scale)
    noise = (noise + passing) * huber(stray / wild)
    return Series(values - filled(median(values)), noise, walk + lasting)


def daily_scale(signs: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return [N, K] the noise of a whole day, from how [D, N, K] `signs` jump between days."""
    least = [_LEAST_SCALE.get(sign, _LEAST_OF_BANDS) for sign in range(signs.shape[2])]
    jumps = np.diff(signs, axis=0) / np.sqrt(noise[1:] + noise[:-1])
    return np.maximum(spread(jumps, least=5), np.array(least, np.float32))


def of_whole_city(stray: np.ndarray) -> np.ndarray:
    """Return [D, 1, K] how wild each day is. `stray` [D, N, K] is 1 on a usual one."""
    today = (filled(stray).sum(axis=1) + 3) / ((~np.isnan(stray)).sum(axis=1) + 3)
    return today.clip(min=0.7)[:, None]


def of_city_moves(city: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [D, N, K] the passing and the lasting variance that moves of the `city` [D] add."""
    settled = filled(running_median(city, NEARBY_DAYS))
    uneven = filled(_UNEVEN / scale) ** 2
    moves = filled(city - settled), np.diff(settled, prepend=settled[0])
    return moves[0][:, None, None] ** 2 * uneven, moves[1][:, None, None] ** 2 * uneven


def huber(stray: np.ndarray) -> np.ndarray:
    """Return factors of the variance by which an odd day counts, but by the root of its size."""
    return np.sqrt(filled(stray) / _OUTLIER**2).clip(min=1)
