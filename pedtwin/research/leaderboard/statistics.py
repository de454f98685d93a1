"""Comparisons among many detectors."""

from collections.abc import Mapping

import numpy as np

from pedtwin.evaluation.blocks import LEVEL, Estimate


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
