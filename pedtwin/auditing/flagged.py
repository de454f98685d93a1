"""Turns the guard's flags into findings, unless another finding already covers those hours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import filled, runs, sum_ratio
from pedtwin.auditing.assurance import Calendar
from pedtwin.auditing.guard import OFFSET, Guard
from pedtwin.auditing.table import is_break
from pedtwin.faults import Fault, Implausible, Readings

_LEARNT_FROM = 26 * WEEK_HOURS  # the guard has long forgotten what came before
_RELEARNING = 8 * WEEK_HOURS  # after a fault, in which the guard still expects it
_FAR = 2.0  # allowances, by which an hour must be off to lengthen a finding
_STRENGTH = 6.0  # at the guard's limit


def flagged_weeks(
    guard: Guard,
    readings: Readings,
    expected: np.ndarray,
    known: Sequence[Fault],
    since: int,
    timezone: str,
    holidays: str | None,
) -> list[Fault]:
    """Return a finding for each flag from the row `since` on that the `known` ones leave open.

    Args:
        expected: [T, N] the audit's. The guard learns a fault and then flags the recovery, so
            after a finding or a flag an hour passes if it is near to either expectation.
    """
    if since >= len(readings.counts):
        return []
    first = max(since - _LEARNT_FROM, 0)
    counts = readings.counts[first:]
    calendar = Calendar.of(readings.days.times[first:], timezone, holidays)
    checks, _ = guard(counts, calendar.slot, calendar.ordinary, guard.blank(counts.shape[1]))

    found: list[Fault] = []
    for counter in np.flatnonzero(checks.flagged[since - first :].any(axis=0)).tolist():
        covered, after = _covered_and_following(known, counter, len(readings.counts))[:, first:]
        reported, normal = counts[:, counter], checks.expected[:, counter]
        deviation = filled(reported - normal)
        from_audit = filled(reported - expected[first:, counter])
        # What the guard learns from a flagged hour comes back a week later.
        recently_flagged = _sums(checks.flagged[:, counter], _RELEARNING) > 0.5
        after[WEEK_HOURS:] |= recently_flagged[:-WEEK_HOURS]
        is_nearer = after & (abs(from_audit) < abs(deviation))
        deviation = np.where(covered, 0, np.where(is_nearer, from_audit, deviation))
        ratios = _ratios(guard, deviation, checks.usual[:, counter])
        ratios[: since - first] = 0
        # The guard gives a window's allowance, which is shared out by the expected counts.
        weight = filled(normal) + OFFSET
        allowance = weight * filled(checks.usual[:, counter] / _sums(weight, guard.window))
        excess = abs(deviation) - _FAR * allowance
        for start, stop, ratio in _stretches(ratios, excess, covered, guard.window):
            fault = Implausible(counter, first + start, first + stop, _STRENGTH * ratio)
            usual = expected[fault.rows, counter]
            distance = sum_ratio(abs(fault.counts_in(readings) - usual), usual)
            size = fault.measure(readings, expected[:, counter])
            found.append(replace(fault, size=size, distance=float(filled(np.array(distance)))))
    return found


def _covered_and_following(known: Sequence[Fault], counter: int, rows: int) -> np.ndarray:
    """Mark [2, T] the hours of a counter's faults, and those that follow a fault or a break."""
    marks = np.zeros((2, rows), bool)
    for fault in known:
        if fault.counter == counter:
            end = fault.start if is_break(fault) else fault.stop
            marks[0, fault.start : end] = True
            marks[1, end : end + _RELEARNING] |= fault.length >= 24
    return marks


def _sums(values: np.ndarray, window: int) -> np.ndarray:
    """Return [T] the sum of the window that ends with each hour."""
    totals = np.r_[np.zeros(window), values.cumsum(dtype=float)]
    return totals[window:] - totals[:-window]


def _ratios(guard: Guard, deviation: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [T] the guard's test of these deviations, which is over 1 where it flags."""
    sums = np.column_stack(
        [abs(_sums(values, guard.window)) for values in (deviation, abs(deviation))]
    )
    return filled(sums / (usual[:, None] * guard.limits)).max(axis=1)


def _stretches(
    ratios: np.ndarray, excess: np.ndarray, covered: np.ndarray, window: int
) -> Iterator[tuple[int, int, float]]:
    """Yield the start, the stop and the highest ratio of the hours behind each run of flags."""
    in_window = _sums((ratios > 1)[::-1], window)[::-1] > 0.5
    for low, high in runs(in_window).tolist():
        # Each piece between other findings offers its run of hours with the greatest excess.
        best = []
        for first, last in (low + runs(~covered[low:high])).tolist():
            totals = np.r_[0, excess[first:last].cumsum()]
            gains = totals - np.minimum.accumulate(totals)
            stop = max(int(gains.argmax()), 1)
            best.append((gains[stop], first + int(totals[:stop].argmin()), first + stop, last))
        if best:
            _, start, stop, last = max(best)
            lasts = last == len(ratios) and stop > last - 24
            yield start, last if lasts else stop, float(ratios[low:high].max())
