"""Counts that are implausible in themselves: stuck readings, caps and spikes."""

import numpy as np

from pedtwin._core.robust import filled, runs, z_score
from pedtwin.faults import Cap, Spike, Stuck

_VARIATION = 0.1  # of a count, by which like hours differ beyond Poisson's noise
_STUCK_SURPRISE = 20.0  # nats; chance gives that less than once in 50,000 counter-years
_STUCK_HOURS = 4  # a plateau of three may be the top of a day
_CAP_SURPRISE = 18.0  # nats; a little less, since few counts are ever tried as a ceiling
_CAP_VISITS = 3  # separate times at the ceiling; a single one is a stuck reading
_LEAST_CAP = 4  # people an hour; a quiet counter's peak is often the same below that
_STILL_CAPPED = 48  # hours; a cap that was reached so near the last row still lasts

_BUSIEST = 0.995  # quantile of a counter's hours; not the highest, which may be the spike
_TIMES_BUSIEST = 5  # a counter's own festival stays below that
_TIMES_EXPECTED = 10  # and so does a crowd that the other counters foretell
_LEAST_COUNT = 100  # people; one coach party is far above a quiet counter's busiest hour
_CROWDED = 3  # times the expected count, at which another counter has seen the crowd too
_COUNTERS_A_CROWD = 50  # among so many, one more is crowded by chance
_LEAST_STRENGTH = 7.0  # a spike is listed as fairly strong, and more so the higher it is
_LONE_HOURS = 2  # the longest run of counts that does not end an outage
_OUTAGE_HOURS = 24  # on each side of it, of which all but as many are dead


def surprise_of_match(counts: np.ndarray) -> np.ndarray:
    """Return minus the log of the chance that an hour like each of these has the same count."""
    return 0.5 * np.log1p(2 * np.pi * filled(counts + (_VARIATION * counts) ** 2))


def stuck_readings(counts: np.ndarray) -> list[Stuck]:
    """Return the runs in [T, N] of one count above zero. A missing hour does not end a run."""
    found = []
    for counter, column in enumerate(counts.T):
        rows = np.flatnonzero(~np.isnan(column))
        values = column[rows]
        first, last = runs((values[1:] == values[:-1]) & (values[1:] > 0)).T
        surprise = (last - first) * surprise_of_match(values[first])
        long_enough = last - first + 1 >= _STUCK_HOURS
        for run in np.flatnonzero((surprise >= _STUCK_SURPRISE) & long_enough):
            start, stop = int(rows[first[run]]), int(rows[last[run]]) + 1
            strength = z_score(surprise[run])
            found.append(Stuck(counter, start, stop, strength, reading=float(column[start])))
    return found


def caps(counts: np.ndarray) -> list[Cap]:
    """Return the stretches of [T, N] whose highest count is far commoner than those just below."""
    found = []
    for counter, column in enumerate(counts.T):
        column = filled(column)
        for ceiling in _ceilings(np.maximum.reduceat(column, np.arange(0, len(column), 24))):
            found += _stretches_at(ceiling, column, counter)
    return found


def _ceilings(peaks: np.ndarray) -> list[float]:
    """Return those of [D] daily `peaks` that two days reach with no higher day between them."""
    unbeaten: list[float] = []
    ceilings = set()
    for peak in peaks.tolist():
        while unbeaten and unbeaten[-1] < peak:
            unbeaten.pop()
        if unbeaten and unbeaten[-1] == peak >= _LEAST_CAP:
            ceilings.add(peak)
        unbeaten.append(peak)
    return sorted(ceilings)


def _stretches_at(ceiling: float, counts: np.ndarray, counter: int) -> list[Cap]:
    """Return the stretches of [T] `counts` that pile up at `ceiling` and never pass it."""
    hits = np.flatnonzero(counts == ceiling)
    if len(hits) < 2 * _CAP_VISITS:
        return []
    stretch = np.searchsorted(np.flatnonzero(counts > ceiling), hits)
    found = []
    for index in np.flatnonzero(np.bincount(stretch) >= 2 * _CAP_VISITS):
        rows = hits[stretch == index]
        start, stop = int(rows[0]), int(rows[-1]) + 1
        inside = counts[start:stop]
        width = np.ceil(_VARIATION * ceiling)
        below = ((inside >= ceiling - width) & (inside < ceiling)).sum() + 1
        # The likelihood ratio of two Poisson rates: at the ceiling, and at each count below.
        pooled = (len(rows) + below) / (1 + width)
        surprise = len(rows) * np.log(len(rows) / pooled) + below * np.log(below / width / pooled)
        visits = len(runs(inside[inside > 0] == ceiling))
        if len(rows) > below / width and surprise >= _CAP_SURPRISE and visits >= _CAP_VISITS:
            stop = len(counts) if len(counts) - stop < _STILL_CAPPED else stop
            found.append(Cap(counter, start, stop, z_score(surprise), reading=ceiling))
    return found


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
