"""The volume under the ROC and precision-recall surfaces (Paparrizos et al., 2022).

The values are those of TSB-AD's implementation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.errors import ConfigError
from pedtwin.metrics.series import as_flags, as_scores, events


@dataclass(frozen=True)
class Vus:
    """Both are None if the labels are all alike."""

    pr: float | None
    roc: float | None


def vus(labels: ArrayLike, scores: ArrayLike, window: int = 100, *, thresholds: int = 250) -> Vus:
    """Return the areas under both curves, averaged over tolerances from 0 to `window` points."""
    truth = as_flags(labels, "labels")
    values = as_scores(scores, truth)
    if window < 0 or thresholds < 2:
        raise ConfigError("vus needs a window of at least 0, and at least 2 thresholds")
    if truth.all() or not truth.any():
        return Vus(None, None)

    size = len(truth)
    descending = np.sort(values)[::-1][np.linspace(0, size - 1, thresholds).astype(int)]
    # The first threshold that flags each point. Every count below is a running sum over it.
    level = np.searchsorted(-descending, -values)

    def at_thresholds(levels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(levels, weights, minlength=thresholds).cumsum()

    flagged, hits = at_thresholds(level), at_thresholds(level[truth])
    first, last = events(truth)
    outside = np.flatnonzero(~truth)
    distances = _two_nearest_events(outside, first, last)
    near = distances[:, 0] <= window // 2
    (nearest, second), near_level = distances[near].T, level[outside[near]]
    padded_level = np.append(level, thresholds)

    pr, roc = [], []
    for width in range(window + 1):
        half = width // 2
        # Each event gives at least √½, so two give the cap of 1.
        single = np.sqrt(1 - np.minimum(nearest, half) / max(width, 1)) * (nearest <= half)
        buffered = at_thresholds(near_level, np.where(second <= half, 1, single))

        apart = first[1:] - last[:-1] > 2 * half
        bounds = first[np.r_[True, apart]] - half, last[np.r_[apart, True]] + half + 1
        groups = np.minimum.reduceat(padded_level, np.column_stack(bounds).clip(0, size).ravel())
        found = at_thresholds(groups[::2]) / len(bounds[0])

        true_positives, positives = hits + buffered, truth.sum() + buffered / 2
        recall = np.minimum(true_positives / positives, 1) * found
        x, y = np.r_[0, (flagged - true_positives) / (size - positives), 1], np.r_[0, recall, 1]
        roc.append(np.diff(x) @ (y[1:] + y[:-1]) / 2)
        pr.append(np.diff(recall, prepend=0) @ (true_positives / flagged))
    return Vus(float(np.mean(pr)), float(np.mean(roc)))


def _two_nearest_events(points: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return [points, 2] the distances from unlabelled `points` to their two nearest events."""
    following = np.searchsorted(first, points)[:, None] + np.arange(2)
    before = points[:, None] - np.r_[-np.inf, -np.inf, last][following]
    after = np.r_[first, np.inf, np.inf][following] - points[:, None]
    return np.sort(np.hstack([before, after]))[:, :2]
