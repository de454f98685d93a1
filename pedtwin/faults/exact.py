"""The faults that a counter's own counts show, to the hour."""

from dataclasses import dataclass

import numpy as np

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings


@dataclass(frozen=True)
class Gap(Fault):
    """Its `size` is 0 if the outage was written as zeros, and NaN if the readings are missing."""

    kind = "gap"
    meaning = "Hours with no reading, or an outage written as zeros"
    certain = exact = True
    flag = "gap"

    def touched(self, readings: Readings) -> np.ndarray:
        # A live finding may span many short gaps, with true readings between them.
        return ~(self.counts_in(readings) > 0)

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, self.size)

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return self.size

    def action(self, reported: Readings) -> str:
        return "Sent no counts" if np.isnan(self.size) else "Counted nobody"


@dataclass(frozen=True)
class Copy(Fault):
    """The counts of the column `other`, `lag` rows earlier; or later, if that is negative."""

    other: int | None = None
    lag: int = 0

    kind = "copy"
    meaning = "Counts that repeat another stretch, of this counter or of another"
    certain = exact = True
    flag = "copy"

    def apply(self, truth: Readings) -> np.ndarray:
        return truth.counts[self.start - self.lag : self.stop - self.lag, self.other].astype(float)

    def action(self, reported: Readings) -> str:
        whose = "its own counts"
        if self.other is not None and self.other != self.counter:
            whose = f"the counts of {reported.sensors[self.other]}"
        if not self.lag:
            return f"Repeated {whose}"
        side = "earlier" if self.lag > 0 else "later"
        return f"Repeated {whose} of {wording.duration(abs(self.lag))} {side}"


@dataclass(frozen=True)
class Stuck(Fault):
    """Gives the one `reading`."""

    reading: float = 0.0

    kind = "stuck"
    meaning = "The same count, hour after hour"
    certain = exact = True
    flag = "stuck"

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, float(self.reading))

    def action(self, reported: Readings) -> str:
        return f"Gave {self.reading:,.0f} in every hour"


@dataclass(frozen=True)
class Cap(Fault):
    """Gives no more than `reading`. The hours below that ceiling are sound."""

    reading: float = 0.0

    kind = "cap"
    meaning = "Counts that stop at a ceiling"
    exact = True

    def touched(self, readings: Readings) -> np.ndarray:
        return self.counts_in(readings) >= self.reading

    def apply(self, truth: Readings) -> np.ndarray:
        return np.minimum(self.counts_in(truth), self.reading)

    def action(self, reported: Readings) -> str:
        return f"Never counted more than {self.reading:,.0f} an hour"


@dataclass(frozen=True)
class Spike(Fault):
    """Its highest count is `reading`."""

    reading: float = 0.0

    kind = "spike"
    meaning = "Hours far above anything else that the counter has read"
    exact = True

    def apply(self, truth: Readings) -> np.ndarray:
        return np.full(self.length, float(self.reading))

    def action(self, reported: Readings) -> str:
        return f"Gave an unlikely {self.reading:,.0f} in an hour"
