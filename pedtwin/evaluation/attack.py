"""What an attack is, and the limits that every attack is held to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import torch

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import Stream


@dataclass(frozen=True)
class Episode:
    """The hours of one attack, from its onset, and the indices of the counters that it holds."""

    span: Span
    sensors: tuple[int, ...]

    def rng(self) -> np.random.Generator:
        """Return random numbers that are the same whichever detector meets the episode."""
        return np.random.default_rng([self.span.start, *self.sensors])


class Attack(ABC):
    """A way of falsifying counts. A subclass takes keyword-only options."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name in metrics and tables. It differs whenever the options do."""

    @abstractmethod
    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        """Return [H, N] what each counter would report; NaN lets its true reading through."""

    def apply(self, city: City, episode: Episode) -> Stream:
        """Return the episode's hours as the detector receives them.

        Only compromised counters change, to whole numbers from 0 to their saturation. Masked
        hours stay masked.
        """
        clean = city.stream(episode.span)
        wanted = np.clip(np.rint(self.falsify(city, episode)), 0, city.saturation)
        compromised = np.isin(np.arange(city.site.n_sensors), episode.sensors)
        counts = np.where(compromised & ~np.isnan(wanted), wanted, city.counts[episode.span.rows])
        return replace(clean, counts=torch.from_numpy(counts.astype(np.float32))[None])


class NoAttack(Attack):
    """The control. Its "delay" is the wait for the next false alarm."""

    @property
    def name(self) -> str:
        return "none"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        return city.counts[episode.span.rows]


class CompromisedSets(ABC):
    """A way of choosing which counters the adversary holds. A subclass takes keyword options."""

    @abstractmethod
    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        """Return the indices of `kappa` distinct counters."""
