"""Makes one finding of one fault: a step and its return, or two counters that changed places."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from pedtwin.findings.days import LocalDays
from pedtwin.findings.kinds import Finding
from pedtwin.findings.robust import filled, mean, median

_FAMILY = {"level": 0, "direction": 0, "fade": 0, "blind": 1, "phantom": 1, "clock": 2, "swap": 3}
_LEFT_OVER = 0.4  # of the larger of two steps that undo each other
_TOGETHER = 48  # hours between the starts of a swap's two halves
_PROFILE_DAYS = 14
_SWAP_FIT = 0.45  # of the distance from a counter's own profile


def close_steps(found: list[Finding], rows: int) -> list[Finding]:
    """End each lasting fault at the later step that undoes it."""
    joined = [one for one in found if one.stop < rows]
    lasting = sorted((f for f in found if f.stop == rows), key=lambda f: (f.counter, f.start))
    for _, own in groupby(lasting, lambda one: one.counter):
        still: list[Finding] = []
        for one in own:
            alike = [f for f in still if _FAMILY.get(f.kind, -1) == _FAMILY.get(one.kind)]
            if alike and _undoes(one, last := alike[-1]):
                still.remove(last)
                strength = float(np.hypot(last.strength, one.strength))
                joined.append(replace(last, stop=one.start, strength=strength))
            else:
                still.append(one)
        joined += still
    return joined


def _undoes(later: Finding, first: Finding) -> bool:
    if first.kind in ("clock", "swap"):
        return later.lag == -first.lag and later.other == first.other
    if first.hours and 2 * len({*first.hours} & {*later.hours}) < len(first.hours):
        return False
    there, back = np.log(np.maximum([first.size, later.size], 0.02))
    return later.kind != "fade" and abs(there + back) < _LEFT_OVER * max(abs(there), abs(back))


def name_swaps(found: list[Finding], counts: np.ndarray, days: LocalDays) -> list[Finding]:
    """Rename two findings that begin together, if each counter takes on the other's day.

    Args:
        counts: [D, 24, N].
    """
    found = sorted(found, key=lambda one: -one.strength)
    starts = np.array([one.start for one in found])
    columns = np.array([one.counter for one in found], int)
    free = np.array([one.length >= _TOGETHER and one.kind != "dropouts" for one in found], bool)
    for index, one in enumerate(found):
        near = np.flatnonzero(
            free & (abs(starts - one.start) <= _TOGETHER) & (columns != one.counter)
        )
        if not free[index] or not len(near):
            continue
        first = days.day[one.start] + 1
        inside = np.arange(first, min(days.day[one.stop - 1], first + _PROFILE_DAYS))
        earlier = (inside[:, None] - [_PROFILE_DAYS + 7, _PROFILE_DAYS]).ravel()
        earlier = np.where(earlier < 0, earlier + 7 * ((first - 2 - earlier) // 7), earlier)
        both = np.r_[one.counter, columns[near]]
        now, then = (
            np.log(mean(counts[np.ix_(chosen[chosen >= 0], np.arange(24), both)]) + 5)
            for chosen in (inside, earlier)
        )
        if len(both) > 4:
            then += filled(median(now - then, axis=1))[:, None]
        stayed = mean(abs(now - then))
        crossed = mean(abs(now[:, :1] - then[:, 1:])), mean(abs(now[:, 1:] - then[:, :1]))
        fit = filled(
            np.maximum(crossed[0] / (stayed[0] + 1e-6), crossed[1] / (stayed[1:] + 1e-6)), 1
        )
        if fit.min() < _SWAP_FIT:
            partner = int(near[fit.argmin()])
            size = float(np.exp(mean(now - then)[0]))
            swap = Finding(one.counter, "swap", one.start, one.stop, one.strength, size)
            found[index] = replace(swap, other=found[partner].counter)
            found[partner] = replace(
                swap, counter=found[partner].counter, other=one.counter, size=1 / size
            )
            free[[index, partner]] = False
    return found
