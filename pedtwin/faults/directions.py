"""Faults of one of a counter's directions or channels."""

from dataclasses import dataclass

import numpy as np

from pedtwin.faults.base import Readings
from pedtwin.faults.scaling import Scaling


@dataclass(frozen=True)
class Direction(Scaling):
    """Counts one direction only.

    Attributes:
        shares: [48] the living direction's share of each local hour: 24 of a working day, and 24
            of a day of the weekend.
    """

    shares: tuple[float, ...] = ()

    kind = "direction"
    meaning = "One direction is lost: about half, unevenly between morning and evening"

    def factors(self, readings: Readings) -> np.ndarray:
        """Return [length] the share of the traffic that is counted in each hour."""
        if not self.shares:
            return np.full(self.length, self.size)
        days = readings.days
        return np.array(self.shares)[24 * days.weekend[self.rows] + days.hour[self.rows]]

    def action(self, reported: Readings) -> str:
        return f"Counted {self.size:.0%} of what was expected, as if it saw one direction only,"
