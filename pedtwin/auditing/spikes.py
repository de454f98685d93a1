"""Single hours that no crowd explains."""

import numpy as np

from pedtwin._core.robust import runs
from pedtwin.faults import Spike

_BUSIEST = 0.995  # quantile of a counter's hours; not the highest, which may be the spike
_TIMES_BUSIEST = 5  # a counter's own festival stays below that
_TIMES_EXPECTED = 10  # and so does a crowd that the other counters foretell
_LEAST_COUNT = 100  # people; one coach party is far above a quiet counter's busiest hour
_CROWDED = 3  # times the expected count, at which another counter has seen the crowd too
_COUNTERS_A_CROWD = 50  # among so many, one more is crowded by chance
_LEAST_STRENGTH = 7.0  # a spike is listed as fairly strong, and more so the higher it is
_LONE_HOURS = 2  # the longest run of counts that does not end an outage
_OUTAGE_HOURS = 24  # on each side of it, of which all but as many are dead


def spikes(counts: np.ndarray, dead: np.ndarray, expected: np.ndarray) -> list[Spike]:
    """Return counts far above a counter's busiest hours, and lone counts within an outage.

    All three are [T, N]. A crowd that large would be seen by other counters too.
    """
    busiest = np.array([_busiest(column) for column in counts.T], np.float32)
    crowded = ((counts > busiest / 2) & (counts > _CROWDED * expected)).sum(axis=1)
    alone = crowded <= 1 + counts.shape[1] // _COUNTERS_A_CROWD
    found = []
    for counter, column in enumerate(counts.T):
        high = column > max(_TIMES_BUSIEST * busiest[counter], _LEAST_COUNT)
        high &= ~(column < _TIMES_EXPECTED * expected[:, counter]) & alone
        high |= _lone_hours(column, dead[:, counter]) & (column > busiest[counter] / 4)
        for start, stop in runs(high).tolist():
            peak = float(column[start:stop].max())
            strength = _LEAST_STRENGTH + 2 * float(np.log1p(peak / busiest[counter]))
            found.append(Spike(counter, start, stop, strength, reading=peak))
    return found


def _lone_hours(counts: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Mark [T] the hours with a count in the midst of [T] `dead` ones."""
    lone = np.zeros(len(counts), bool)
    for start, stop in runs(~(dead | np.isnan(counts))).tolist():
        if stop - start <= _LONE_HOURS:
            around = dead[max(start - _OUTAGE_HOURS, 0) : stop + _OUTAGE_HOURS]
            lone[start:stop] = around.sum() >= 2 * (_OUTAGE_HOURS - _LONE_HOURS)
    return lone


def _busiest(counts: np.ndarray) -> float:
    counted = counts[counts > 0]
    return float(np.quantile(counted, _BUSIEST, method="lower")) if len(counted) else np.inf
