"""The one rule by which a claim is judged, and the intervals that it needs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pedtwin.evaluation.blocks import LEVEL
from tools.manual.markdown import cell

HELD, NOT_REPRODUCED, INCONCLUSIVE = "held", "not reproduced at this scale", "inconclusive"
UNTESTABLE = "could not be tested"


@dataclass(frozen=True)
class Ranged:
    """A figure and the ends of its 95% interval, which are NaN if nothing measures its error."""

    value: float
    low: float = math.nan
    high: float = math.nan

    def widened(self, reach: float) -> "Ranged":
        """Add an independent error, whose own interval has the half-width `reach`."""
        below, above = np.hypot([self.value - self.low, self.high - self.value], reach)
        return Ranged(self.value, self.value - below, self.value + above)

    def __sub__(self, other: "Ranged") -> "Ranged":
        value = self.value - other.value
        below = np.hypot(self.value - self.low, other.high - other.value)
        above = np.hypot(self.high - self.value, other.value - other.low)
        return Ranged(value, value - below, value + above)

    def times(self, factor: float) -> "Ranged":
        """Multiply by a positive `factor`."""
        return Ranged(factor * self.value, factor * self.low, factor * self.high)

    def above(self, bar: float) -> str:
        """Judge the claim that the figure exceeds `bar`. A win needs as much evidence as a loss."""
        return HELD if self.low > bar else NOT_REPRODUCED if self.high < bar else INCONCLUSIVE

    def below(self, bar: float) -> str:
        """Judge the claim that the figure is under `bar`."""
        return Ranged(-self.value, -self.high, -self.low).above(-bar)

    def text(self, style: str = ".2f") -> str:
        ends = f"[{cell(self.low, style)}, {cell(self.high, style)}]"
        return f"{cell(self.value, style)} {'(no interval)' if math.isnan(self.low) else ends}"


def around(value: float, reach: float) -> Ranged:
    """Return `value` with an interval of the half-width `reach`."""
    return Ranged(value, value - reach, value + reach)


def all_of(verdicts: list[str]) -> str:
    """Judge a claim that holds only if each of its parts does."""
    return next(each for each in (NOT_REPRODUCED, INCONCLUSIVE, HELD) if each in verdicts)


def seed_reach(deviations: pd.Series, seeds: pd.Series) -> float:
    """Return how far one seed's figure may lie from the mean of all seeds, by Student's t.

    Args:
        deviations: The standard deviation over seeds, of each model that was trained again.
        seeds: How many seeds each of them had.
    """
    freedom = (seeds - 1)[deviations > 0]  # a model that draws no random numbers says nothing
    if not freedom.sum():
        return math.nan
    pooled = math.sqrt((freedom * deviations**2).sum() / freedom.sum())
    return float(stats.t.isf(LEVEL / 2, freedom.sum())) * pooled


def share(value: float, trials: int) -> Ranged:
    """Return a share of so many independent `trials`, with Clopper and Pearson's interval."""
    hits, misses = value * trials, (1 - value) * trials
    low = stats.beta.ppf(LEVEL / 2, hits, misses + 1) if hits else 0
    high = stats.beta.isf(LEVEL / 2, hits + 1, misses) if misses else 1
    return Ranged(value, float(low), float(high))
