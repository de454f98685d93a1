"""Two counters that report each other's counts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, sum_ratio
from pedtwin.auditing.diagnosis import best_fit
from pedtwin.faults import Fault, Swap
from pedtwin.faults.stretch import Stretch

_TOGETHER = 72  # hours by which the two findings' ends may differ
_LEAST_HOURS = 48
_COMPARED = 14 * 24  # hours of a lasting swap, which are set against as many before it
_MOST_OFF = np.log(1.4)  # between what one counter reports and what was expected of the other


def with_swaps(
    found: list[Fault], expected: np.ndarray, stretch: Callable[[int, int, int], Stretch]
) -> list[Fault]:
    """Replace two findings of the same days by a swap, where that explains both counters better.

    Args:
        expected: [T, N]. In a swap's hours it is changed to what the other counter reported.
        stretch: Returns the stretch of a counter from one row up to another.
    """
    long = [fault for fault in found if fault.length >= _LEAST_HOURS]
    long.sort(key=lambda fault: fault.start)
    stops = [_end_of_run(fault, long[index:]) for index, fault in enumerate(long)]
    swaps: list[Fault] = []
    for index, first in enumerate(long):
        for second, last in zip(long[index + 1 :], stops[index + 1 :], strict=True):
            if second.start > first.start + _TOGETHER:
                break
            start, stop = second.start, min(stops[index], last)
            if (
                first.counter == second.counter
                or abs(stops[index] - last) > _TOGETHER
                or stop - start < _LEAST_HOURS
                or any(_is_within(fault, swaps) for fault in (first, second))
            ):
                continue
            pair = [stretch(fault.counter, start, stop) for fault in (first, second)]
            if _have_swapped(pair):
                strength = max(first.strength, second.strength)
                for side, other in pair, pair[::-1]:
                    swaps.append(Swap(*side.place, strength, side.size, other=other.counter))
                    rows = expected[start:stop, side.counter]
                    rows[:] = filled(other.counts, rows)
    return swaps + [fault for fault in found if not _is_within(fault, swaps)]


def _end_of_run(fault: Fault, later: list[Fault]) -> int:
    """Return where the counter's findings that follow one another from `fault` come to an end."""
    stop = fault.stop
    for other in later:
        if other.start > stop + _TOGETHER:
            break
        if other.counter == fault.counter:
            stop = max(stop, other.stop)
    return stop


def _is_within(fault: Fault, swaps: list[Fault]) -> bool:
    return any(swap.counter == fault.counter and swap.shared_rows(fault) for swap in swaps)


def _have_swapped(pair: list[Stretch]) -> bool:
    if any(side.reported.is_daily(side.counter, slice(side.start, side.stop)) for side in pair):
        return False  # only the hours can tell a swap from two faults
    if pair[0].lasts and pair[0].start >= _COMPARED:
        pair = [_against_the_weeks_before(stretch, pair) for stretch in pair]
    for side, other in pair, pair[::-1]:
        if not abs(np.log(sum_ratio(side.counts, other.usual) + 1e-9)) < _MOST_OFF:
            return False
    swapped = sum(
        side.misfit(Swap(*side.place, other=other.counter)) for side, other in (pair, pair[::-1])
    )
    return swapped < sum(stretch.misfit(best_fit(stretch)) for stretch in pair)


def _against_the_weeks_before(stretch: Stretch, pair: list[Stretch]) -> Stretch:
    """Return `stretch` set against the weeks before it, since expected counts follow a change."""
    columns = [side.counter for side in pair]
    reported = replace(stretch.reported, counts=stretch.reported.counts[:, columns], daily=None)
    earlier = np.roll(stretch.expected.counts[:, columns], _COMPARED, axis=0)
    rows = slice(stretch.start, min(stretch.start + _COMPARED, stretch.stop))
    noise = stretch.scatter, stretch.day_noise + 0.01, stretch.level_noise + 0.01
    return Stretch(
        reported, replace(reported, counts=earlier), columns.index(stretch.counter), rows, *noise
    )
