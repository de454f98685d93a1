"""Keeps the guard's memory in the detector's state, and turns its flags into evidence."""

from dataclasses import fields

import numpy as np
import torch
from torch import Tensor

from pedtwin.auditing.guard import Guard, Memory
from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.findings.certificate import Certificate

_NATS = 40.0  # at the limit: a finding at any usual load
_NAMES = [each.name for each in fields(Memory)]


class Guarding:
    """The guard checks every hour, and speaks as each local day closes."""

    def __init__(self, n_sensors: int, width: float) -> None:
        self.n_sensors, self.guard = n_sensors, Guard(width)

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """`peak` is the highest ratio of the day so far."""
        parts = vars(self.guard.blank(self.n_sensors)) | {"peak": np.zeros(self.n_sensors)}
        return {
            f"guard.{name}": like.new_tensor(np.repeat(part[None], n_streams, axis=0))
            for name, part in parts.items()
        }

    def __call__(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] evidence, which is 0 but in each day's last hour, and the next state."""
        peaks, memories = state["guard.peak"].cpu().numpy().copy(), []
        evidence = np.zeros(stream.counts.shape, np.float32)
        for index, (peak, hours) in enumerate(zip(peaks, stream.week_hour.tolist(), strict=True)):
            checks, memory = self.guard(*_hours(stream, index), _memory(state, index))
            memories.append(memory)
            for row, ratio in enumerate(checks.ratios.max(axis=-1)):
                np.maximum(peak, ratio, out=peak)
                if hours[row] % 24 == 23:
                    evidence[index, row], peak[:] = (
                        _NATS * (1 + np.log(peak.clip(min=1))) * (peak > 1),
                        0,
                    )
        kept = {name: np.stack([getattr(each, name) for each in memories]) for name in _NAMES}
        device = stream.counts.device
        return torch.from_numpy(evidence).to(device), {
            f"guard.{name}": torch.from_numpy(part).to(device)
            for name, part in (kept | {"peak": peaks}).items()
        }

    def certify(
        self, clean: Stream, state: State, sensors: list[int], ceiling: np.ndarray
    ) -> Certificate:
        return Certificate(self.guard, _memory(state, 0), *_hours(clean, 0), sensors, ceiling)


def _memory(state: State, index: int) -> Memory:
    return Memory(*(state[f"guard.{name}"][index].cpu().numpy() for name in _NAMES))


def _hours(stream: Stream, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    counts, mask, slot, hour = (
        each[index].detach().cpu().numpy()
        for each in (stream.counts, stream.mask, stream.slot, stream.week_hour)
    )
    return np.where(mask, counts, np.float32("nan")), slot, slot == hour
