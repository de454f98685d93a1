"""The margin, and its uncertainty."""

import numpy as np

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
