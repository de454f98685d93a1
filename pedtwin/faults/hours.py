"""Faults of some hours of the day, which leave the others sound."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pedtwin._core.robust import sum_ratio
from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided
from pedtwin.faults.stretch import DIP_COST, Stretch

_LEAST_DAYS = 2.5  # for something to happen "each day"
_LEAST_CHANGE = 1.25  # times, in the hours that it touches
# Every run of one to ten hours of the day, and [blocks, 24] which hours each has.
_BLOCKS = [(first + np.arange(width)) % 24 for width in range(1, 11) for first in range(24)]
_IN_BLOCK = np.array([np.isin(np.arange(24), block) for block in _BLOCKS], float)


@dataclass(frozen=True)
class DailyHours(Fault):
    """Touches the same local `hours` of each day, which follow one another."""

    hours: tuple[int, ...] = ()

    evidence = ("average day", "onset")

    @classmethod
    def _fit_block(cls, stretch: Stretch, sign: int) -> Self | None:
        """Return the hours furthest above the rest of the day; or below, for a `sign` of −1."""
        residuals, weight = stretch.average_day(stretch.usual)
        residuals -= weight @ residuals / max(weight.sum(), 1e-9)
        inside = _IN_BLOCK @ weight
        contrast = inside * (weight.sum() - inside) / max(weight.sum(), 1e-9)
        scores = sign * _IN_BLOCK @ (weight * residuals) / np.sqrt(contrast + 1e-9)
        block = _BLOCKS[int(scores.argmax())]
        within = (stretch.hour - block[0]) % 24 < len(block)
        there, elsewhere = (
            sum_ratio(stretch.typical[part], stretch.usual[part]) for part in (within, ~within)
        )
        size = there / elsewhere if elsewhere > 0 else np.nan
        clear = size >= _LEAST_CHANGE if sign > 0 else size <= 1 / _LEAST_CHANGE
        if not (clear and _leaves_the_rest(size, elsewhere)) or stretch.days < _LEAST_DAYS:
            return None
        return cls(*stretch.place, size=size, hours=tuple(block.tolist()))

    def cost(self, stretch: Stretch) -> float:
        return 7.0

    def touched(self, readings: Readings) -> np.ndarray:
        if not self.hours:
            return super().touched(readings)
        is_touched = np.zeros(24, bool)
        is_touched[list(self.hours)] = True
        return is_touched[readings.days.hour[self.rows]]

    def action(self, reported: Readings) -> str:
        if not self.hours:
            return super().action(reported)
        hours = f"{self.hours[0]:02}:00 and {(self.hours[-1] + 1) % 24:02}:00"
        daily = " each day" if self.length >= 48 else ""
        return f"Counted {wording.change(self.size)} than expected between {hours}{daily}"


@dataclass(frozen=True)
class Blind(DailyHours):
    """Multiplies those hours by `size`."""

    kind = "blind"
    meaning = "Too few in the same hours of each day"
    remedy = "Those hours of each day are divided by the factor, and the others stay."

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        return cls._fit_block(stretch, -1)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) * np.where(self.touched(truth), self.size, 1)

    def undo(self, reported: Readings) -> np.ndarray:
        if not self.hours:  # its size is that of hours which are not known
            return super().undo(reported)
        return divided(self.counts_in(reported), np.where(self.touched(reported), self.size, 1))


@dataclass(frozen=True)
class Phantom(DailyHours):
    """Adds `added` counts to those hours, on average. The true ones are lost among them."""

    added: float = 0.0

    kind = "phantom"
    meaning = "Too many in the same hours of each day, often at night"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        fault = cls._fit_block(stretch, 1)
        if fault is None:
            return None
        usual = np.nanmean(stretch.usual[fault.touched(stretch.reported)])
        return replace(fault, added=float((fault.size - 1) * usual))

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) + self.added * self.touched(truth)


@dataclass(frozen=True)
class Dropouts(Fault):
    """Multiplies the hours `at` by `size`. Those are hours since 1970, in UTC."""

    at: tuple[int, ...] = ()

    kind = "dropouts"
    meaning = "Scattered hours that lose much of their count"

    @classmethod
    def fit(cls, stretch: Stretch) -> Self | None:
        dips = stretch.dips
        if len(np.unique(stretch.day[dips])) < max(_LEAST_DAYS, stretch.days / 3):
            return None
        at = stretch.reported.days.epoch_hour[stretch.start : stretch.stop][dips]
        size = sum_ratio(stretch.counts[dips], stretch.usual[dips])
        if not _leaves_the_rest(size, sum_ratio(stretch.counts[~dips], stretch.usual[~dips])):
            return None
        return cls(*stretch.place, size=size, at=tuple(at.tolist()))

    def cost(self, stretch: Stretch) -> float:
        # Each hour is a parameter, and sound counters have a dip now and then.
        return 4.0 + DIP_COST / 2 * len(self.at) * stretch.evidence_weight

    def touched(self, readings: Readings) -> np.ndarray:
        if not self.at:
            return super().touched(readings)
        return np.isin(readings.days.epoch_hour[self.rows], self.at)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) * np.where(self.touched(truth), self.size, 1)

    def action(self, reported: Readings) -> str:
        return f"Counted {wording.change(self.size)} than expected in scattered hours"


def _leaves_the_rest(size: float, elsewhere: float) -> bool:
    """Tell whether the other hours, at `elsewhere` times the expected, have moved far less."""
    inside, outside = abs(np.log(np.clip([size, elsewhere], 0.3, 3)))
    return bool(outside < 0.1 + inside / 5)
