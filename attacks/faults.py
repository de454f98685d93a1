"""How single counters fail. Sizes, hours and lengths are drawn afresh in each episode."""

import inspect
import zlib
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from pedtwin.data import City
from pedtwin.threats import Attack, Episode

Share = Annotated[float, Field(ge=0, le=1)]

_LENGTHS = (0.7, 1.3)  # times the episode's, which cuts the longer ones short


@dataclass(frozen=True)
class Spell:
    """The T hours in which one counter is faulty.

    Attributes:
        rows: [T] those hours, as rows of the city.
        size: The fault's size, as it was drawn for this counter.
    """

    city: City
    sensor: int
    rows: np.ndarray
    size: float
    rng: np.random.Generator

    @property
    def counts(self) -> np.ndarray:
        """[T] the true counts; NaN where masked."""
        return self.city.counts[self.rows, self.sensor].astype(float)

    @property
    def hour(self) -> np.ndarray:
        """[T] the local hour of the day."""
        return self.city.week_hour[self.rows] % 24


class Fault(Attack):
    """One device fails at the onset, and any others later. Each fails in its own measure.

    Args:
        size: The middle of the sizes that are drawn. Each fault says what it measures.
        spread: Sizes lie evenly within this share of `size`, on either side.
        stagger: The share of the episode within which the other devices fail.
    """

    is_fault = True
    label: str
    usual_size: float

    def __init__(
        self, *, size: PositiveFloat | None = None, spread: Share = 0.25, stagger: Share = 0.5
    ) -> None:
        self.size, self.spread, self.stagger = size or self.usual_size, spread, stagger

    @property
    def name(self) -> str:
        usual = inspect.signature(Fault).parameters
        size = "" if self.size == self.usual_size else f"_{self.size:g}"
        changed = [key for key in ("spread", "stagger") if vars(self)[key] != usual[key].default]
        return self.label + size + "".join(f"_{key}{vars(self)[key]:g}" for key in changed)

    @abstractmethod
    def report(self, spell: Spell) -> np.ndarray:
        """Return [T] what the counter reports while it is faulty."""

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        reports = np.full((len(episode.span), city.site.n_sensors), np.nan)
        for spell in self.spells(city, episode):
            reports[spell.rows - episode.span.start, spell.sensor] = self.report(spell)
        return reports

    def spells(self, city: City, episode: Episode) -> list[Spell]:
        """Return one for each of the episode's counters. A device's directions fail together."""
        span, devices = episode.span, city.site.devices
        first = devices[episode.rng().choice(episode.sensors)]
        spells = []
        for sensor in episode.sensors:
            device = devices[sensor]
            rng = np.random.default_rng([span.start, zlib.crc32(f"{self.label} {device}".encode())])
            start = span.start + int(rng.uniform(0, self.stagger) * len(span)) * (device != first)
            stop = min(start + int(np.ceil(rng.uniform(*_LENGTHS) * len(span))), span.stop)
            size = self.size * rng.uniform(1 - self.spread, 1 + self.spread)
            spells.append(Spell(city, sensor, np.arange(start, stop), size, rng))
        return spells


class Half(Fault):
    """Misses the share `size` of the pedestrians."""

    label, usual_size = "half", 0.5

    def report(self, spell: Spell) -> np.ndarray:
        return (1 - spell.size) * spell.counts


class Low(Half):
    """As `Half`, but mild."""

    label, usual_size = "low", 0.2


class High(Fault):
    """Counts the share `size` too many."""

    label, usual_size = "high", 0.25

    def report(self, spell: Spell) -> np.ndarray:
        return (1 + spell.size) * spell.counts


class Fade(Fault):
    """Misses a share that grows evenly from nothing to `size`."""

    label, usual_size = "fade", 0.4

    def report(self, spell: Spell) -> np.ndarray:
        return (1 - np.linspace(0, spell.size, len(spell.rows))) * spell.counts


class Cap(Fault):
    """Reports no more than the count that the share `size` of its training hours exceed."""

    label, usual_size = "cap", 0.3

    def report(self, spell: Spell) -> np.ndarray:
        past = spell.city.counts[spell.city.training_rows, spell.sensor]
        return np.minimum(spell.counts, np.nanquantile(past, max(1 - spell.size, 0)))


class Clock(Fault):
    """Reports the count of `size` hours before or after, rounded to at least one hour."""

    label, usual_size = "clock", 1.0

    def report(self, spell: Spell) -> np.ndarray:
        rows = spell.rows + max(round(spell.size), 1) * spell.rng.choice([-1, 1])
        return spell.city.counts[rows.clip(0, len(spell.city.counts) - 1), spell.sensor]


class Blind(Fault):
    """Misses the share `size` in the same two to four hours of each day, from 07:00 to 22:00."""

    label, usual_size = "blind", 0.6

    def report(self, spell: Spell) -> np.ndarray:
        first, hours = spell.rng.integers(7, 19), spell.rng.integers(2, 5)
        return (1 - spell.size * ((spell.hour - first) % 24 < hours)) * spell.counts


class Dropouts(Fault):
    """Misses the share `size` in scattered hours: 5% to 15% of them."""

    label, usual_size = "dropouts", 0.5

    def report(self, spell: Spell) -> np.ndarray:
        often = spell.rng.uniform(0.05, 0.15)
        return (1 - spell.size * (spell.rng.random(len(spell.rows)) < often)) * spell.counts


class LostDirection(Fault):
    """Misses those who walk one way. Their share swings by `size` round a half, with the commute.

    That share is made up: the counts do not say who walked which way.
    """

    label, usual_size = "lost_direction", 0.2

    def report(self, spell: Spell) -> np.ndarray:
        peak = spell.rng.choice([8, 18])
        kept = np.clip(0.5 + spell.size * np.cos(2 * np.pi * (spell.hour - peak) / 24), 0, 1)
        seen = spell.rng.binomial(np.nan_to_num(spell.counts).astype(int), kept)
        return np.where(np.isnan(spell.counts), np.nan, seen)


class Phantom(Fault):
    """Adds `size` times its mean count, on average, in the same three to six hours of the night."""

    label, usual_size = "phantom", 0.2

    def report(self, spell: Spell) -> np.ndarray:
        first, hours = spell.rng.integers(-2, 2), spell.rng.integers(3, 7)
        mean = spell.size * spell.city.training_mean[spell.sensor]
        added = spell.rng.poisson(mean * spell.rng.exponential(size=len(spell.rows)))
        return spell.counts + added * ((spell.hour - first) % 24 < hours)


class Swap(Fault):
    """Changes places with another counter, drawn from the `size` whose means are nearest its own.

    Both report the other's counts, so no reading appears twice.
    """

    label, usual_size = "swap", 5

    def __init__(self, *, size: PositiveInt | None = None, stagger: Share = 0.5) -> None:
        super().__init__(size=size, stagger=stagger)

    def report(self, spell: Spell) -> np.ndarray:
        return spell.counts  # to the partner

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        reports = np.full((len(episode.span), city.site.n_sensors), np.nan)
        for spell, partner in self._pairs(city, episode):
            hours = spell.rows - episode.span.start
            reports[hours, spell.sensor] = city.counts[spell.rows, partner]
            reports[hours, partner] = self.report(spell)
        return reports

    def victims(self, city: City, episode: Episode) -> tuple[int, ...]:
        return (*episode.sensors, *(partner for _, partner in self._pairs(city, episode)))

    def _pairs(self, city: City, episode: Episode) -> list[tuple[Spell, int]]:
        level, pairs = np.log1p(city.training_mean), []
        free = [sensor for sensor in range(len(level)) if sensor not in episode.sensors]
        for spell in self.spells(city, episode)[: len(free)]:
            nearest = np.argsort(abs(level[free] - level[spell.sensor]))[: int(self.size)]
            pairs.append((spell, free.pop(spell.rng.choice(nearest))))
        return pairs
