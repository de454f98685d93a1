"""Faults of one of a counter's directions or channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pedtwin._core.robust import filled, sum_ratio
from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided
from pedtwin.faults.scaling import Scaling
from pedtwin.faults.stretch import Stretch

_COMMUTES = range(6, 11), range(15, 20)  # the local hours of the morning and the evening peak
_LEAST_TILT = 1.35  # the ratio between the shares that are counted in those two peaks


@dataclass(frozen=True)
class ChannelFault(Scaling):
    """Some channels are false. The others are living, and the total is rebuilt from them.

    Attributes:
        shares: [48] the living channels' share of each local hour when all is sound: 24 of a
            working day, and 24 of a day of the weekend.
        lost: The false channels, by position. Empty if only the totals are known.
    """

    shares: tuple[float, ...] = ()
    lost: tuple[int, ...] = ()

    remedy = "The total is rebuilt from the part that still counts, by its usual share of the hour."
    evidence: ClassVar[Sequence[str]] = ("directions", "average day")

    def factors(self, readings: Readings) -> np.ndarray:
        """Return [length] the living channels' share of the traffic in each hour."""
        if not self.shares:
            return np.full(self.length, self.size)
        return np.array(self.shares)[readings.days.day_slot[self.rows]]

    def total_of(self, living: np.ndarray) -> np.ndarray:
        """Return [length] what is reported when the living channels count `living`."""
        raise NotImplementedError

    def living_in(self, totals: np.ndarray) -> np.ndarray:
        """Undo `total_of`, for when the channels are not at hand."""
        raise NotImplementedError

    def apply(self, truth: Readings) -> np.ndarray:
        if not self.shares:
            return super().apply(truth)
        living = self._living_channels(truth)
        return self.total_of(super().apply(truth) if living is None else living)

    def undo(self, reported: Readings) -> np.ndarray:
        if not self.shares:
            return super().undo(reported)
        living = self._living_channels(reported)
        if living is None:
            living = self.living_in(self.counts_in(reported))
        return divided(living, self.factors(reported))

    def counts_in(self, readings: Readings) -> np.ndarray:
        # Some publishers give no total for an hour in which a channel sent nothing.
        totals = super().counts_in(readings)
        living = self._living_channels(readings)
        return totals if living is None else filled(totals, living)

    def with_factor(self, size: float) -> Fault:
        return replace(self, size=size, shares=())

    def _living_channels(self, readings: Readings) -> np.ndarray | None:
        """Return [length] the sum of the living channels, or None if they are not known."""
        if not self.lost or self.counter not in readings.channels:
            return None
        living = np.delete(readings.channels[self.counter][self.rows], self.lost, axis=1)
        return np.where(np.isnan(living).all(axis=1), np.nan, np.nansum(living, 1, dtype=float))

    def _name(self, readings: Readings) -> str:
        """Return "direction 2", or "channels 3 and 4"."""
        channels = readings.channels.get(self.counter)
        noun = "direction" if channels is None or channels.shape[1] == 2 else "channel"
        numbers = " and ".join(str(channel + 1) for channel in self.lost)
        if not self.lost:
            return f"one {noun}"
        return f"{noun}s {numbers}" if len(self.lost) > 1 else f"{noun} {numbers}"

    def _effect(self) -> str:
        """Return the clause that gives the fault's size, if that is known."""
        return "" if np.isnan(self.size) else f", so counted {wording.change(self.size)},"


@dataclass(frozen=True)
class Direction(ChannelFault):
    """Counts one direction only. The other is dead, or is stuck at `reading`."""

    reading: float = 0.0

    kind = "direction"
    meaning = "One direction is dead or stuck: about half is lost, unevenly over the day"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        """From totals alone: about half is lost, and more of the morning or of the evening."""
        size = stretch.size
        slot = stretch.reported.days.day_slot[stretch.start : stretch.stop]
        morning, evening = (
            sum_ratio(stretch.counts[part], stretch.usual[part])
            for part in (np.isin(stretch.hour, hours) for hours in _COMMUTES)
        )
        low, high = sorted([morning, evening])
        if not (0.25 < size < 0.75 and _LEAST_TILT * low < high < 0.95 and stretch.days >= 2):
            return None
        counted, usual = (np.bincount(slot, filled(x), 48) for x in (stretch.counts, stretch.usual))
        prior = 20 + 0.5 * np.nanmean(stretch.usual)  # counts, so that no share rests on a few
        shares = (counted + prior * size) / (usual + prior)
        return cls(*stretch.place, size=size, shares=tuple(shares.tolist()))

    def cost(self, stretch: Stretch) -> float:
        # Its shares can take any form, so it would otherwise explain a blind hour as well.
        return 14.0 + 0.3 * stretch.shape_misfit(stretch.usual)

    @property
    def exact(self) -> bool:  # type: ignore[override]
        """From totals alone, it is only the best guess."""
        return bool(self.lost)

    def total_of(self, living: np.ndarray) -> np.ndarray:
        return living + self.reading

    def living_in(self, totals: np.ndarray) -> np.ndarray:
        return np.maximum(totals - self.reading, 0)

    def action(self, reported: Readings) -> str:
        if not self.lost:
            return f"Counted {self.size:.0%} of what was expected, as if it saw one direction only,"
        if self.reading:
            return f"Stuck at {self.reading:,.0f} in {self._name(reported)}{self._effect()}"
        return f"Lost {self._name(reported)}{self._effect()}"


@dataclass(frozen=True)
class Mirrored(ChannelFault):
    """Gives the living direction's counts for the other too."""

    kind = "mirrored"
    meaning = "One direction repeats the other's counts"
    evidence = ("directions by the hour",)
    exact = True

    def total_of(self, living: np.ndarray) -> np.ndarray:
        return 2 * living

    def living_in(self, totals: np.ndarray) -> np.ndarray:
        return totals / 2

    def action(self, reported: Readings) -> str:
        return f"Gave the same counts in both directions{self._effect()}"


@dataclass(frozen=True)
class Burst(ChannelFault):
    """One direction has `added` counts too many."""

    added: float = 0.0

    kind = "burst"
    meaning = "An hour with far too many in one direction, and the usual number in the other"
    exact = True

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) + self.added

    def living_in(self, totals: np.ndarray) -> np.ndarray:
        return np.full(self.length, np.nan)

    def action(self, reported: Readings) -> str:
        return f"Had a burst in {self._name(reported)} alone{self._effect()}"


@dataclass(frozen=True)
class Reversed(Fault):
    """Its two directions have changed places. The totals are sound."""

    size: float = 1.0

    kind = "reversed"
    meaning = "The two directions have changed places; the total is right"
    remedy = "No total changes."
    evidence = ("directions by the hour",)
    exact = True

    @property
    def puts_in_doubt(self) -> bool:
        return False

    def touched(self, readings: Readings) -> np.ndarray:
        return np.zeros(self.length, bool)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth)

    def measure(self, reported: Readings, expected: np.ndarray) -> float:
        return 1.0

    def action(self, reported: Readings) -> str:
        return "Gave each direction's counts as the other's, with the right total,"
