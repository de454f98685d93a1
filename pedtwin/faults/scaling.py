"""Faults that multiply every hour."""

from dataclasses import dataclass

import numpy as np

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided


@dataclass(frozen=True)
class Scaling(Fault):
    """Multiplies each hour by its factor, which is `size` unless a subclass says otherwise."""

    def factors(self, readings: Readings) -> np.ndarray:
        """Return [length] reported over true."""
        return np.full(self.length, self.size)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) * self.factors(truth)

    def undo(self, reported: Readings) -> np.ndarray:
        return divided(self.counts_in(reported), self.factors(reported))


@dataclass(frozen=True)
class Level(Scaling):
    """A step that is not undone.

    Attributes:
        is_break: The audit takes it for the counter's new normal, and not for a fault. Its row
            runs to the next break, its `size` is against the period before, and other faults may
            lie within it.
    """

    is_break: bool = False

    kind = "level"
    meaning = "A step up or down that is not undone"

    @property
    def puts_in_doubt(self) -> bool:
        return not self.is_break

    def expected_in(self, expected: np.ndarray) -> np.ndarray:
        # The expected counts follow a break.
        return expected[self.rows] / (self.size if self.is_break else 1)

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return self.size if self.is_break else super().measure(reported, expected)

    def action(self, reported: Readings) -> str:
        if self.is_break:
            return f"Settled at {wording.change(self.size)} than before"
        return super().action(reported)


@dataclass(frozen=True)
class Undercount(Scaling):
    """Its `size` is under 1."""

    kind = "undercount"
    meaning = "Too few, for a time"


@dataclass(frozen=True)
class Overcount(Scaling):
    """Its `size` is over 1."""

    kind = "overcount"
    meaning = "Too many, for a time"


@dataclass(frozen=True)
class Fade(Scaling):
    """The share that is counted falls evenly from 1 to `lowest` in `fall` hours, and stays."""

    lowest: float | None = None
    fall: int = 0

    kind = "fade"
    meaning = "A share of the traffic that falls day by day"

    def factors(self, readings: Readings) -> np.ndarray:
        if self.lowest is None:
            return np.full(self.length, np.nan)
        return np.interp(np.arange(self.length), [0, max(self.fall - 1, 1)], [1, self.lowest])

    def with_factor(self, size: float) -> Fault:
        return Level(self.counter, self.start, self.stop, self.strength, size)
