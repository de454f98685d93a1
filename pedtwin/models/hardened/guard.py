"""Keeps the guard's memory in the detector's state, and turns its flags into evidence."""

from dataclasses import fields

import numpy as np
from torch import Tensor

from pedtwin.auditing.guard import Guard, Memory
from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.findings.certificate import Certificate
from pedtwin.models.hardened.end_of_day import Arrays, EndOfDayTest, Readings

_NATS = 40.0  # at the guard's limit: enough for a finding at any usual load


class GuardTest(EndOfDayTest):
    """The guard checks every hour. The evidence grows with the log of the day's highest ratio.

    Its state has the fields of the guard's `Memory`, and `peak` [N]: today's highest ratio of a
    counter's deviation to its limit.
    """

    prefix = "guard."

    def __init__(self, n_sensors: int, width: float) -> None:
        self.n_sensors = n_sensors
        self.guard = Guard(width)

    def initial_state(self, n_streams: int, like: Tensor) -> State:
        arrays = vars(self.guard.blank(self.n_sensors)) | {"peak": np.zeros(self.n_sensors)}
        return {
            self.prefix + name: like.new_tensor(np.repeat(array[None], n_streams, axis=0))
            for name, array in arrays.items()
        }

    def run(self, readings: Readings, memory: Arrays) -> np.ndarray:
        hours = readings.counts, readings.slot, readings.ordinary
        checks, after = self.guard(*hours, _guard_memory(memory))
        for name, array in vars(after).items():
            memory[name][:] = array

        evidence, peak = np.zeros_like(readings.counts), memory["peak"]
        ratios = checks.ratios.max(axis=-1)
        for row, ends_day in enumerate(readings.ends_day):
            peak[:] = np.maximum(peak, ratios[row])
            if ends_day:
                evidence[row] = _NATS * (1 + np.log(peak.clip(min=1))) * (peak > 1)
                peak[:] = 0
        return evidence

    def certify(
        self, clean: Stream, state: State, sensors: list[int], ceiling: np.ndarray
    ) -> Certificate:
        """Return the certificate for the first stream of `clean` and of `state`."""
        readings = Readings.of(clean)[0]
        memory = _guard_memory({name: array[0] for name, array in self.arrays_of(state).items()})
        hours = readings.counts, readings.slot, readings.ordinary
        return Certificate(self.guard, memory, *hours, sensors, ceiling)


def _guard_memory(arrays: Arrays) -> Memory:
    return Memory(*(arrays[field.name] for field in fields(Memory)))
