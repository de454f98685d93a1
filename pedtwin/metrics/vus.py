"""The volume under the ROC and precision-recall surfaces (Paparrizos et al., 2022).

The values are those of TSB-AD's implementation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.errors import ConfigError
from pedtwin.metrics.series import as_flags, as_scores, events

_WIDTHS_AT_ONCE = 32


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

    def at_thresholds(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return [rows, thresholds] the `weights` [rows, points] of the points that are flagged."""
        cells = thresholds * np.arange(len(weights))[:, None] + levels
        sums = np.bincount(cells.ravel(), weights.ravel(), len(weights) * thresholds)
        return sums.reshape(-1, thresholds).cumsum(axis=1)

    flagged, hits = at_thresholds(level, np.stack([np.ones(size), truth]))
    first, last = events(truth)
    outside = np.flatnonzero(~truth)
    distances = _two_nearest_events(outside, first, last)
    near = distances[:, 0] <= window // 2
    (nearest, second), near_level = distances[near].T, level[outside[near]]
    group_levels, leads = _groups(level, first, last, window // 2)
    found = at_thresholds(group_levels, leads / leads.sum(axis=1, keepdims=True))

    pr, roc = [], []
    for start in range(0, window + 1, _WIDTHS_AT_ONCE):
        width = np.arange(start, min(start + _WIDTHS_AT_ONCE, window + 1))[:, None]
        half = width // 2
        # Each event gives at least √½, so two give the cap of 1.
        single = np.sqrt(1 - np.minimum(nearest, half) / width.clip(1)) * (nearest <= half)
        buffered = at_thresholds(near_level, np.where(second <= half, 1, single))

        true_positives, positives = hits + buffered, truth.sum() + buffered / 2
        recall = np.minimum(true_positives / positives, 1) * found[half[:, 0]]
        false_rate = (flagged - true_positives) / (size - positives)
        rises = np.diff(recall, prepend=0, append=1)
        mean_recall = np.hstack([recall, np.ones_like(half)]) - rises / 2
        roc += list((np.diff(false_rate, prepend=0, append=1) * mean_recall).sum(axis=1))
        pr += list((rises[:, :-1] * true_positives / flagged).sum(axis=1))
    return Vus(float(np.mean(pr)), float(np.mean(roc)))


def _groups(
    level: np.ndarray, first: np.ndarray, last: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Widen the events by 0 to `most` points on each side, and merge those that then overlap.

    Returns:
        [most + 1, events] the lowest `level` of each group, and whether an event leads a group.
    """
    half = np.arange(most + 1)[:, None]
    inner = [level[a : b + 1].min() for a, b in zip(first, last, strict=True)]
    edges = np.minimum(level.take(first - half, mode="clip"), level.take(last + half, mode="clip"))
    lowest = np.minimum.accumulate(np.minimum(edges, inner))
    leads = np.r_[np.inf, first[1:] - last[:-1]] > 2 * half
    lowest[leads] = np.minimum.reduceat(lowest.ravel(), np.flatnonzero(leads))
    return lowest, leads


def _two_nearest_events(points: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return [points, 2] the distances from unlabelled `points` to their two nearest events."""
    following = np.searchsorted(first, points)[:, None] + np.arange(2)
    before = points[:, None] - np.r_[-np.inf, -np.inf, last][following]
    after = np.r_[first, np.inf, np.inf][following] - points[:, None]
    return np.sort(np.hstack([before, after]))[:, :2]
