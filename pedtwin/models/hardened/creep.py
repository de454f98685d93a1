"""Looks back a quarter of a year, for a counter that moves steadily away from the city.

The other tests compare a reading with recent weeks, so a few per cent a week carries their
references along. Honest counters move as far, but in steps and with setbacks.
"""

import numpy as np
import torch
from torch import Tensor

from pedtwin._core.robust import filled, mean, median, ratio
from pedtwin.data.stream import Stream
from pedtwin.detector import State

_WEEKS, _LEAST_WEEKS = 13, 10
_LEAST_HOURS, _LEAST_COUNTERS = 12, 3  # with a reading: of a day, and for the city's median
_LEAST_SCATTER = 0.04  # in logs: a very steady counter is not named for a slight trend
_LIMIT = 0.37  # of the weekly slope over the scatter: about one finding a counter and year
# A trend stays in the window for weeks, and a finding as long would hide the counter's next fault.
_REST_DAYS = 42
_NATS = 40.0  # a finding at any usual load
_NAMES = "today", "ratios", "rest"


class Creep:
    """Fits a line to each counter's weekly levels as a local day closes. It has no weights."""

    def __init__(self, n_sensors: int) -> None:
        self.n_sensors = n_sensors

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """`today` sums the readings, the usual counts and the hours. `ratios` are 0 if unknown."""
        return {
            "creep.today": like.new_zeros(n_streams, 3, self.n_sensors),
            "creep.ratios": like.new_zeros(n_streams, 7 * _WEEKS, self.n_sensors),
            "creep.rest": like.new_zeros(n_streams, self.n_sensors),
        }

    def __call__(
        self, stream: Stream, profile: Tensor, offset: Tensor, state: State
    ) -> tuple[Tensor, State]:
        """Return [B, T, N] evidence, which is 0 but in each day's last hour, and the next state.

        `profile` and `offset` are those of `Reference`, which training fixes.
        """
        kept = [state[f"creep.{name}"].cpu().numpy().copy() for name in _NAMES]
        counts, usual = stream.counts.detach() + offset, profile[stream.slot].exp()
        hours = torch.stack([counts, usual, torch.ones_like(usual)], dim=2)
        ordinary = stream.mask & (stream.slot == stream.week_hour)[..., None]  # and no holiday
        terms = (hours * ordinary[:, :, None]).cpu().numpy()
        evidence = np.zeros(counts.shape, np.float32)
        for index, week_hours in enumerate(stream.week_hour.tolist()):
            today, ratios, rest = (part[index] for part in kept)
            for row, hour in enumerate(week_hours):
                today += terms[index, row]
                if hour % 24 == 23:
                    ratios[:-1] = ratios[1:]
                    ratios[-1] = np.where(today[2] >= _LEAST_HOURS, ratio(today[0], today[1]), 0)
                    levels = np.log(np.where(ratios > 0, ratios, np.nan))
                    named = (trend_strength(levels) > _LIMIT) & (rest <= 1)
                    evidence[index, row] = _NATS * named
                    today[:], rest[:] = 0, np.where(named, _REST_DAYS, (rest - 1).clip(min=0))
        device = stream.counts.device
        return torch.from_numpy(evidence).to(device), {
            f"creep.{name}": torch.from_numpy(part).to(device)
            for name, part in zip(_NAMES, kept, strict=True)
        }


def trend_strength(levels: np.ndarray) -> np.ndarray:
    """Return [N] each counter's weekly slope against the city, over the scatter about that line.

    Args:
        levels: [7 W, N] the logs of consecutive days' totals; NaN where unknown.
    """
    days = levels.reshape(-1, 7, levels.shape[1])
    days = days - median(days)
    weeks = median(days - median(days, axis=2, least=_LEAST_COUNTERS)[..., None], axis=1)
    time = np.arange(len(weeks))[:, None] + 0 * weeks
    time, weeks = time - mean(time), weeks - mean(weeks)
    slope = ratio(mean(time * weeks), mean(time**2))
    scatter = np.sqrt(mean((weeks - slope * time) ** 2) + _LEAST_SCATTER**2)
    return filled(abs(slope) / scatter) * (np.isfinite(weeks).sum(axis=0) >= _LEAST_WEEKS)
