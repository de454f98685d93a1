"""Turns hourly evidence for a fault into the spells in which it holds."""

import numpy as np


def best_spells(evidence: np.ndarray, cost: float) -> list[tuple[int, int]]:
    """Return the start and stop of the spells that hold most evidence, at `cost` for each spell.

    This is the Viterbi path over two states. `evidence` [T] is the log likelihood ratio of the
    fault to soundness. A spell is a rise of its running sum by `cost`, which ends at a fall by as
    much. It begins and ends on an hour that speaks for it.
    """
    height = np.concatenate([[0.0], np.cumsum(evidence, dtype=float)])
    if (height - np.minimum.accumulate(height)).max() < cost:
        return []
    # Only where the sum turns can a spell begin or end.
    turns = np.flatnonzero(np.diff(evidence > 0, prepend=False, append=False))
    spells = []
    start, stop, low, high = 0, None, np.inf, -np.inf
    for row, level in zip(turns.tolist(), height[turns].tolist(), strict=True):
        if stop is None:
            if level <= low:
                start, low = row, level
            elif level - low >= cost:
                stop, high = row, level
        elif level > high:
            stop, high = row, level
        elif high - level >= cost:
            spells.append((start, stop))
            start, stop, low = row, None, level
    return spells if stop is None else [*spells, (start, stop)]


def snapped(
    spell: tuple[int, int], evidence: np.ndarray, marks: np.ndarray, slack: float
) -> tuple[int, int]:
    """Move each end of `spell` to a row of `marks` beside it, if that gives up under `slack`.

    `marks` is sorted, and includes 0 and T.
    """
    ends = []
    for end, inwards in zip(spell, (1, -1), strict=True):
        beside = marks[np.searchsorted(marks, end, "right") - 1], marks[np.searchsorted(marks, end)]
        given_up = [
            inwards * np.sign(mark - end) * evidence[min(mark, end) : max(mark, end)].sum()
            for mark in beside
        ]
        ends.append(int(beside[np.argmin(given_up)]) if min(given_up) < slack else end)
    return (ends[0], ends[1]) if ends[0] < ends[1] else spell
