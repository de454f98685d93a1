"""The margin, and its uncertainty."""

import numpy as np
from scipy import stats

_RESAMPLES = 10_000


def margin_with_band(defended: np.ndarray, reference: np.ndarray) -> tuple[float, float, float]:
    """Return 1 − mean(defended) / mean(reference), and a paired bootstrap 95% interval.

    Both hold an impact for each compromised set. Nothing is clipped; what is undefined is NaN.
    """
    if not reference.any():
        return np.nan, np.nan, np.nan
    margin = float(1 - defended.mean() / reference.mean())
    if len(reference) < 2:
        return margin, np.nan, np.nan
    drawn = np.random.default_rng(0).integers(len(reference), size=(_RESAMPLES, len(reference)))
    drawn = drawn[reference[drawn].any(axis=1)]
    resampled = 1 - defended[drawn].mean(axis=1) / reference[drawn].mean(axis=1)
    low, high = np.percentile(resampled, [2.5, 97.5])
    return margin, float(low), float(high)


def margin_over_seeds(defended: np.ndarray, reference: np.ndarray) -> tuple[float, float, float]:
    """Return the margin of [seeds, sets] impacts, and a 95% interval that covers both.

    There are too few seeds to resample, so the sets' band is widened by Student's for the seeds.
    """
    margin, low, high = margin_with_band(defended.mean(axis=0), reference.mean(axis=0))
    if len(reference) < 2:
        return margin, np.nan, np.nan
    each = 1 - defended.mean(axis=1) / reference.mean(axis=1)
    reach = stats.t.ppf(0.975, len(each) - 1) * stats.sem(each)
    return margin, margin - np.hypot(margin - low, reach), margin + np.hypot(high - margin, reach)
