"""Significance tests for comparisons of detectors."""

import numpy as np
from scipy import stats


def paired_p_value(first: np.ndarray, second: np.ndarray) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test; 1 if every pair is tied."""
    # Rounded, so that means over seeds that are equal also tie.
    differences = np.round(first - second, 9)
    differences = differences[differences != 0]
    return float(stats.wilcoxon(differences).pvalue) if len(differences) > 1 else 1.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """Adjust `p_values` so that the chance of any false finding among them is controlled."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)
