"""Looks back a quarter of a year, for a counter that moves steadily away from the city.

The other tests compare a reading with recent weeks, so their references follow a change of a few
per cent a week. Honest counters move as far, but in steps and with setbacks.
"""

import numpy as np
from torch import Tensor

from pedtwin._core.robust import filled, masked_like, mean, median, ratio
from pedtwin.detector import State
from pedtwin.models.hardened.end_of_day import Arrays, EndOfDayTest, Readings
from pedtwin.models.hardened.reference import Reference

_WEEKS = 13
_MIN_WEEKS = 10  # with a level, for a counter to be tested
_MIN_HOURS = 12  # with a reading, for a day to have a level
_MIN_COUNTERS = 3  # with a level, for their median to stand for the city
_MIN_SCATTER = 0.04  # in logs, so that a very steady counter is not named for a slight trend
_THRESHOLD = 0.37  # of the weekly slope over the scatter: about one finding a counter and year
# A trend stays in the window for weeks, and a finding as long would hide the counter's next fault.
_PAUSE_DAYS = 42
_NATS = 40.0  # enough for a finding at any usual load


class Creep(EndOfDayTest):
    """Fits a line to each counter's weekly levels, relative to the training profile of `reference`.

    Its state has, for each stream:
        today: [3, N] today's sums of the readings, of the usual counts, and of the hours read.
        ratios: [91, N] each day's readings over its usual counts, oldest first; 0 if unknown.
        rest: [N] the days until the counter can be named again.
    """

    prefix = "creep."

    def __init__(self, reference: Reference) -> None:
        self.reference = reference

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        n_sensors = len(self.reference.mean)
        return {
            "creep.today": like.new_zeros(n_streams, 3, n_sensors),
            "creep.ratios": like.new_zeros(n_streams, 7 * _WEEKS, n_sensors),
            "creep.rest": like.new_zeros(n_streams, n_sensors),
        }

    def run(self, readings: Readings, memory: Arrays) -> np.ndarray:
        # Both include the reference's offset.
        counts = readings.counts + self.reference.offset.cpu().numpy()
        usual = self.reference.profile.exp().cpu().numpy()[readings.slot]
        usable = ~np.isnan(counts) & readings.ordinary[:, None]
        terms = np.stack([filled(counts), usual, np.ones_like(usual)], axis=1) * usable[:, None]
        evidence = np.zeros_like(counts)
        for row, ends_day in enumerate(readings.ends_day):
            memory["today"] += terms[row]
            if ends_day:
                evidence[row] = _NATS * _test_day(memory)
        return evidence


def _test_day(memory: Arrays) -> np.ndarray:
    """Add today to the window, and mark [N] the counters that get a finding."""
    (counted, usual, hours), ratios, pause = memory["today"], memory["ratios"], memory["rest"]
    ratios[:-1] = ratios[1:]
    ratios[-1] = np.where(hours >= _MIN_HOURS, ratio(counted, usual), 0)
    memory["today"][:] = 0
    levels = np.log(np.where(ratios > 0, ratios, np.nan))
    is_named = (trend_strength(levels) > _THRESHOLD) & (pause <= 1)
    pause[:] = np.where(is_named, _PAUSE_DAYS, (pause - 1).clip(min=0))
    return is_named


def trend_strength(levels: np.ndarray) -> np.ndarray:
    """Return [N] each counter's weekly slope against the city, over the scatter about that line.

    Args:
        levels: [7 W, N] the logs of consecutive days' totals; NaN where unknown.
    """
    days = levels.reshape(-1, 7, levels.shape[1])
    days = days - median(days)  # less the counter's usual level on that day of the week
    city = median(days, axis=2, least=_MIN_COUNTERS)
    weeks = median(days - city[..., None], axis=1)

    time = masked_like(np.arange(len(weeks))[:, None], weeks)
    time, weeks = time - mean(time), weeks - mean(weeks)
    slope = ratio(mean(time * weeks), mean(time**2))
    scatter = np.sqrt(mean((weeks - slope * time) ** 2) + _MIN_SCATTER**2)
    is_tested = np.isfinite(weeks).sum(axis=0) >= _MIN_WEEKS
    return filled(abs(slope) / scatter) * is_tested
