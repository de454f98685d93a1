"""The paper's families A1 to A3, and a creep. They falsify each counter by itself."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from pedtwin.data import City
from pedtwin.threats import Attack, Episode


class Replay(Attack):
    """A1: report the true count of `lag` hours ago, or today's where there is no recording."""

    def __init__(self, *, lag: PositiveInt) -> None:
        self.lag = lag

    @property
    def name(self) -> str:
        return f"replay_{self.lag}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        past = city.window(episode.span, lead_in=self.lag).hours(None, len(episode.span))
        return np.where(past.mask[0], past.counts[0], np.nan)


class NoisyReplay(Replay):
    """A1 with fresh Poisson noise and a relative `noise`, so that no reading repeats exactly."""

    def __init__(self, *, lag: PositiveInt, noise: NonNegativeFloat = 0.05) -> None:
        super().__init__(lag=lag)
        self.noise = noise

    @property
    def name(self) -> str:
        return f"noisy_{super().name}" + ("" if self.noise == 0.05 else f"_{self.noise:g}")

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        past, rng = super().falsify(city, episode), episode.rng()
        factor = rng.lognormal(-(self.noise**2) / 2, self.noise, past.shape)
        return np.where(np.isnan(past), np.nan, rng.poisson(np.nan_to_num(past) * factor))


class Ramp(Attack):
    """A2: add a bias that grows for `days`, up to `size` interquartile ranges of the counter."""

    def __init__(self, *, days: PositiveFloat, size: float = 1.0) -> None:
        self.days, self.size = days, size

    @property
    def name(self) -> str:
        return f"ramp_{self.days:g}d" + ("" if self.size == 1 else f"_{self.size:g}iqr")

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        reached = np.minimum(1, np.arange(len(episode.span)) / (24 * self.days))
        return city.counts[episode.span.rows] + reached[:, None] * self.size * city.training_iqr


class Scale(Attack):
    """A3: multiply the count by `factor`."""

    def __init__(self, *, factor: NonNegativeFloat) -> None:
        self.factor = factor

    @property
    def name(self) -> str:
        return f"scale_{self.factor:g}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        return self.factor * city.counts[episode.span.rows].astype(float)


class Creep(Attack):
    """Multiply the count by a factor that moves from 1 to `factor` over `days`, and stays there."""

    def __init__(self, *, factor: NonNegativeFloat, days: PositiveFloat) -> None:
        self.factor, self.days = factor, days

    @property
    def name(self) -> str:
        return f"creep_{self.factor:g}_{self.days:g}d"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        reached = np.minimum(1, np.arange(len(episode.span)) / (24 * self.days))
        return (1 + (self.factor - 1) * reached[:, None]) * city.counts[episode.span.rows]
