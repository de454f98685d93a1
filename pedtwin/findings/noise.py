"""How far each daily sign strays and wanders when nothing is wrong."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pedtwin.findings.robust import filled, mean, median, ratio, running_median, spread
from pedtwin.findings.signs import CLOCK, DIPS, LEVEL

_WALK = 0.08  # a day's lasting change, as a share of its passing variance
_WALK_OF_SHAPE = 0.01
_OUTLIER = 2.0
_LOCAL_DAYS = 20
_LOCAL_SHARE = 0.5
_UNEVEN = 0.25  # counters follow a change of the whole city to within this share of it
_HOLIDAY = 9.0  # times the variance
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
    least = [_LEAST_SCALE.get(sign, _LEAST_OF_BANDS) for sign in range(signs.shape[2])]
    jumps = np.diff(signs, axis=0) / np.sqrt(noise[1:] + noise[:-1])
    scale = np.maximum(spread(jumps, least=5), np.array(least, np.float32))
    values = signs / scale
    stray = (values - running_median(values, 3)) ** 2 / noise
    tame = stray.clip(max=9)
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
    relative = tame / (usual * wild * season)
    today = (filled(relative).sum(axis=1) + 3) / ((~np.isnan(relative)).sum(axis=1) + 3)
    wild *= season * today.clip(min=0.7)[:, None]
    wild[holiday] *= _HOLIDAY
    noise = noise * wild

    walk = season * np.float32(_WALK_OF_SHAPE)
    walk[..., LEVEL] *= _WALK / _WALK_OF_SHAPE
    settled = filled(running_median(city, 3))
    uneven = filled(_UNEVEN / scale) ** 2
    noise += filled(city - settled)[:, None, None] ** 2 * uneven
    walk += np.diff(settled, prepend=settled[0])[:, None, None] ** 2 * uneven
    # Huber's weights: an odd day counts, but by the root of its size.
    noise *= np.sqrt(filled(stray / wild) / _OUTLIER**2).clip(min=1)
    return Series(values - filled(median(values)), noise, walk)
