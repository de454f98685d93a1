"""Makes one finding of one fault: its parts, its echoes, and the step that ends it."""

from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from pedtwin.findings.kinds import Finding
from pedtwin.findings.search import LONGEST

_FAMILY = {"level": 0, "direction": 0, "fade": 0, "blind": 1, "phantom": 1, "clock": 2, "swap": 3}
_SIZED = ("level", "direction", "blind", "phantom")
_BREAK = {"dropouts": 7 * 24, "blind": 4 * 24, "phantom": 4 * 24, "clock": 4 * 24}  # hours
_LEAST_SIZE = 0.05
_CLEAR = 8.0
_LEFT_OVER = 0.35  # of the larger of two steps that undo each other
_TOGETHER = 48  # hours


def merge_parts(found: list[Finding], rows: int) -> list[Finding]:
    """Let each finding take in the weaker ones of its counter that tell of the same days."""
    kept = []
    for own in _by_counter(found):
        whole: list[Finding] = []
        for one in sorted(own, key=lambda one: -one.strength):
            for index, other in enumerate(whole):
                if continues(one, other, rows):
                    start, stop = min(one.start, other.start), max(one.stop, other.stop)
                    whole[index] = replace(other, start=start, stop=stop)
                    break
                if _echoes(one, other, rows):
                    break
            else:
                whole.append(one)
        kept += whole
    return kept


def continues(one: Finding, other: Finding, rows: int) -> bool:
    """Tell whether two findings are the same fault, with hardly a break between them."""
    apart = max(one.start, other.start) - min(one.stop, other.stop)
    if (
        one.kind != other.kind
        or one.kind == "fade"
        or (one.lag, one.other) != (other.lag, other.other)
    ):
        return False
    if rows in (one.stop, other.stop) and apart < -_TOGETHER and one.kind == "level":
        return False  # a step upon a step
    there, again = np.log(np.maximum([one.size, other.size], _LEAST_SIZE))
    alike = abs(there - again) < 0.6 * max(abs(there), abs(again)) or one.kind not in _SIZED
    return apart <= _BREAK.get(one.kind, _TOGETHER) and alike and _share_hours(one, other)


def _echoes(weak: Finding, strong: Finding, rows: int) -> bool:
    """Tell whether `weak` lies mostly within a short finding, or begins at an end of any."""
    if strong.stop < rows and strong.length <= 24 * LONGEST:
        if weak.stop == rows:
            return strong.start - _TOGETHER <= weak.start < strong.stop - _TOGETHER
        return 2 * weak.shared_rows(strong) > min(weak.length, strong.length)
    fading = strong.lag * (strong.kind == "fade")
    return (
        -2 * _TOGETHER <= weak.start - strong.start <= 2 * _TOGETHER + fading
        and weak.stop > strong.start + _TOGETHER
    )


def close_steps(found: list[Finding], rows: int) -> list[Finding]:
    """End each lasting fault at the step that undoes it, taking the nearest pairs first."""
    joined = [one for one in found if one.stop < rows]
    for own in _by_counter([one for one in found if one.stop == rows]):
        pairs = [(a, b) for a in own for b in own if a.start < b.start and undoes(b, a)]
        for first, later in sorted(pairs, key=lambda pair: pair[1].start - pair[0].start):
            if first in own and later in own:
                own = [one for one in own if one not in (first, later)]
                strength = float(np.hypot(first.strength, later.strength))
                joined.append(replace(first, stop=later.start, strength=strength))
        joined += own
    return joined


def _by_counter(found: list[Finding]) -> list[list[Finding]]:
    column = attrgetter("counter")
    return [list(own) for _, own in groupby(sorted(found, key=column), column)]


def _share_hours(one: Finding, other: Finding) -> bool:
    return 2 * len({*one.hours} & {*other.hours}) >= min(len(one.hours), len(other.hours))


def undoes(later: Finding, first: Finding) -> bool:
    """Tell whether one lasting change is the way back from another."""
    if _FAMILY.get(first.kind, -1) != _FAMILY.get(later.kind) or later.kind == "fade":
        return False
    if first.kind in ("clock", "swap"):
        return later.lag == -first.lag and later.other == first.other
    # Months apart, two changes may cancel by chance, and a doubtful one must not hide a clear one.
    weaker, stronger = sorted([first.strength, later.strength])
    if later.start - first.start > 24 * LONGEST and weaker < min(stronger / 2, _CLEAR):
        return False
    there, back = np.log(np.maximum([first.size, later.size], _LEAST_SIZE))
    left_over = abs(there + back) / max(abs(there), abs(back))
    return left_over < _LEFT_OVER and _share_hours(first, later)
