"""True counts that were filed under the wrong hour or the wrong counter."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided
from pedtwin.faults.stretch import Stretch

_LAGS = np.arange(-11, 13)
_MOST_LEFT = 0.2  # the share of the average day's misfit that a lag with a factor may leave
_LEAST_SCALING = 1.25  # times, either way; a smaller change of the level may be the street's own


@dataclass(frozen=True)
class Clock(Fault):
    """Counts come `lag` hours late; or early, if that is negative.

    Attributes:
        scaled: They are multiplied by `size` as well, as when a clock goes wrong during a long
            undercount.
    """

    lag: int = 0
    scaled: bool = False

    kind = "clock"
    meaning = "Counts filed under the wrong hour, as after a missed clock change"
    remedy = "Its counts are moved back to the hours where they belong."
    evidence = ("two days", "average day")

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        if stretch.days < 2:
            return None
        counted, usual = (
            np.sqrt(stretch.by_hour(part)) for part in (stretch.counts, stretch.usual)
        )
        shifted_days = usual[(np.arange(24) - _LAGS[:, None]) % 24]
        lag = int(_LAGS[(shifted_days @ counted).argmax()])
        if lag == 0:
            return None
        scaled = not 1 / _LEAST_SCALING < stretch.size < _LEAST_SCALING
        fault = cls(*stretch.place, size=stretch.size, lag=lag, scaled=scaled)
        # Some lag improves the fit of any broken counter, so a lag with a factor must fit well.
        left, whole = map(stretch.shape_misfit, (fault.apply(stretch.expected), stretch.usual))
        return None if scaled and left > _MOST_LEFT * whole else fault

    def cost(self, stretch: Stretch) -> float:
        if not self.scaled:
            return 4.0
        # A lost direction moves the day's peak too, and is one fault where this would be two.
        return 4.0 + (10.0 + 0.3 * stretch.shape_misfit(stretch.usual))

    def apply(self, truth: Readings) -> np.ndarray:
        rows = (np.arange(self.start, self.stop) - self.lag).clip(0, len(truth.counts) - 1)
        return truth.counts[rows, self.counter].astype(float) * (self.size if self.scaled else 1)

    def undo(self, reported: Readings) -> np.ndarray:
        true = np.full(self.length, np.nan)
        filed = np.arange(self.length) + self.lag
        # At one end, the true counts were filed beyond the fault, and so were lost.
        kept = (filed >= 0) & (filed < self.length)
        if self.lag:
            true[kept] = self.counts_in(reported)[filed[kept]]
        return divided(true, self.size) if self.scaled else true

    def action(self, reported: Readings) -> str:
        if self.scaled:
            late, change = wording.lateness(self.lag), wording.change(self.size)
            return f"Ran {late} and counted {change} than expected"
        if reported.days.is_near_clock_change(self.start):
            return f"Ran {wording.lateness(self.lag)}, as if it had missed the clock change,"
        return f"Ran {wording.lateness(self.lag)}"


@dataclass(frozen=True)
class Swap(Fault):
    """Has changed places with the column `other`, which has a finding of its own."""

    other: int | None = None

    kind = "swap"
    meaning = "Two counters that report each other's counts; each has a row"
    remedy = "It gets the other counter's counts for these hours."
    evidence = ("other counter",)

    def apply(self, truth: Readings) -> np.ndarray:
        return truth.counts[self.rows, self.other].astype(float)

    def undo(self, reported: Readings) -> np.ndarray:
        return super().undo(reported) if self.other is None else self.apply(reported)

    def action(self, reported: Readings) -> str:
        other = "another counter" if self.other is None else reported.sensors[self.other]
        return f"Seems to have changed places with {other}"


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
        return 1 / np.array(self.shares)[readings.days.day_slot[self.rows]]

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
