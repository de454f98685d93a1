"""How far each daily sign strays and wanders when nothing is wrong."""

import numpy as np

from pedtwin._core.robust import filled, running_median, spread
from pedtwin.auditing.features import CLOCK, DIPS, LEVEL

HOLIDAY = 9.0
"""Times the variance."""
NEARBY_DAYS = 3
"""On either side of a day. It strays from their median."""
TAME = 9.0
"""The most that one day's squared straying counts."""

_OUTLIER = 2.0
_PRIOR_DAYS = 60
_MOST_UNREST = 1.5
_UNEVEN = 0.25  # counters follow a change of the whole city to within this share of it
_LEAST_SCALE = {LEVEL: 0.015, CLOCK: 0.03, DIPS: 0.12}
_LEAST_OF_BANDS = 0.03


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


def null_of_series(z: np.ndarray) -> np.ndarray:
    """Return [N, K] the variance of each series' z-scores [D, N, K], when nothing is wrong."""
    seen = (~np.isnan(z)).sum(axis=0)
    scale = (seen * filled(spread(z)) ** 2 + _PRIOR_DAYS) / (seen + _PRIOR_DAYS)
    return scale.clip(min=0.7).astype(np.float32)


def null_of_days(z: np.ndarray) -> np.ndarray:
    """Return [D, K] the same of each day, since on some many counters change their habits."""
    return filled(spread(z, axis=1, least=5), 1).clip(1, _MOST_UNREST) ** 2


def huber(stray: np.ndarray) -> np.ndarray:
    """Return factors of the variance by which an odd day counts, but by the root of its size."""
    return np.sqrt(filled(stray) / _OUTLIER**2).clip(min=1)
