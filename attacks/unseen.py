"""Lies that were written once the extended hardened twin was final, to test it fairly.

No detector here may be developed against them. Whoever does so must write new ones.
"""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from attacks.invented import counts_at, known_mean
from pedtwin.data import WEEK_HOURS, City
from pedtwin.plugins import OpenFraction
from pedtwin.threats import Attack, Episode


class Spliced(Attack):
    """Take each hour's count from one of the last `weeks` at random, so that no run repeats."""

    def __init__(self, *, weeks: PositiveInt = 6) -> None:
        self.weeks = weeks

    @property
    def name(self) -> str:
        return f"spliced_{self.weeks}w"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        weeks = _earlier_weeks(city, episode, self.weeks)
        chosen = episode.rng().integers(self.weeks, size=(1, *weeks.shape[1:]))
        return np.take_along_axis(weeks, chosen, axis=0)[0]


class Damped(Attack):
    """Move the count a `share` of the way to its mean in the last four weeks, hiding surprises."""

    def __init__(self, *, share: OpenFraction = 0.5) -> None:
        self.share = share

    @property
    def name(self) -> str:
        return f"damped_{self.share:g}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        true = city.counts[episode.span.rows]
        return true + self.share * (known_mean(_earlier_weeks(city, episode, 4)) - true)


class Smeared(Attack):
    """Report a `share` of each hour's walkers an hour late. Daily totals hardly change."""

    def __init__(self, *, share: OpenFraction = 0.3) -> None:
        self.share = share

    @property
    def name(self) -> str:
        return f"smeared_{self.share:g}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        true = counts_at(city, np.arange(episode.span.start - 1, episode.span.stop))
        return (1 - self.share) * true[1:] + self.share * true[:-1]


class Bent(Attack):
    """Raise the count, as a multiple of the counter's mean, to a `power`. Under 1, peaks shrink."""

    def __init__(self, *, power: PositiveFloat = 0.8) -> None:
        self.power = power

    @property
    def name(self) -> str:
        return f"bent_{self.power:g}"

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        mean = np.maximum(city.training_mean, 1)
        return mean * (city.counts[episode.span.rows] / mean) ** self.power


def _earlier_weeks(city: City, episode: Episode, weeks: int) -> np.ndarray:
    """Return [weeks, H, N] the episode's hours of the week, in each of the weeks before it."""
    within = episode.span.start + np.arange(len(episode.span)) % WEEK_HOURS
    return np.stack([counts_at(city, within - WEEK_HOURS * (1 + back)) for back in range(weeks)])
