"""Intervals and tests from blocks of weeks, since episodes that share hours are not independent."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pedtwin.data.stream import WEEK_HOURS

LEVEL = 0.05
"""Of tests. Intervals cover the rest."""

_FEWEST_BLOCKS = 3
_ENOUGH_BLOCKS = 8


def blocks_of(onsets: pd.Series, horizon: int) -> np.ndarray:
    """Return [episodes] the block in which each onset lies.

    A block is an episode's length in whole weeks. Episodes reach into the next block, so its
    length is doubled if enough blocks remain.
    """
    hours = ((onsets - onsets.min()) / pd.Timedelta(hours=1)).to_numpy()
    blocks = hours // (WEEK_HOURS * math.ceil(horizon / WEEK_HOURS))
    return blocks // 2 if len(np.unique(blocks // 2)) >= _ENOUGH_BLOCKS else blocks


@dataclass(frozen=True)
class Estimate:
    """A figure, and [blocks] what it becomes as each block is left out: the block jackknife.

    Estimates from the same episodes can be averaged and subtracted, which pairs them.
    """

    value: float
    left_out: np.ndarray

    @classmethod
    def of(cls, figure: Callable[[np.ndarray], float], blocks: np.ndarray) -> "Estimate":
        """Estimate a `figure`, which is given [episodes] true for those that it may use."""
        distinct = np.unique(blocks)
        left_out = [figure(blocks != b) for b in distinct if len(distinct) >= _FEWEST_BLOCKS]
        return cls(figure(np.ones(len(blocks), bool)), np.array(left_out))

    @classmethod
    def mean(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        value = float(np.mean([each.value for each in estimates]))
        return cls(value, np.mean([each.left_out for each in estimates], axis=0))

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.left_out - other.left_out)

    @property
    def error(self) -> float:
        """The standard error; NaN if there are too few blocks."""
        blocks = len(self.left_out)
        return math.sqrt((blocks - 1) * self.left_out.var()) if blocks else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """Student's, with a degree of freedom for each block but one."""
        reach = self.error * float(stats.t.isf(LEVEL / 2, len(self.left_out) - 1))
        return self.value - reach, self.value + reach

    @property
    def p_value(self) -> float:
        """Two-sided, against a true value of 0; NaN if there are too few blocks."""
        blocks = len(self.left_out)
        if self.error < 1e-12:  # all blocks agree, so only their signs can be tested
            return 1.0 if abs(self.value) < 1e-12 else 2.0 ** (1 - blocks)
        return float(2 * stats.t.sf(abs(self.value) / self.error, blocks - 1))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjust `p_values` so that the chance of any false finding among them is controlled.

    A NaN is no test, and stays NaN.
    """
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def shared_ranks(estimates: Mapping[str, Estimate]) -> dict[str, int]:
    """Rank from the highest. Each shares the rank above, unless a test puts it below its leader."""
    defined = {label: each for label, each in estimates.items() if not np.isnan(each.value)}
    ranks, leader, rank = {}, None, 1
    for place, label in enumerate(sorted(defined, key=lambda k: (-defined[k].value, k)), 1):
        if leader is None or (leader - defined[label]).p_value < LEVEL:
            leader, rank = defined[label], place
        ranks[label] = rank
    return ranks
