"""Judges every counter's daily totals against its long-run normal."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, median
from pedtwin.auditing.labelling import propose_changes
from pedtwin.auditing.noise import Noise, learn_noise
from pedtwin.auditing.reference import own_seasons, predict_days, weekday_pattern
from pedtwin.auditing.segments import find_jumps
from pedtwin.auditing.timeline import Timeline, build_timeline
from pedtwin.auditing.tuning import Tuning
from pedtwin.auditing.weather import weather_response

_PASSES = 3
_SUSPECT = 4.0  # the strength at which a fault's days are no reference for other counters
_LEAST_NOISE = 0.015  # of a day's log total
_RUNGS = 18
_PIECE_DAYS = 35


@dataclass(frozen=True)
class Levels:
    """What the last pass made of the logs of D daily totals of N counters.

    Attributes:
        predicted: [D, N] the part that the other counters, the weather and the seasons explain.
        residuals: [D, N] the rest, of which `timelines` [N] give the accounts.
        suspect: [D, N] the days that are no reference for other counters.
        city: [D] how far the typical counter is from its normal.
    """

    predicted: np.ndarray
    residuals: np.ndarray
    noise: Noise
    timelines: list[Timeline]
    suspect: np.ndarray
    city: np.ndarray


def judge_levels(
    logs: np.ndarray, sampling: np.ndarray, weather: np.ndarray, holiday: np.ndarray, tuning: Tuning
) -> Levels:
    """Find the breaks and the faults in [D, N] `logs` of whole weeks from a Monday.

    A fault drags down what is expected of its neighbours. So each pass leaves the suspects of the
    last out of the reference, and judges every counter afresh.

    Args:
        sampling: [D, N] the variance that counting by itself gives each log.
        weather: [D, W] measures with a mean of zero; W may be 0.
        holiday: [D] the public holidays.
    """
    normal, suspect = _first_normal(logs), np.zeros(logs.shape, bool)
    present = ~np.isnan(logs)
    of_counting = filled(median(np.where(present, sampling, np.nan)))
    for stage in range(_PASSES):
        reference = predict_days(logs - normal, suspect, of_counting, tuning.ridge)
        predicted = reference.predicted
        predicted += weekday_pattern(np.where(suspect, np.nan, logs - predicted))
        predicted += weather_response(np.where(suspect, np.nan, logs - predicted), weather)
        if stage > 0:
            # The first pass knew no seasons, so its suspects may be nothing else.
            predicted += own_seasons(
                np.where(suspect & (stage > 1), np.nan, logs - predicted - normal)
            )
        residuals = logs - predicted
        doubt = reference.doubt / filled(median(np.where(present, reference.doubt, np.nan)), 1)
        noise = learn_noise(
            residuals, sampling, doubt, _LEAST_NOISE, reference.city, holiday, tuning
        )
        jumps = find_jumps(residuals, noise, tuning.fault_cost, _RUNGS)
        timelines = []
        for counter, own in enumerate(residuals.T):
            own_noise = noise.of_series(counter)
            proposed = propose_changes(own, jumps[:, counter], own_noise, _PIECE_DAYS, tuning)
            timelines.append(
                build_timeline(
                    own,
                    proposed,
                    own_noise,
                    tuning.least_change,
                    tuning,
                    jumps=jumps[:, counter] if stage == _PASSES - 1 else None,
                )
            )
        normal = np.column_stack([timeline.normal for timeline in timelines])
        suspect = _suspects(timelines, present)
        # What all the normals have in common is the city's, or one pass's error would stay in them.
        steps = np.where(present & ~suspect, np.diff(normal, axis=0, prepend=normal[:1]), np.nan)
        normal -= filled(median(steps, axis=1, least=3)).cumsum()[:, None]
    return Levels(predicted, residuals, noise, timelines, suspect, reference.city)


def _first_normal(logs: np.ndarray) -> np.ndarray:
    """Return [D, N] each counter's median against the city, by median polish."""
    level = filled(median(logs))
    for _ in range(3):
        city = median(logs - level, axis=1)
        level = filled(median(logs - city[:, None]))
    return np.broadcast_to(level, logs.shape)


def _suspects(timelines: list[Timeline], present: np.ndarray) -> np.ndarray:
    """Mark [D, N] the strong faults. Half of the counters always stay, as the only reference."""
    suspect = np.zeros(present.shape, bool)
    spare = np.maximum(present.sum(axis=1) // 2, 1)
    faults = [
        (change, counter)
        for counter, timeline in enumerate(timelines)
        for change in timeline.changes
        if not change.is_break and change.strength >= _SUSPECT
    ]
    for change, counter in sorted(faults, key=lambda pair: -pair[0].strength):
        days = slice(change.start, change.stop)
        suspect[days, counter] = spare[days] > 0
        spare[days] -= present[days, counter]
    return suspect
