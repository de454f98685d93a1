"""The base of the tests that give their evidence once a day, and that run in NumPy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import Stream
from pedtwin.detector import State

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Readings:
    """T hours of one stream, as arrays.

    Attributes:
        counts: [T, N] pedestrians; NaN where masked.
        slot, week_hour: [T] as in `Stream`.
        holiday: [T] true on a public holiday.
    """

    counts: np.ndarray
    slot: np.ndarray
    week_hour: np.ndarray
    holiday: np.ndarray

    @classmethod
    def of(cls, stream: Stream) -> list["Readings"]:
        """Return those of each of the B streams."""
        counts = stream.counts.detach().masked_fill(~stream.mask, torch.nan)
        holiday = stream.covariates[..., COVARIATES.index("holiday")] > 0
        arrays = [each.cpu().numpy() for each in (counts, stream.slot, stream.week_hour, holiday)]
        return [cls(*of_stream) for of_stream in zip(*arrays, strict=True)]

    @property
    def ordinary(self) -> np.ndarray:
        """[T] false where a holiday has made the hour count as a Sunday's."""
        return self.slot == self.week_hour

    @property
    def ends_day(self) -> np.ndarray:
        """[T] true in the last hour of each local day."""
        return self.week_hour % 24 == 23


class EndOfDayTest(ABC):
    """A test with no weights and no gradient. It adds evidence, and never changes the score."""

    prefix: ClassVar[str]
    """The start of its keys in the detector's state."""

    @abstractmethod
    def initial_state(self, n_streams: int, like: Tensor) -> State:
        """Return the state before any hour, with the type and the device of `like`."""

    @abstractmethod
    def run(self, readings: Readings, memory: Arrays) -> np.ndarray:
        """Return [T, N] evidence in nats, and update that stream's `memory` in place.

        `memory` holds the test's part of the state, without the prefix and the stream axis.
        """

    def __call__(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] evidence, which is 0 but in each day's last hour, and the next state."""
        arrays = {name: array.copy() for name, array in self.arrays_of(state).items()}
        evidence = [
            self.run(readings, {name: array[index] for name, array in arrays.items()})
            for index, readings in enumerate(Readings.of(stream))
        ]
        device = stream.counts.device
        next_state = {
            self.prefix + name: torch.from_numpy(array).to(device) for name, array in arrays.items()
        }
        return torch.from_numpy(np.stack(evidence)).to(device), next_state

    def arrays_of(self, state: State) -> Arrays:
        """Return the test's part of `state`, without the prefix. The arrays share its memory."""
        return {
            key.removeprefix(self.prefix): tensor.cpu().numpy()
            for key, tensor in state.items()
            if key.startswith(self.prefix)
        }


def at_next_reading(evidence: Tensor, mask: Tensor, pending: Tensor) -> tuple[Tensor, Tensor]:
    """Delay the `evidence` [B, T, N] of a masked hour until that counter's next reading.

    A masked counter has no evidence, so a liar could otherwise withhold each day's last hour.

    Args:
        pending: [B, N] the evidence that is still waiting from earlier hours.

    Returns:
        [B, T, N] the delayed evidence, and the next `pending`.
    """
    delayed = []
    for new, has_reading in zip(evidence.unbind(1), mask.unbind(1), strict=True):
        pending = pending.maximum(new)
        delayed.append(pending * has_reading)
        pending = pending * ~has_reading
    return torch.stack(delayed, dim=1), pending
