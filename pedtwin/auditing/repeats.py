"""One count that comes too often: stuck readings and caps."""

import numpy as np

from pedtwin._core.robust import filled, runs
from pedtwin.faults import Cap, Stuck

_VARIATION = 0.1  # of a count, by which like hours differ beyond Poisson's noise
_STUCK_SURPRISE = 20.0  # nats; chance gives that less than once in 50,000 counter-years
_STUCK_HOURS = 4  # a plateau of three may be the top of a day
_CAP_SURPRISE = 18.0  # nats; a little less, since few counts are ever tried as a ceiling
_CAP_VISITS = 3  # separate times at the ceiling; a single one is a stuck reading
_LEAST_CAP = 4  # people an hour; a quiet counter's peak is often the same below that
_STILL_CAPPED = 48  # hours; a cap that was reached so near the last row still lasts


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
            strength = float(np.sqrt(2 * surprise[run]))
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
            found.append(Cap(counter, start, stop, float(np.sqrt(2 * surprise)), reading=ceiling))
    return found
