"""Single hours that no crowd explains."""

import numpy as np

from pedtwin._core.robust import filled, runs
from pedtwin.faults import Spike

_BUSIEST = 0.995  # quantile
_TIMES_BUSIEST = 5
_TIMES_EXPECTED = 10
_LEAST_COUNT = 100
_LEAST_STRENGTH = 7.0
_STRAY_HOURS, _OUTAGE_HOURS = 2, 24


def spikes(counts: np.ndarray, dead: np.ndarray, expected: np.ndarray) -> list[Spike]:
    """Return counts far above a counter's busiest hours, and lone counts within an outage.

    All three are [T, N]. A crowd that large would be seen by other counters too.
    """
    busiest = np.array([_busiest(own) for own in counts.T])
    crowded = ((counts > busiest / 2) & (counts > 3 * expected)).sum(axis=1)
    alone = crowded <= 1 + counts.shape[1] // 50
    high = counts > np.maximum(_TIMES_BUSIEST * busiest, _LEAST_COUNT)
    high &= ~(counts < _TIMES_EXPECTED * expected) & alone[:, None]
    found = []
    for counter, own in enumerate(counts.T):
        down = dead[:, counter] | np.isnan(own)
        for start, stop in runs(~down):
            near = slice(max(start - _OUTAGE_HOURS, 0), stop + _OUTAGE_HOURS)
            if stop - start <= _STRAY_HOURS and dead[near, counter].sum() >= 2 * _OUTAGE_HOURS - 4:
                high[start:stop, counter] |= own[start:stop] > busiest[counter] / 4
        for start, stop in runs(high[:, counter]).tolist():
            peak = float(own[start:stop].max())
            strength = _LEAST_STRENGTH + 2 * np.log1p(peak / busiest[counter])
            found.append(Spike(counter, start, stop, strength, reading=peak))
    return found


def _busiest(own: np.ndarray) -> float:
    counted = own[filled(own) > 0]
    return float(np.quantile(counted, _BUSIEST, method="lower")) if len(counted) else np.inf
