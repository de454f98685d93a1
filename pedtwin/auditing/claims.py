"""Turns a counter's changes, which may tell of the same days, into faults that do not overlap."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from pedtwin._core.robust import runs
from pedtwin.auditing.diagnosis import diagnose
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.timeline import bar_of
from pedtwin.auditing.tuning import Tuning
from pedtwin.faults import Clock, Direction, Fault, Readings
from pedtwin.faults.hours import DailyHours
from pedtwin.faults.scaling import Scaling
from pedtwin.faults.stretch import Stretch

CLEAR = 5.0
"""The strength from which a change is hardly in doubt."""

_PLAIN = 7.0  # the strength from which a change is diagnosed before any has claimed its hours
_LARGE = 0.25  # a change of the log level
_CROWD_DAYS = 2  # a change that brief is a fault only if it is a large fall
_KEPT = 0.9  # of the least strength, which must be left once the hours have been looked at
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
    """Diagnose `changes` in the rows [T] that are `free`, and let the most trusted claim them.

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
            share = (rows[1] - rows[0]) / (stop - start)
            least_days = 3 if _is_large(change, change.strength) else 14
            if share <= 0 or (claimed and share < 0.5 and rows[1] - rows[0] < 24 * least_days):
                continue
            own, room = stretch(counter, *rows), slice(first, last)
            fault = diagnose(own, change.strength, room, change.size != 0, beside=beside)
            least = _KEPT * tuning.least_strength
            if fault and fault.strength >= least * bar_of(fault.length / 24):
                yield fault

    # The hours can only weaken a change, so it waits its turn again once they have been looked at.
    queue = [
        (-np.inf if change.strength >= _PLAIN else -_trust(change, change.strength), index)
        for index, change in enumerate(changes)
        if change.days > _CROWD_DAYS or change.size <= -_LARGE
    ]
    heapq.heapify(queue)
    diagnosed: dict[int, list[Fault]] = {}
    while queue:
        change = changes[index := heapq.heappop(queue)[1]]
        if index not in diagnosed:
            if tried[change.start : change.stop].mean() > 0.8 and change.strength < CLEAR:
                continue  # another feature told of the same days
            tried[change.start : change.stop] = True
            diagnosed[index] = faults = list(faults_of(change))
            if faults:
                best = max(faults, key=lambda fault: fault.strength)
                # A wrong clock can tell of a wrong level too, and so may interrupt a fault of it.
                interrupts = isinstance(best, Clock) and not change.size and best.strength >= _PLAIN
                trust = 1e4 * best.strength if interrupts else _trust(change, best.strength)
                heapq.heappush(queue, (-trust, index))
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


def _trust(change: Change, strength: float) -> float:
    """A fault of the level often bends the day as well, and the level then dates it best."""
    return strength * (100 if _is_large(change, strength) else 1.5 if change.size else 1)


def _is_large(change: Change, strength: float) -> bool:
    return abs(change.size) >= _LARGE and strength >= CLEAR


def _without_pauses(found: list[Fault], free: np.ndarray, stretch: Stretches) -> list[Fault]:
    """Make one fault of those that tell the same story, with a few days at most between them."""
    whole: list[Fault] = []
    for fault in found:
        joined = whole and _joined(whole[-1], fault, free, stretch)
        whole[len(whole) - bool(joined) :] = [joined or fault]
    return whole


def _joined(last: Fault, fault: Fault, free: np.ndarray, stretch: Stretches) -> Fault | None:
    pause = slice(last.stop, fault.start)
    if fault.start - last.stop > _PAUSE or not free[pause].all():
        return None
    both = stretch(fault.counter, last.start, fault.stop)
    of_level = all(isinstance(one, Scaling | Direction) for one in (last, fault))
    if of_level:
        # Days at the normal end a fault of the level, so the pause must have next to no readings.
        sizes = np.log(np.maximum([last.size, fault.size], 0.05))
        is_one = abs(sizes[0] - sizes[1]) < min(_ONE_SIZE, abs(sizes).min() / 2)
        is_one &= np.isfinite(both.reported.counts[pause, fault.counter]).sum() <= 24
    elif isinstance(last, DailyHours) and isinstance(fault, DailyHours):
        hours = set(last.hours), set(fault.hours)
        is_one = 2 * len(hours[0] & hours[1]) >= len(hours[0] | hours[1])
    else:
        is_one = True
    is_one &= of_level or last.kind == fault.kind
    strength = max(last.strength, fault.strength)
    joined = diagnose(both, strength, slice(last.start, fault.stop), of_level) if is_one else None
    is_like = joined and (of_level or joined.kind == fault.kind)
    return joined if joined and is_like and joined.strength > 0.8 * strength else None
