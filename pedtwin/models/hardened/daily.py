"""Runs the daily tests for steps as each day ends, for the faults that no single hour shows."""

import numpy as np
import torch
from torch import Tensor

from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import State
from pedtwin.findings.causal import INITIAL_THRESHOLD, PAST_DAYS, judge_last_day, next_thresholds
from pedtwin.models.hardened.end_of_day import Arrays, EndOfDayTest, Readings

_PAST_HOURS = 24 * PAST_DAYS
_MISSING = -1  # in the stored counts
_LOAD = 4.0  # findings for each counter and year
# Today's strength is at least this share of yesterday's, so that a fault near the threshold makes
# one finding and not many.
_DAILY_DECAY = 0.8
# The evidence is 0 up to this share of the threshold, which leaves it to the hourly tests.
_MIN_STRENGTH = 0.7
_NATS_PER_STRENGTH = 60.0


class Daily(EndOfDayTest):
    """Keeps this week and the eight before it in local time, and tests each day against them.

    Its state has, for each stream:
        counts, holiday: [H, N] and [H] those nine weeks, from a Monday.
        hour: [1] the last hour of the week that was seen.
        strength: [N] of each counter's likeliest change, as a multiple of its threshold.
        bars: [N] those thresholds, on the scale of a z-score.
    """

    prefix = "daily."

    def __init__(self, n_sensors: int) -> None:
        self.n_sensors = n_sensors

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        hours = _PAST_HOURS + WEEK_HOURS
        return {
            "daily.counts": like.new_full((n_streams, hours, self.n_sensors), _MISSING),
            "daily.holiday": like.new_zeros(n_streams, hours, dtype=torch.bool),
            "daily.hour": like.new_zeros(n_streams, 1, dtype=torch.long),
            "daily.strength": like.new_zeros(n_streams, self.n_sensors),
            "daily.bars": like.new_full((n_streams, self.n_sensors), INITIAL_THRESHOLD),
        }

    def run(self, readings: Readings, memory: Arrays) -> np.ndarray:
        counts = np.nan_to_num(readings.counts, nan=_MISSING)
        evidence, ends_day = np.zeros_like(counts), readings.ends_day
        for row, week_hour in enumerate(readings.week_hour.tolist()):
            # A change of the clocks also steps back, but by less than a day.
            starts_week = week_hour < memory["hour"][0] - 24
            if starts_week:
                _drop_oldest_week(memory["counts"], _MISSING)
                _drop_oldest_week(memory["holiday"], False)
            now = _PAST_HOURS + week_hour
            memory["hour"][0] = week_hour
            memory["counts"][now] = counts[row]
            memory["holiday"][now] = readings.holiday[row]
            if ends_day[row]:
                self._test_day(memory, now + 1)
                evidence[row] = _NATS_PER_STRENGTH * (memory["strength"] - _MIN_STRENGTH).clip(0)
        return evidence

    def _test_day(self, memory: Arrays, hours: int) -> None:
        """Test the first `hours` of the stored weeks, and update the strengths and thresholds."""
        counts, strength, thresholds = memory["counts"][:hours], memory["strength"], memory["bars"]
        days = np.where(counts < 0, np.float32("nan"), counts).reshape(-1, 24, self.n_sensors)
        day = judge_last_day(days, memory["holiday"][23:hours:24])
        today = day.strengths(self.n_sensors) if day else np.zeros_like(strength)
        is_new_finding = (today > thresholds) & (strength <= 1)
        strength[:] = np.maximum(today / thresholds, _DAILY_DECAY * strength)
        thresholds[:] = next_thresholds(thresholds, is_new_finding, today > 0, _LOAD)


def _drop_oldest_week(hours: np.ndarray, empty: float) -> None:
    hours[:-WEEK_HOURS] = hours[WEEK_HOURS:]
    hours[-WEEK_HOURS:] = empty
