"""Finds the faults that show only against what was expected, and the breaks between periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, level_around, median, sum_ratio
from pedtwin.auditing import profiles
from pedtwin.auditing.claims import CLEAR, settle_claims
from pedtwin.auditing.daily_faults import in_whole_days
from pedtwin.auditing.levels import Levels, judge_levels
from pedtwin.auditing.shapes import judge_shapes, shape_features
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.swaps import with_swaps
from pedtwin.auditing.timeline import join_stages
from pedtwin.auditing.tuning import Tuning
from pedtwin.data.daily import shaped
from pedtwin.data.days import LocalDays
from pedtwin.faults import Fault, Level, Readings
from pedtwin.faults.stretch import Stretch

_CHUNK = 48  # counters whose hours are worked on at a time, which bounds the memory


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
    normal = level_around(daily.logs, 4)
    city = filled(median(daily.logs - normal, axis=1, least=2))[:, None]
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

    if usable.daily is not None:
        cells[days.fold(usable.daily) == 1] = np.nan
    # The form of a day is judged at that day's own level, and so apart from it.
    hours = profiles.bent_by_peers(cells, daily, filled(daily.logs, logs))
    chunks = [slice(first, first + _CHUNK) for first in range(0, cells.shape[2], _CHUNK)]
    parts = []
    for chunk in chunks:
        parts.append(shape_features(cells[..., chunk], hours[..., chunk]))
        advance(0.1 / len(chunks))
    features, inflation, scatter = (np.concatenate(part, 1) for part in zip(*parts, strict=True))
    del parts, hours
    shape_changes: list[list[Change]] = [[] for _ in levels.timelines]
    if not np.isnan(cells).all():  # as they are if every count is a daily total
        shape_changes = judge_shapes(features, inflation, levels.city, holiday, tuning)
    del features, inflation
    advance(0.3)
    changes = [
        [
            *join_stages(timeline.changes),
            *(replace(change, size=0.0) for change in changes_of_shape),
        ]
        for timeline, changes_of_shape in zip(levels.timelines, shape_changes, strict=True)
    ]

    suspect = _days_of(changes, len(logs), CLEAR)
    hours = profiles.bent_by_peers(cells, daily, logs, suspect)
    sound = ~_days_of(changes, len(logs), 0)
    for chunk in chunks:
        hours[..., chunk] = profiles.fitted_to_nearby_weeks(
            cells[..., chunk], hours[..., chunk], sound[:, chunk]
        )
    expected = _where_ever_counted(days.unfold(hours), usable.counts)
    del hours, cells
    if usable.daily is not None:  # so that each hour is as far off as its day
        usable = replace(usable, counts=shaped(usable.counts, usable.daily, expected, days))

    def stretch(counter: int, start: int, stop: int) -> Stretch:
        during = slice(days.day[start], days.day[stop - 1] + 1), counter
        noise = (float(median(x[during])) for x in (levels.noise.white, levels.noise.wander))
        if_sound = replace(usable, counts=expected)
        return Stretch(usable, if_sound, counter, slice(start, stop), scatter[:, counter], *noise)

    found = []
    for counter, counter_changes in enumerate(changes):
        found += settle_claims(
            counter, counter_changes, ~taken[:, counter], usable, stretch, tuning
        )
        advance(0.25 / len(changes))
    if usable.daily is not None:
        found = in_whole_days(found, usable.daily, days)
    for fault in found:
        _match_sound_hours(fault, usable, expected)
    found = with_swaps(found + _breaks(levels, found, usable), expected, stretch)
    advance(0.05)
    usual = daily.usual(level_around(np.where(suspect, logs, daily.logs), 12))
    return Inference(found, expected, usual)


def _match_sound_hours(fault: Fault, usable: Readings, expected: np.ndarray) -> None:
    """Bring `expected` to the level of the hours that a fault leaves sound, if they are most."""
    sound = ~fault.touched(usable)
    if sound.mean() > 0.5:
        during = expected[fault.rows, fault.counter]
        factor = sum_ratio(fault.counts_in(usable)[sound], during[sound])
        if factor > 0:
            during *= factor


def _breaks(levels: Levels, faults: list[Fault], usable: Readings) -> list[Fault]:
    """Return a `level` row for each break, which runs to the next."""
    found: list[Fault] = []
    # A fault of a few busy hours moves the daily totals too, and is no break.
    near_hourly_fault = np.zeros((len(usable.days.dates), len(levels.timelines)), bool)
    for fault in faults:
        if not fault.touched(usable).all():
            for day in usable.days.day[[fault.start, fault.stop - 1]].tolist():
                near_hourly_fault[max(day - 3, 0) : day + 4, fault.counter] = True
    for counter, timeline in enumerate(levels.timelines):
        breaks = [
            c for c in timeline.changes if c.is_break and not near_hourly_fault[c.start, counter]
        ]
        rows = [*(usable.days.row(change.start) for change in breaks), len(usable.counts)]
        found += [
            Level(counter, start, stop, change.strength, float(np.exp(change.size)), is_break=True)
            for change, start, stop in zip(breaks, rows, rows[1:], strict=False)
        ]
    return found


def _days_of(changes: list[list[Change]], days: int, least: float) -> np.ndarray:
    """Mark [D, N] the days of each counter's changes of at least that strength."""
    marked = np.zeros((days, len(changes)), bool)
    for counter, counter_changes in enumerate(changes):
        for change in counter_changes:
            if change.strength >= least and not change.is_break:
                marked[change.start : change.stop, counter] = True
    return marked


def _where_ever_counted(expected: np.ndarray, counts: np.ndarray) -> np.ndarray:
    expected[:, np.isnan(counts).all(axis=0)] = np.nan
    return expected
