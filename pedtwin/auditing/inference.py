"""Finds the faults that show only against what was expected, and the breaks between periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, level_around, median, runs, sum_ratio
from pedtwin.auditing import profiles
from pedtwin.auditing.diagnosis import diagnose
from pedtwin.auditing.levels import Levels, judge_levels
from pedtwin.auditing.shapes import judge_shapes, shape_features
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.swaps import with_swaps
from pedtwin.auditing.timeline import bar_of, join_stages
from pedtwin.auditing.tuning import Tuning
from pedtwin.data.days import LocalDays
from pedtwin.faults import Fault, Level, Readings
from pedtwin.faults.stretch import Stretch

_CHUNK = 48  # counters whose shapes are judged at a time, which bounds the memory
_CLEAR = 5.0  # a strength
_LARGE = 0.25  # a change of the log level
_CROWD_DAYS = 2  # a change that brief is a fault only if it is a large fall
_KEPT = 0.9  # of the least strength, which must be left once the hours have been looked at
_PAUSE = 4 * 24  # hours between two parts of one fault of a day's form


@dataclass(frozen=True)
class Inference:
    """What was `found`, and what it was judged by.

    Attributes:
        expected: [T, N] what each counter would have read if sound. It follows the breaks.
        usual: [D, 24, N] its usual week, at the level of the season.
    """

    found: list[Fault]
    expected: np.ndarray
    usual: np.ndarray


def rough_expectation(trusted: np.ndarray, days: LocalDays) -> np.ndarray:
    """Return [T, N] expected counts that follow each counter's own level of the months around."""
    cells = days.fold(trusted)
    daily = profiles.Days.of(cells)
    own = level_around(daily.logs, 4)
    city = filled(median(daily.logs - own, axis=1, least=2))[:, None]
    logs = level_around(daily.logs - city, 4) + city
    expected = profiles.bent_by_peers(cells, daily, logs)
    return _where_ever_counted(days.unfold(expected), trusted)


def infer(
    usable: Readings,
    taken: np.ndarray,
    weather: np.ndarray,
    holiday: np.ndarray,
    tuning: Tuning,
    advance: Callable[[float], None],
) -> Inference:
    """Judge counts that are NaN where they are missing or known to be false.

    Args:
        taken: [T, N] the rows of other findings, which these must not overlap.
        weather: [D, W] daily measures with a mean of zero.
        holiday: [D] the public holidays.
        advance: Is told each share of the work as it is done.
    """
    days = usable.days
    cells = days.fold(usable.counts)
    daily = profiles.Days.of(cells)
    levels = judge_levels(daily.logs, daily.sampling, weather, holiday, tuning)
    sound = np.column_stack([timeline.sound for timeline in levels.timelines])
    logs = (levels.predicted + sound).astype(np.float32)
    advance(0.3)

    # The form of a day is judged at that day's own level, and so apart from it.
    hours = profiles.bent_by_peers(cells, daily, filled(daily.logs, logs))
    changes, scatter = [], []
    chunks = [slice(first, first + _CHUNK) for first in range(0, cells.shape[2], _CHUNK)]
    for chunk in chunks:
        features, inflation, variance = shape_features(cells[..., chunk], hours[..., chunk])
        changes += judge_shapes(features, inflation, levels.city, holiday, tuning)
        scatter += list(variance.T)
        advance(0.5 * features.shape[1] / cells.shape[2])
    changes = [
        _in_order_of_trust(timeline.changes, of_shape)
        for timeline, of_shape in zip(levels.timelines, changes, strict=True)
    ]

    suspect = _days_of(changes, len(logs), _CLEAR)
    hours = profiles.bent_by_peers(cells, daily, logs, suspect)
    sound = ~_days_of(changes, len(logs), 0)
    for chunk in chunks:
        hours[..., chunk] = profiles.fitted_to_habits(
            cells[..., chunk], hours[..., chunk], sound[:, chunk]
        )
    expected = _where_ever_counted(days.unfold(hours), usable.counts)
    del hours, cells

    def stretch(counter: int, start: int, stop: int) -> Stretch:
        during = slice(days.day[start], days.day[stop - 1] + 1), counter
        noise = (float(np.median(x[during])) for x in (levels.noise.white, levels.noise.wander))
        honest = replace(usable, counts=expected)
        return Stretch(usable, honest, counter, slice(start, stop), scatter[counter], *noise)

    found = []
    for counter, own in enumerate(changes):
        found += _faults_of(counter, own, ~taken[:, counter], usable, stretch, tuning)
    for fault in found:
        _match_sound_hours(fault, usable, expected)
    found = with_swaps(found + _breaks(levels, found, usable), expected, stretch)
    advance(0.2)
    usual = daily.usual(level_around(np.where(suspect, logs, daily.logs), 12))
    return Inference(found, expected, usual)


Stretches = Callable[[int, int, int], Stretch]
"""Returns the stretch of a counter from one row up to another."""


def _in_order_of_trust(of_level: list[Change], of_shape: list[Change]) -> list[Change]:
    """Return a counter's changes in the order in which they may claim its hours.

    A fault of the level often bends the day as well, and the level then dates it best.
    """
    stages = join_stages(of_level)
    of_shape = [replace(change, size=0.0) for change in of_shape]  # the level has not changed

    def trust(change: Change) -> float:
        if abs(change.size) >= _LARGE and change.strength >= _CLEAR:
            return 100 * change.strength
        return change.strength * (1.5 if change.size else 1)

    return sorted(stages + of_shape, key=trust, reverse=True)


def _faults_of(
    counter: int,
    changes: list[Change],
    free: np.ndarray,
    usable: Readings,
    stretch: Stretches,
    tuning: Tuning,
) -> list[Fault]:
    """Diagnose each of a counter's `changes` in the rows [T] that are still `free`."""
    found: list[Fault] = []
    days = usable.days
    readings = np.flatnonzero(~np.isnan(usable.counts[:, counter]))
    tried = np.zeros(len(days.dates), bool)
    for change in changes:
        if change.days <= _CROWD_DAYS and change.size > -_LARGE:
            continue
        if tried[change.start : change.stop].mean() > 0.8 and change.strength < _CLEAR:
            continue  # another feature told of the same days
        tried[change.start : change.stop] = True
        start, stop = days.row(change.start), days.row(change.stop)
        if stop + 24 > readings[-1] >= len(free) - 48:
            stop = len(free)  # the last day may be too short to have been judged
        claimed = sum(min(fault.stop, stop) - max(fault.start, start) > 0 for fault in found)
        for first, last in runs(free).tolist():
            rows = max(first, start), min(last, stop)
            share = (rows[1] - rows[0]) / (stop - start)
            if share <= 0 or (claimed and share < 0.5 and rows[1] - rows[0] < 24 * 14):
                continue
            fault = diagnose(
                stretch(counter, *rows),
                change.strength,
                slice(first, last),
                of_level=change.size != 0,
            )
            if fault and fault.strength >= _KEPT * tuning.least_strength * bar_of(
                fault.length / 24
            ):
                free[fault.rows] = False
                found.append(fault)
    return _without_pauses(sorted(found, key=lambda fault: fault.start), free, stretch)


def _without_pauses(found: list[Fault], free: np.ndarray, stretch: Stretches) -> list[Fault]:
    """Make one fault of those of one kind that leave some hours sound and pause for a few days."""
    whole: list[Fault] = []
    for fault in found:
        if whole and (last := whole[-1]).kind == fault.kind and fault.start - last.stop <= _PAUSE:
            both = stretch(fault.counter, last.start, fault.stop)
            if free[last.stop : fault.start].all() and not fault.touched(both.reported).all():
                strength = max(last.strength, fault.strength)
                joined = diagnose(both, strength, slice(last.start, fault.stop))
                if joined and joined.kind == fault.kind and joined.strength > 0.8 * strength:
                    whole[-1] = joined
                    continue
        whole.append(fault)
    return whole


def _match_sound_hours(fault: Fault, usable: Readings, expected: np.ndarray) -> None:
    """Bring `expected` to the level of the hours that a fault leaves sound, if they are most."""
    sound, own = ~fault.touched(usable), expected[fault.rows, fault.counter]
    if sound.mean() > 0.5 and (factor := sum_ratio(fault.counts_in(usable)[sound], own[sound])) > 0:
        own *= factor


def _breaks(levels: Levels, faults: list[Fault], usable: Readings) -> list[Fault]:
    """Return a `level` row for each break, which runs to the next."""
    found: list[Fault] = []
    # A fault of a few busy hours moves the daily totals too, and is no break.
    of_hours = np.zeros((len(usable.days.dates), len(levels.timelines)), bool)
    for fault in faults:
        if not fault.touched(usable).all():
            for day in usable.days.day[[fault.start, fault.stop - 1]].tolist():
                of_hours[max(day - 3, 0) : day + 4, fault.counter] = True
    for counter, timeline in enumerate(levels.timelines):
        breaks = [c for c in timeline.changes if c.is_break and not of_hours[c.start, counter]]
        rows = [*(usable.days.row(change.start) for change in breaks), len(usable.counts)]
        found += [
            Level(counter, start, stop, change.strength, float(np.exp(change.size)), is_break=True)
            for change, start, stop in zip(breaks, rows, rows[1:], strict=False)
        ]
    return found


def _days_of(changes: list[list[Change]], days: int, least: float) -> np.ndarray:
    """Mark [D, N] the days of each counter's changes of at least that strength."""
    marked = np.zeros((days, len(changes)), bool)
    for counter, own in enumerate(changes):
        for change in own:
            marked[change.start : change.stop, counter] |= (
                change.strength >= least and not change.is_break
            )
    return marked


def _where_ever_counted(expected: np.ndarray, counts: np.ndarray) -> np.ndarray:
    expected[:, np.isnan(counts).all(axis=0)] = np.nan
    return expected
