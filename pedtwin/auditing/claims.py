"""Turns a counter's changes, several of which may cover the same days, into disjoint faults."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from pedtwin._core.robust import runs
from pedtwin.auditing.diagnosis import diagnose
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.timeline import threshold_factor
from pedtwin.auditing.tuning import Tuning
from pedtwin.faults import Clock, Direction, Fault, Readings
from pedtwin.faults.hours import DailyHours
from pedtwin.faults.scaling import Scaling
from pedtwin.faults.stretch import Stretch

CLEAR = 5.0
"""A change of this strength or more is almost surely real."""

_PLAIN = 7.0  # the strength from which a change is diagnosed before any has claimed its hours
_LARGE = 0.25  # a change of the log level
_CROWD_DAYS = 2  # a change that brief is a fault only if it is a large fall
_KEPT = 0.9  # the share of the least strength that a change must keep after its diagnosis
_PAUSE = 4 * 24  # hours between two parts of one fault
_ONE_SIZE = 0.2  # the logs by which two parts of one fault of the level may differ

Stretches = Callable[[int, int, int], Stretch]
"""Returns the stretch of a counter from one row up to another."""


def settle_claims(
    counter: int,
    changes: list[Change],
    free: np.ndarray,
    usable: Readings,
    stretch: Stretches,
    tuning: Tuning,
) -> list[Fault]:
    """Diagnose `changes` in the rows that [T] `free` marks. The highest priority claims a row.

    A change of a day's form has a `size` of 0.
    """
    found: list[Fault] = []
    days = usable.days
    readings = np.flatnonzero(~np.isnan(usable.counts[:, counter]))
    tried = np.zeros(len(days.dates), bool)

    def faults_of(change: Change) -> Iterator[Fault]:
        start, stop = days.row(change.start), days.row(change.stop)
        if stop + 24 > readings[-1] >= len(free) - 48:
            stop = len(free)  # the last day may be too short to have been judged
        beside = _level_on(change.start - 2, changes), _level_on(change.stop + 1, changes)
        claimed = any(min(fault.stop, stop) > max(fault.start, start) for fault in found)
        for first, last in runs(free).tolist():
            rows = max(first, start), min(last, stop)
            hours = rows[1] - rows[0]
            share = hours / (stop - start)
            least_days = 3 if _is_large(change, change.strength) else 14
            is_leftover = claimed and share < 0.5 and hours < 24 * least_days
            if share <= 0 or is_leftover:
                continue
            part = stretch(counter, *rows)
            room = slice(first, last)
            fault = diagnose(part, change.strength, room, change.size != 0, beside=beside)
            least = _KEPT * tuning.least_strength
            if fault and fault.strength >= least * threshold_factor(fault.length / 24):
                yield fault

    # A diagnosis can only weaken a change, so a diagnosed change goes back into the queue.
    queue = [
        (-np.inf if change.strength >= _PLAIN else -_priority(change, change.strength), index)
        for index, change in enumerate(changes)
        if change.days > _CROWD_DAYS or change.size <= -_LARGE
    ]
    heapq.heapify(queue)
    diagnosed: dict[int, list[Fault]] = {}
    while queue:
        _, index = heapq.heappop(queue)
        change = changes[index]
        if index not in diagnosed:
            if tried[change.start : change.stop].mean() > 0.8 and change.strength < CLEAR:
                continue  # a change of another feature has covered these days
            tried[change.start : change.stop] = True
            diagnosed[index] = faults = list(faults_of(change))
            if faults:
                best = max(faults, key=lambda fault: fault.strength)
                # A clock fault can include a factor, so it may interrupt a fault of the level.
                interrupts = isinstance(best, Clock) and not change.size and best.strength >= _PLAIN
                priority = 1e4 * best.strength if interrupts else _priority(change, best.strength)
                heapq.heappush(queue, (-priority, index))
            continue
        faults = diagnosed[index]
        if not all(free[fault.rows].all() for fault in faults):
            faults = list(faults_of(change))
        for fault in faults:
            free[fault.rows] = False
            found.append(fault)
    return _without_pauses(sorted(found, key=lambda fault: fault.start), free, stretch)


def _level_on(day: int, changes: list[Change]) -> float:
    """Return reported over expected on `day`, if one of `changes` has it far from the normal."""
    sizes = [c.size for c in changes if c.start <= day < c.stop and _is_large(c, c.strength)]
    return float(np.exp(sum(sizes)))


def _priority(change: Change, strength: float) -> float:
    """Rank changes of the level first. They often change a day's shape too, and date it best."""
    if _is_large(change, strength):
        return strength * 100
    return strength * 1.5 if change.size else strength


def _is_large(change: Change, strength: float) -> bool:
    return abs(change.size) >= _LARGE and strength >= CLEAR


def _without_pauses(found: list[Fault], free: np.ndarray, stretch: Stretches) -> list[Fault]:
    """Join consecutive faults that are alike and at most a few days apart."""
    whole: list[Fault] = []
    for fault in found:
        if whole and (joined := _joined(whole[-1], fault, free, stretch)):
            whole[-1] = joined
        else:
            whole.append(fault)
    return whole


def _joined(last: Fault, fault: Fault, free: np.ndarray, stretch: Stretches) -> Fault | None:
    """Return one fault for the hours of both, or None if they are separate faults."""
    pause = slice(last.stop, fault.start)
    if fault.start - last.stop > _PAUSE or not free[pause].all():
        return None
    both = stretch(fault.counter, last.start, fault.stop)
    of_level = all(isinstance(part, Scaling | Direction) for part in (last, fault))
    if of_level:
        # Days at the normal end a fault of the level, so the pause must have next to no readings.
        sizes = np.log(np.maximum([last.size, fault.size], 0.05))
        is_same = abs(sizes[0] - sizes[1]) < min(_ONE_SIZE, abs(sizes).min() / 2)
        is_same &= np.isfinite(both.reported.counts[pause, fault.counter]).sum() <= 24
    elif isinstance(last, DailyHours) and isinstance(fault, DailyHours):
        hours = set(last.hours), set(fault.hours)
        is_same = 2 * len(hours[0] & hours[1]) >= len(hours[0] | hours[1])
    else:
        is_same = True
    if not (is_same and (of_level or last.kind == fault.kind)):
        return None
    strength = max(last.strength, fault.strength)
    joined = diagnose(both, strength, slice(last.start, fault.stop), of_level)
    if joined is None or not (of_level or joined.kind == fault.kind):
        return None
    return joined if joined.strength > 0.8 * strength else None
