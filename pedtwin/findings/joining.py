"""Tells whether a new change is an earlier fault going on, or its way back."""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled
from pedtwin.faults import Fault, Readings
from pedtwin.faults.stretch import OFFSET

_PAUSE = 4 * 24  # hours for which one fault may seem to be over
_ALIKE = 0.6  # of the larger of two effects, by which they may differ
_LEFT_OVER = 0.35  # of the larger of two steps that undo each other
_MONTHS = 56 * 24  # hours
_CLEAR = 8.0  # a strength


def continues(later: Fault, first: Fault, usual: Readings) -> bool:
    """Tell whether two findings are one fault. `usual` has their counter's usual counts alone."""
    if later.start - first.stop > _PAUSE:
        return False
    there, again = _effect(first, usual), _effect(later, usual)
    largest = max(abs(there).sum(), abs(again).sum())
    # Where a fault's hours are scattered, they are never the same twice.
    return abs(there - again).sum() < _ALIKE * largest or (
        later.kind == first.kind and not there[-24:].any()
    )


def undoes(later: Fault, first: Fault, usual: Readings) -> bool:
    """Tell whether one lasting change is the way back from another."""
    # Months apart, two changes may cancel by chance, and a doubtful one must not hide a clear one.
    weaker, stronger = sorted([first.strength, later.strength])
    if later.start - first.start > _MONTHS and weaker < min(stronger / 2, _CLEAR):
        return False
    there, back = _effect(first, usual), _effect(later, usual)
    return abs(there + back).sum() < _LEFT_OVER * max(abs(there).sum(), abs(back).sum())


def _effect(fault: Fault, usual: Readings) -> np.ndarray:
    """Return [T] what the fault would do to the logs of the usual counts, weighed by their size."""
    counts = usual.counts[:, 0]
    faulty = replace(fault, counter=0, start=0, stop=len(counts)).apply(usual)
    return filled(np.log((faulty + OFFSET) / (counts + OFFSET)) * np.sqrt(counts))
