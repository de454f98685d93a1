"""Checks and helpers for the range metrics, which take one labelled series."""

import numpy as np
from numpy.typing import ArrayLike

from pedtwin._core.robust import runs
from pedtwin.errors import DataError


def as_flags(values: ArrayLike, name: str, like: np.ndarray | None = None) -> np.ndarray:
    """Return [T] booleans from zeros and ones."""
    flags = as_scores(values, like, name)
    if not np.isin(flags, (0, 1)).all():
        raise DataError(f"{name} must be 0 or 1; threshold them first")
    return flags.astype(bool)


def as_scores(values: ArrayLike, like: np.ndarray | None, name: str = "scores") -> np.ndarray:
    """Return [T] finite float64 values, as long as `like`."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != 1 or (like is not None and len(array) != len(like)):
        raise DataError(f"{name} have the shape {array.shape}; give one value for each label")
    if not np.isfinite(array).all():
        raise DataError(f"{name} must be finite; leave out the hours that have none")
    return array


def events(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last index of each run of true `labels`."""
    starts, stops = runs(labels).T
    return starts, stops - 1
