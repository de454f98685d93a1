"""Takes suspected faults out of the counts, so that they neither hide nor frame a neighbour."""

import numpy as np

from pedtwin.data.days import LocalDays
from pedtwin.findings.kinds import Finding
from pedtwin.findings.search import LONGEST

_AFTER_STEP = 14 * 24  # hours
LEAST_SIZE = 0.02
_MARGIN = 12  # hours


def undo(
    counts: np.ndarray, found: list[Finding], days: LocalDays
) -> tuple[np.ndarray, np.ndarray]:
    """Return [T, N] `counts` without the faults, and [T, N] the steps that were divided out.

    A short fault is left out. So are the first days of a long one, whose rest is turned back,
    since the counter must go on vouching for others. Most counters always stay, since the
    majority is the only reference: the weaker findings then wait.
    """
    trusted, steps = counts.copy(), np.ones_like(counts)
    spare = np.maximum((~np.isnan(counts)).sum(axis=1) // 2, 1)
    hidden = np.zeros(counts.shape, bool)
    for one in sorted(found, key=lambda one: -one.strength):
        is_long = one.length > 24 * LONGEST or one.stop == len(counts)
        stop = one.start + _AFTER_STEP if is_long and one.kind != "fade" else one.stop + _MARGIN
        if is_long and one.kind == "fade":
            stop = one.start + one.lag
        rows = slice(max(one.start - _MARGIN, 0), stop)
        if (spare[rows] <= 0).mean() > 0.5:
            continue
        spare[rows] -= ~hidden[rows, one.counter]
        hidden[rows, one.counter] = True
        if is_long:
            _turn_back(one, counts, trusted, steps, days)
    return np.where(hidden, np.nan, trusted / steps), steps


def _turn_back(
    one: Finding, counts: np.ndarray, trusted: np.ndarray, steps: np.ndarray, days: LocalDays
) -> None:
    own, size = trusted[one.rows, one.counter], max(one.size, LEAST_SIZE)
    if one.kind == "swap":
        own[:] = counts[one.rows, one.other]
    elif one.kind == "clock":
        own[:] = np.roll(own, -one.lag)
    elif one.kind == "fade":
        steps[one.rows, one.counter] *= np.interp(np.arange(len(own)), [0, one.lag], [1, size])
    elif one.kind in ("level", "direction"):
        steps[one.rows, one.counter] *= size
    elif one.hours and (one.stop < len(counts) or not 0.6 < size < 1.7):
        own[np.isin(days.hour[one.rows], one.hours)] /= size
