"""Counts of one counter that were filed under another, on top of its own."""

from dataclasses import dataclass, replace

import numpy as np

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided


@dataclass(frozen=True)
class Merged(Fault):
    """Holds the counts that the column `other` lacks, as well as its own.

    Attributes:
        shares: [48] its own share of what it reports in each local hour: 24 of a working day,
            and 24 of a day of the weekend.
        other_is_filled: The other counter has a gap, which is filled without a verdict. This one
            must then give those counts back, or the pair's sum would have them twice.
    """

    other: int | None = None
    shares: tuple[float, ...] = ()
    other_is_filled: bool = False

    kind = "merged"
    meaning = "Holds another counter's counts too, while that one is silent or low"
    flag = "copy"
    remedy = "It keeps only its own usual share of each hour."
    evidence = ("other counter",)

    @property
    def is_certain(self) -> bool:
        return self.other_is_filled

    def factors(self, readings: Readings) -> np.ndarray:
        """Return [length] reported over true."""
        if not self.shares:
            return np.full(self.length, self.size)
        days = readings.days
        return 1 / np.array(self.shares)[24 * days.weekend[self.rows] + days.hour[self.rows]]

    def apply(self, truth: Readings) -> np.ndarray:
        if self.other is None or self.shares:
            return self.counts_in(truth) * self.factors(truth)
        return self.counts_in(truth) + truth.counts[self.rows, self.other]

    def undo(self, reported: Readings) -> np.ndarray:
        return divided(self.counts_in(reported), self.factors(reported))

    def with_factor(self, size: float) -> Fault:
        return replace(self, size=size, shares=())

    def action(self, reported: Readings) -> str:
        other = "another counter" if self.other is None else reported.sensors[self.other]
        return f"Counted {wording.change(self.size)} than expected, about what {other} lost,"
