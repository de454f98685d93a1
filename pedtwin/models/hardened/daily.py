"""Runs the audit's tests as each day closes, for the faults that no single hour shows."""

import numpy as np
import torch
from torch import Tensor

from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import State
from pedtwin.findings.causal import INITIAL_THRESHOLD, PAST_DAYS, DailyTests, next_thresholds

_PAST_HOURS = 24 * PAST_DAYS
_LOAD = 4.0  # findings for each counter and year
_HOLD = 0.8  # of yesterday's strength, so that a fault near the bar makes one finding
# From strength over the bar to nats. Well under the bar it is 0, and the hourly tests speak alone.
_SILENT, _NATS = 0.7, 60.0
_NAMES = "counts", "holiday", "hour", "strength", "bars"


class Daily:
    """Keeps this week and the eight before it in local time. Its tests have no fitted weights."""

    def __init__(self, n_sensors: int) -> None:
        self.n_sensors, self.tests = n_sensors, DailyTests()

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """`counts` are −1 where missing, and `hour` is the last hour of the week that was seen."""
        hours, shape = _PAST_HOURS + WEEK_HOURS, (n_streams, self.n_sensors)
        return {
            "daily.counts": like.new_full((n_streams, hours, self.n_sensors), -1),
            "daily.holiday": like.new_zeros(n_streams, hours, dtype=torch.bool),
            "daily.hour": like.new_zeros(n_streams, 1, dtype=torch.long),
            "daily.strength": like.new_zeros(shape),
            "daily.bars": like.new_full(shape, INITIAL_THRESHOLD),
        }

    def __call__(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] evidence, which is 0 but in each day's last hour, and the next state."""
        kept = [state[f"daily.{name}"].cpu().numpy().copy() for name in _NAMES]
        counts = stream.counts.detach().masked_fill(~stream.mask, -1).cpu().numpy()
        holiday = (stream.covariates[..., COVARIATES.index("holiday")] > 0).cpu().numpy()
        evidence = np.zeros_like(counts)
        for index, week_hours in enumerate(stream.week_hour.tolist()):
            past, holidays, last, strength, bars = (part[index] for part in kept)
            for row, hour in enumerate(week_hours):
                if hour < last[0] - 24:
                    past[:-WEEK_HOURS], past[-WEEK_HOURS:] = past[WEEK_HOURS:], -1
                    holidays[:-WEEK_HOURS], holidays[-WEEK_HOURS:] = holidays[WEEK_HOURS:], False
                last[0], now = hour, _PAST_HOURS + hour
                past[now], holidays[now] = counts[index, row], holiday[index, row]
                if hour % 24 == 23:
                    self._close_day(past[: now + 1], holidays[23 : now + 1 : 24], strength, bars)
                    evidence[index, row] = _NATS * (strength - _SILENT).clip(min=0)
        new = {f"daily.{name}": part for name, part in zip(_NAMES, kept, strict=True)}
        device = stream.counts.device
        return torch.from_numpy(evidence).to(device), {
            name: torch.from_numpy(part).to(device) for name, part in new.items()
        }

    def _close_day(
        self, counts: np.ndarray, holiday: np.ndarray, strength: np.ndarray, bars: np.ndarray
    ) -> None:
        """Update [N] `strength`, which is 1 at a counter's bar, and `bars` in place."""
        days = np.where(counts < 0, np.float32("nan"), counts).reshape(-1, 24, self.n_sensors)
        day = self.tests(days.astype(np.float32, copy=False), holiday)
        today = day.strengths(self.n_sensors) if day else np.zeros_like(strength)
        opened = (today > bars) & (strength <= 1)
        strength[:] = np.maximum(today / bars, _HOLD * strength)
        bars[:] = next_thresholds(bars, opened, today > 0, _LOAD)
