"""One count that comes too often: stuck readings and caps."""

import numpy as np

from pedtwin._core.robust import filled, runs
from pedtwin.faults import Cap, Stuck

_STUCK_SURPRISE = 20.0  # nats; chance gives that less than once in 50,000 counter-years
_STUCK_HOURS = 4
_CAP_SURPRISE = 18.0
_CAP_VISITS = 3  # separate times at the ceiling
_LEAST_CAP = 4
_STILL_CAPPED = 48


def surprise_of_match(counts: np.ndarray) -> np.ndarray:
    """Return minus the log of the chance that an hour like each of these has the very same count.

    Counts vary as Poisson's do, and by a tenth besides.
    """
    return 0.5 * np.log1p(2 * np.pi * filled(counts + (0.1 * counts) ** 2))


def stuck_readings(counts: np.ndarray) -> list[Stuck]:
    """Return the runs in [T, N] of one count above zero. A missing hour does not end a run."""
    found = []
    for counter, own in enumerate(counts.T):
        rows = np.flatnonzero(~np.isnan(own))
        values = own[rows]
        first, last = runs((values[1:] == values[:-1]) & (values[1:] > 0)).T
        surprise = (last - first) * surprise_of_match(values[first])
        for run in np.flatnonzero(
            (surprise >= _STUCK_SURPRISE) & (last - first >= _STUCK_HOURS - 1)
        ):
            start, stop = int(rows[first[run]]), int(rows[last[run]]) + 1
            strength = np.sqrt(2 * surprise[run])
            found.append(Stuck(counter, start, stop, strength, reading=own[start]))
    return found


def caps(counts: np.ndarray) -> list[Cap]:
    """Return the stretches of [T, N] whose highest count is far commoner than those just below."""
    found = []
    for counter, own in enumerate(filled(counts).T):
        peaks = np.maximum.reduceat(own, np.arange(0, len(own), 24))
        # A ceiling is the peak of two days with no higher day between them.
        higher: list[float] = []
        ceilings = set()
        for peak in peaks.tolist():
            while higher and higher[-1] < peak:
                higher.pop()
            if higher and higher[-1] == peak >= _LEAST_CAP:
                ceilings.add(peak)
            higher.append(peak)
        for ceiling in sorted(ceilings):
            found += _stretches_at(ceiling, own, counter)
    return found


def _stretches_at(ceiling: float, own: np.ndarray, counter: int) -> list[Cap]:
    hits = np.flatnonzero(own == ceiling)
    if len(hits) < 2 * _CAP_VISITS:
        return []
    stretch = np.searchsorted(np.flatnonzero(own > ceiling), hits)
    found = []
    for index in np.flatnonzero(np.bincount(stretch) >= 2 * _CAP_VISITS):
        rows = hits[stretch == index]
        inside = own[rows[0] : rows[-1] + 1]
        width = np.ceil(0.1 * ceiling)
        usual = (((inside >= ceiling - width) & (inside < ceiling)).sum() + 1) / width
        # The likelihood ratio of two Poisson rates: at the ceiling, and at each count below.
        pooled = (len(rows) + usual * width) / (1 + width)
        surprise = len(rows) * np.log(len(rows) / pooled) + usual * width * np.log(usual / pooled)
        visits = len(runs(inside[inside > 0] == ceiling))
        if len(rows) > usual and surprise >= _CAP_SURPRISE and visits >= _CAP_VISITS:
            start, stop = int(rows[0]), int(rows[-1]) + 1
            stop = len(own) if len(own) - stop < _STILL_CAPPED else stop
            found.append(Cap(counter, start, stop, np.sqrt(2 * surprise), reading=ceiling))
    return found
