"""Judges every counter's daily totals against its long-run normal."""

from dataclasses import dataclass, replace

import numpy as np

from pedtwin._core.robust import filled, median
from pedtwin.auditing.labelling import propose_changes
from pedtwin.auditing.noise import Noise, learn_noise
from pedtwin.auditing.reference import own_seasons, predict_days, weather_response, weekday_pattern
from pedtwin.auditing.segments import find_jumps
from pedtwin.auditing.smoothing import Change
from pedtwin.auditing.timeline import Timeline, build_timeline
from pedtwin.auditing.tuning import Tuning

_LEAST_NOISE = 0.015  # of a day's log total
_RUNGS = 18
_PIECE_DAYS = 35
_EDGE_DAYS = 14  # on either side of a change's start


@dataclass(frozen=True)
class Levels:
    """The log daily totals of N counters over D days, split into their parts.

    Attributes:
        predicted: [D, N] the part that the other counters, the weather and the seasons explain.
        timelines: [N] the breaks and the faults in the rest.
        city: [D] how far the typical counter is from its normal.
    """

    predicted: np.ndarray
    noise: Noise
    timelines: list[Timeline]
    city: np.ndarray


def judge_levels(
    logs: np.ndarray, sampling: np.ndarray, weather: np.ndarray, holiday: np.ndarray, tuning: Tuning
) -> Levels:
    """Find the breaks and the faults in [D, N] `logs` of whole weeks from a Monday.

    Args:
        sampling: [D, N] the variance that counting by itself gives each log.
        weather: [D, W] measures with a mean of zero; W may be 0.
        holiday: [D] the public holidays.
    """
    sampling_variance = filled(median(np.where(np.isnan(logs), np.nan, sampling)))
    reference = predict_days(logs, sampling_variance)
    predicted = reference.predicted
    predicted += weekday_pattern(logs - predicted)
    predicted += weather_response(logs - predicted, weather)
    predicted += own_seasons(logs - predicted)
    residuals = logs - predicted

    city = reference.city
    noise = learn_noise(
        residuals, sampling, reference.relative_variance, _LEAST_NOISE, city, holiday
    )
    jumps = find_jumps(residuals, noise, tuning.fault_cost, _RUNGS)
    timelines = []
    for counter, (values, counter_jumps) in enumerate(zip(residuals.T, jumps.T, strict=True)):
        counter_noise = noise.of_series(counter)
        proposed = propose_changes(values, counter_jumps, counter_noise, _PIECE_DAYS, tuning)
        timeline = build_timeline(
            values, proposed, counter_noise, tuning.least_change, tuning, counter_jumps
        )
        changes = [change for change in timeline.changes if _is_to_blame(change, logs, counter)]
        timelines.append(replace(timeline, changes=changes))
    return Levels(predicted, noise, timelines, city)


def _is_to_blame(change: Change, logs: np.ndarray, counter: int) -> bool:
    """Of two counters, each seems off when the other is. The one that moved more is blamed."""
    before = logs[max(change.start - _EDGE_DAYS, 0) : change.start]
    after = logs[change.start : min(change.start + _EDGE_DAYS, change.stop)]
    if (~np.isnan(after)).any(axis=0).sum() != 2:
        return True
    moves = filled(abs(median(after) - median(before)))
    return bool(moves[counter] >= moves.max())
