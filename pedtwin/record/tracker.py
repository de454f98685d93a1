"""Decides which of a record's findings stay as they are, and which a new analysis replaces.

A finding is settled, and never changes, unless it began in the last months, reaches into the last
weeks, or covers counts that have been corrected. The others are found afresh, and keep their ids.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pedtwin.auditing.table import is_break, stop_of
from pedtwin.faults import Fault, Gap, Level, Readings
from pedtwin.faults.scaling import Scaling

_DAY = 24
_BRIEF_GAP = 14 * _DAY  # a shorter gap may lie within another fault
_SAME_STEP = 45 * _DAY  # by which two analyses may differ on the start of one slow change
_LATE_BREAK = 365 * _DAY  # a mild break takes months to show, and is still listed then
_LEAST_PART = 7 * _DAY
_LEAST_SHARED = 0.3  # of the hours of two findings, for them to be one


@dataclass(frozen=True)
class Tracked:
    """A record's findings after an analysis.

    Attributes:
        settled: Those that stay as they were, by id.
        revised: Those that take the place of an earlier one, by its id. They may equal it.
        opened: Those that are new.
    """

    settled: dict[int, Fault]
    revised: dict[int, Fault]
    opened: list[Fault]


def track(
    earlier: Mapping[int, Fault],
    withdrawn: Mapping[int, Fault],
    fresh: list[Fault],
    unsettled: np.ndarray,
    reopened: np.ndarray,
    readings: Readings,
    expected: np.ndarray,
) -> Tracked:
    """Join the record's `earlier` findings, by id, with those of a `fresh` analysis.

    Args:
        earlier: One that lasted runs to the end of `readings`.
        withdrawn: Those of earlier updates. One that comes back gets its id again.
        unsettled: [T, N] the hours that may be judged anew.
        reopened: [T, N] those of them that also unsettle a finding which began before.
        expected: [T, N] of the fresh analysis.
    """
    old: dict[int, dict[int, Fault]] = defaultdict(dict)
    new: dict[int, list[Fault]] = defaultdict(list)
    for number, fault in earlier.items():
        old[fault.counter][number] = fault
    for fault in fresh:
        new[fault.counter].append(fault)
    tracked = Tracked({}, {}, [])
    for counter in sorted({*old, *new}):
        hours = unsettled[:, counter]
        settled, revisable = {}, {}
        for number, fault in old[counter].items():
            begins_unsettled = hours[fault.start : fault.start + 1].any()
            if begins_unsettled or _touches(fault, reopened[:, counter]):
                revisable[number] = fault
            else:
                settled[number] = fault
        taken: list[Fault] = []
        for fault in new[counter]:
            if _should_list(fault, hours, settled, revisable):
                taken += _unsettled_parts(fault, settled, hours, readings, expected[:, counter])
        _run_to_next_break(settled, taken, len(hours))
        tracked.settled.update(settled)
        gone = {n: fault for n, fault in withdrawn.items() if fault.counter == counter}
        for holders in revisable, gone:
            taken = _pass_on_ids(holders, taken, tracked.revised)
        tracked.opened.extend(taken)
    return tracked


def _touches(fault: Fault, hours: np.ndarray) -> bool:
    """Tell whether a fault has any of the [T] marked `hours`."""
    return bool(hours[fault.start : stop_of(fault)].any())


def _should_list(
    fault: Fault, hours: np.ndarray, settled: dict[int, Fault], revisable: dict[int, Fault]
) -> bool:
    """Tell whether to list a fresh finding.

    If it shows that a settled break was a fault after all, that break moves to `revisable`.
    """
    known = [n for n, other in settled.items() if is_break(other) and _is_same_step(fault, other)]
    if is_break(fault):
        is_late = hours[fault.start :].any() and fault.start >= len(hours) - _LATE_BREAK
        was_a_fault = any(_is_same_step(fault, other) for other in revisable.values())
        return _touches(fault, hours) or ((is_late or was_a_fault) and not known)
    if not _touches(fault, hours):
        return False
    is_listed = any(
        not is_break(other) and _is_same_step(fault, other) for other in revisable.values()
    )
    if known and fault.length > _SAME_STEP and not is_listed:
        if fault.stop == len(hours):
            return False  # the same lasting change, by another name
        revisable[known[0]] = settled.pop(known[0])
    return True


def _is_same_step(first: Fault, second: Fault) -> bool:
    is_near = abs(first.start - second.start) <= _SAME_STEP
    return is_near and not (first.exact or second.exact) and (first.size > 1) == (second.size > 1)


def _unsettled_parts(
    fault: Fault,
    settled: Mapping[int, Fault],
    hours: np.ndarray,
    readings: Readings,
    expected: np.ndarray,
) -> Iterator[Fault]:
    """Yield the unsettled parts of a fresh finding that no settled one has."""
    free = np.ones(len(hours), bool)
    for other in settled.values():
        if fault.shared_rows(other) and not _may_overlap(fault, other):
            free[other.rows] = False
    if free[fault.rows].all():
        yield fault
        return
    for part in fault.parts_within(free):
        stop = part.stop
        if isinstance(fault, Scaling):  # its kind depends on where it begins and ends
            part = Level(part.counter, part.start, stop, part.strength)
        part = replace(part, size=part.measure(readings, expected))
        # Two analyses differ a little on a fault's ends, so a short remainder is dropped.
        is_more = part.exact or part.length >= _LEAST_PART or stop == len(hours)
        if is_more and hours[part.rows].any() and part.touched(readings).any():
            yield part.until(stop, lasts=stop == len(hours))


def _may_overlap(first: Fault, second: Fault) -> bool:
    def is_within(gap: Fault, fault: Fault) -> bool:
        return isinstance(gap, Gap) and gap.length < _BRIEF_GAP and not isinstance(fault, Gap)

    return (
        is_break(first) or is_break(second) or is_within(first, second) or is_within(second, first)
    )


def _run_to_next_break(settled: dict[int, Fault], taken: list[Fault], end: int) -> None:
    """Make each break's row end where the next begins, in place."""
    starts = sorted({fault.start for fault in (*settled.values(), *taken) if is_break(fault)})
    stops = dict(pairwise([*starts, end]))

    def mended(fault: Fault) -> Fault:
        return replace(fault, stop=stops[fault.start]) if is_break(fault) else fault

    settled.update({number: mended(fault) for number, fault in settled.items()})
    taken[:] = map(mended, taken)


def _pass_on_ids(
    revisable: dict[int, Fault], taken: list[Fault], revised: dict[int, Fault]
) -> list[Fault]:
    """Give each earlier id to the most similar fresh finding, and return those that get none."""
    pairs = [
        (-likeness, number, place)
        for number, old in revisable.items()
        for place, new in enumerate(taken)
        if (likeness := _likeness(old, new)) >= _LEAST_SHARED
    ]
    free = dict(enumerate(taken))
    for _, number, place in sorted(pairs):
        if number not in revised and place in free:
            revised[number] = free.pop(place)
    return list(free.values())


def _likeness(old: Fault, new: Fault) -> float:
    """Return the share of their hours that both have, and 1 more if they begin on one day."""
    shared = old.shared_rows(new)
    if not shared:
        return 0
    if old.kind != new.kind and (isinstance(old, Gap) or isinstance(new, Gap)):
        return 0
    if isinstance(old, Scaling) and isinstance(new, Scaling) and (old.size > 1) != (new.size > 1):
        return 0
    overlap = shared / (old.length + new.length - shared)
    return overlap + 1 if abs(old.start - new.start) <= _DAY else overlap
