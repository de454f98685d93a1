"""Faults of some hours of the day, which leave the others sound."""

from dataclasses import dataclass

import numpy as np

from pedtwin.faults import wording
from pedtwin.faults.base import Fault, Readings, divided


@dataclass(frozen=True)
class DailyHours(Fault):
    """Touches the same local `hours` of each day, which follow one another."""

    hours: tuple[int, ...] = ()

    def touched(self, readings: Readings) -> np.ndarray:
        return np.isin(readings.days.hour[self.rows], self.hours or range(24))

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

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) + self.added * self.touched(truth)


@dataclass(frozen=True)
class Dropouts(Fault):
    """Multiplies the hours `at` by `size`. Those are hours since 1970, in UTC."""

    at: tuple[int, ...] = ()

    kind = "dropouts"
    meaning = "Scattered hours that lose much of their count"

    def touched(self, readings: Readings) -> np.ndarray:
        if not self.at:
            return super().touched(readings)
        return np.isin(readings.days.epoch_hour[self.rows], self.at)

    def apply(self, truth: Readings) -> np.ndarray:
        return self.counts_in(truth) * np.where(self.touched(truth), self.size, 1)

    def action(self, reported: Readings) -> str:
        return f"Counted {wording.change(self.size)} than expected in scattered hours"
