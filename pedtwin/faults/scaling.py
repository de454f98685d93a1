"""Faults that multiply every hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from pedtwin._core.robust import sum_ratio
from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided
from pedtwin.faults.stretch import Stretch

LARGE_FALL = 0.625
"""A counter that falls below this share of its normal for good is probably faulty."""

_LEAST_FALL_DAYS = 5


@dataclass(frozen=True)
class Scaling(Fault):
    """Multiplies each hour by its factor, which is `size` unless a subclass says otherwise."""

    shows_by_day = True
    remedy = "Its counts are divided by the factor, or estimated where under a tenth was counted."
    evidence: ClassVar[Sequence[str]] = ("neighbours", "average day")

    def factors(self, readings: Readings) -> np.ndarray:
        """Return [length] reported over true."""
        return np.full(self.length, self.size)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) * self.factors(truth)

    def undo(self, reported: Readings) -> np.ndarray:
        return divided(self.counts_in(reported), self.factors(reported))


@dataclass(frozen=True)
class _Even(Scaling):
    """One factor for every hour. It is a `Level` while it lasts, and has another name once over."""

    def until(self, stop: int, lasts: bool) -> Fault:
        kind: type[Fault] = Level
        if not lasts:
            kind = Overcount if self.size > 1 else Undercount
        return kind(self.counter, self.start, stop, self.strength, self.size)


@dataclass(frozen=True)
class Level(_Even):
    """A step that is not undone.

    Attributes:
        is_break: The audit takes it for the counter's new normal, and not for a fault. Its row
            runs to the next break, its `size` is against the period before, and other faults may
            lie within it. Only a large fall puts its hours in doubt.
        cause: `replaced` or `moved`, if the site log says that of the device.
    """

    is_break: bool = False
    cause: str = ""

    kind = "level"
    meaning = "A step up or down that is not undone"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        return cls(*stretch.place, size=stretch.size) if stretch.lasts else None

    @property
    def puts_in_doubt(self) -> bool:
        return not self.is_break or (self.size < LARGE_FALL and not self.cause)

    def expected_in(self, expected: np.ndarray) -> np.ndarray:
        # The expected counts follow a break.
        return expected[self.rows] / (self.size if self.is_break else 1)

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return self.size if self.is_break else super().measure(reported, expected)

    def action(self, reported: Readings) -> str:
        if self.cause and np.isnan(self.size):
            return f"Was {self.cause}, and has counted too little to be compared"
        if self.cause:
            return f"Was {self.cause}, and counted {wording.change(self.size)} than before"
        if self.is_break:
            return f"Counted {wording.change(self.size)} than before"
        return super().action(reported)


@dataclass(frozen=True)
class Undercount(_Even):
    """Its `size` is under 1."""

    kind = "undercount"
    meaning = "Too few, for a time"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        fits = stretch.size < 1 and not stretch.lasts
        return cls(*stretch.place, size=stretch.size) if fits else None


@dataclass(frozen=True)
class Overcount(_Even):
    """Its `size` is over 1."""

    kind = "overcount"
    meaning = "Too many, for a time"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        fits = stretch.size >= 1 and not stretch.lasts
        return cls(*stretch.place, size=stretch.size) if fits else None


@dataclass(frozen=True)
class Fade(Scaling):
    """The share that is counted falls evenly from 1 to `lowest` in `fall` hours, and stays."""

    lowest: float | None = None
    fall: int = 0

    kind = "fade"
    meaning = "A share of the traffic that falls day by day"
    remedy = "Each hour is divided by the share that was still counted then."

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        length = len(stretch.counts)
        lost = np.nansum(stretch.usual - stretch.counts)
        fades = []
        for fall in (round(share * length) for share in (0.3, 0.6, 1)):
            progress = np.minimum(np.arange(length) / max(fall - 1, 1), 1)
            # The depth that gives the counted total, so that a repair gives the expected one.
            depth = float(lost / max(np.nansum(progress * stretch.usual), 1e-9))
            if fall >= 24 * _LEAST_FALL_DAYS and 0 < depth < 1.1:
                lowest = max(1 - depth, 0.0)
                size = sum_ratio(stretch.counts, stretch.usual)
                fades.append(cls(*stretch.place, size=size, lowest=lowest, fall=fall))
        misfits = [stretch.course_misfit(fade.apply(stretch.expected)) for fade in fades]
        # A fade may fit odd hours by chance, so it must fit the daily totals better than a step.
        if not fades or min(misfits) >= stretch.course_misfit(stretch.size * stretch.usual):
            return None
        return fades[int(np.argmin(misfits))]

    def cost(self, stretch: Stretch) -> float:
        return 6.0

    def describe(self, reported: Readings) -> str:
        if self.lowest is None:
            return super().describe(reported)
        fall = wording.duration(min(self.fall, self.length))
        when = wording.period(self.start, self.stop, reported.days)
        return f"{self.action(reported)} {when}, having faded to {self.lowest:.0%} over {fall}."

    def factors(self, readings: Readings) -> np.ndarray:
        if self.lowest is None:
            return np.full(self.length, np.nan)
        return np.interp(np.arange(self.length), [0, max(self.fall - 1, 1)], [1, self.lowest])

    def with_factor(self, size: float) -> Fault:
        return Level(self.counter, self.start, self.stop, self.strength, size)
