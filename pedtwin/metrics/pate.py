"""PATE, the proximity-aware evaluation of Ghorbani, Reinders and Tax (2024).

The values are those of the authors' package.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from pedtwin.errors import ConfigError
from pedtwin.metrics.series import as_flags, as_scores, events

_THRESHOLDS = 250


def pate(
    labels: ArrayLike,
    scores: ArrayLike,
    early: int = 100,
    delay: int = 100,
    *,
    splits: int = 1,
    include_zero: bool = True,
) -> float | None:
    """Return the area under a precision-recall curve that credits near misses; None with no events.

    Args:
        early, delay: The largest buffers before and after an event, in points.
        splits: The area is averaged over all pairs of this many sizes of each buffer, evenly
            spaced, and size 0 as well if `include_zero`.
    """
    truth = as_flags(labels, "labels")
    values = as_scores(scores, truth)
    if min(early, delay, splits - 1) < 0:
        raise ConfigError("pate needs buffers of at least 0, and at least 1 split")
    if not truth.any():
        return None

    def sizes(largest: int) -> list[int]:
        smallest = 0 if include_zero else largest / splits
        return np.linspace(smallest, largest, splits + include_zero).astype(int).tolist()

    flags = values >= _thresholds(truth, values)[:, None]
    areas = []
    for precision, recall in _curves(truth, flags, list(product(sizes(early), sizes(delay)))):
        kept = recall >= np.maximum.accumulate(recall)
        x, y = np.r_[0, recall[kept]], np.r_[1, precision[kept]]
        areas.append(np.diff(x) @ (y[1:] + y[:-1]) / 2)
    return float(np.mean(areas))


def _thresholds(truth: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return falling percentiles of the scores at which the curve can turn."""
    distinct = np.unique(values)
    kept = np.isin(distinct, values[truth])
    kept[1:] |= kept[:-1].copy()
    kept[[0, -1]] = True
    return np.percentile(distinct[kept], np.linspace(100, 0, _THRESHOLDS))


def _curves(
    truth: np.ndarray, flags: np.ndarray, buffers: list[tuple[int, int]]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield [K] precision and recall of `flags` [K, T], for each pair of buffer sizes."""
    first, last = events(truth)
    inside = [flags[:, a : b + 1] for a, b in zip(first, last, strict=True)]
    false_negatives = sum(map(_false_negatives, inside))
    hits, flagged = flags[:, truth].sum(axis=1), flags.sum(axis=1)
    for early, delay in buffers:
        highs = np.minimum(last + delay, np.r_[first[1:], len(truth)] - 1)
        lows = np.maximum(first - early, np.r_[0, highs[:-1] + 1])
        credit = hits.astype(float)
        for low, a, b, high, within in zip(lows, first, last, highs, inside, strict=True):
            before, after, centre = np.arange(low, a), np.arange(b + 1, high + 1), (a + b) / 2
            credit += flags[:, after] @ ((high - after) / (high - centre))
            credit += flags[:, before] @ ((before - low) / (centre - low)) * within.any(axis=1)
        yield credit / flagged, credit / (credit + false_negatives)


def _false_negatives(flags: np.ndarray) -> np.ndarray:
    """Return [K] for one event's `flags` [K, m]. A miss costs less after a long first run."""
    size = flags.shape[1]
    offset = np.arange(size)
    begun = np.logical_or.accumulate(flags, axis=1)
    run = (flags & ~np.logical_or.accumulate(begun & ~flags, axis=1)).sum(axis=1, keepdims=True)
    relief = (run + 1) * (offset - run / 2) / max(size * (size - 1) / 2, 1) * (offset > run)
    return np.where(flags.any(axis=1), ((1 - relief) * ~flags).sum(axis=1), size)
