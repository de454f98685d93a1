"""Array statistics that pass over missing values, without NumPy's warnings and slow paths."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MAD_TO_SD = 1.4826

# A sorting network: putting these pairs in order, one after another, sorts seven values.
_SORT_SEVEN = (
    *((0, 6), (2, 3), (4, 5), (0, 2), (1, 4), (3, 6), (0, 1), (2, 5)),
    *((3, 4), (1, 2), (4, 6), (2, 3), (4, 5), (1, 2), (3, 4), (5, 6)),
)
_MANY_WEEKS = 500  # from this many on, the network is faster than sorting each week


def median(values: np.ndarray, axis: int = 0, least: int = 1) -> np.ndarray:
    """Return the median along `axis`, or NaN where fewer than `least` values are present."""
    if values.ndim == 1 and len(values):
        ordered = np.sort(values)  # NaN goes last
        present = int(np.count_nonzero(~np.isnan(values)))
        middle_sum = ordered[max(present - 1, 0) // 2] + ordered[present // 2]
        return np.array(middle_sum / 2 if present >= least else middle_sum * np.nan)
    ordered = values.transpose(*(a for a in range(values.ndim) if a != axis % values.ndim), axis)
    shape, length = ordered.shape[:-1], ordered.shape[-1]
    if not ordered.size:
        return np.full(shape, np.nan, values.dtype)
    if length == 7 and ordered.size >= 7 * _MANY_WEEKS:
        return _median_of_seven([ordered[..., day] for day in range(7)], least)
    ordered = ordered.copy().reshape(-1, length)
    ordered.sort()  # NaN goes last
    middle = (ordered[:, (length - 1) // 2] + ordered[:, length // 2]) / 2
    incomplete = np.flatnonzero(np.isnan(ordered[:, -1]) | (length < least))
    if len(incomplete):
        present = length - np.isnan(ordered[incomplete]).sum(axis=1)
        middle_sum = (
            ordered[incomplete, np.maximum(present - 1, 0) // 2]
            + ordered[incomplete, present // 2 % length]
        )
        middle[incomplete] = np.where(present >= least, middle_sum / 2, np.nan)
    return middle.reshape(shape)


def _median_of_seven(parts: list[np.ndarray], least: int) -> np.ndarray:
    """Return the median of seven arrays of one shape, place by place."""
    for a, b in _SORT_SEVEN:  # `fmin` passes over NaN and `maximum` keeps it, so NaN goes last
        parts[a], parts[b] = np.fmin(parts[a], parts[b]), np.maximum(parts[a], parts[b])
    incomplete = np.nonzero(np.isnan(parts[6]) | (least > 7))
    ordered = np.array([part[incomplete] for part in parts])
    present = 7 - np.isnan(ordered).sum(axis=0)
    columns = np.arange(ordered.shape[1])
    middle_sum = ordered[np.maximum(present - 1, 0) // 2, columns] + ordered[present // 2, columns]
    middle = parts[3].astype(np.result_type(parts[3], 0.5), copy=False)
    middle[incomplete] = np.where(present >= least, middle_sum / 2, np.nan)
    return middle


def spread(values: np.ndarray, axis: int = 0, least: int = 1) -> np.ndarray:
    """Return a robust standard deviation about zero."""
    return MAD_TO_SD * median(abs(values), axis, least)


def running_median(values: np.ndarray, reach: int, least: int = 1) -> np.ndarray:
    """Return the median of the rows within `reach` of each row."""
    padded = np.full((len(values) + 2 * reach, *values.shape[1:]), np.nan, values.dtype)
    padded[reach : reach + len(values)] = values
    return median(sliding_window_view(padded, 2 * reach + 1, axis=0), -1, least)


def ratio(top: np.ndarray | float, bottom: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
    """Divide where `bottom` is positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def filled(values: np.ndarray, fill: np.ndarray | float = 0.0) -> np.ndarray:
    """Put `fill` in place of NaN."""
    return np.where(np.isnan(values), fill, values)


def masked_like(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return `values`, with NaN wherever `other` is NaN."""
    return np.where(np.isnan(other), other, values)


def mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return the mean along `axis`, or NaN where nothing is present."""
    return ratio(filled(values).sum(axis), (~np.isnan(values)).sum(axis, dtype=values.dtype))


def runs(marked: np.ndarray) -> np.ndarray:
    """Return [R, 2] the start and stop of each run of true values in [T]."""
    padded = np.zeros(len(marked) + 2, bool)
    padded[1:-1] = marked
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def sum_ratio(top: np.ndarray, bottom: np.ndarray) -> float:
    """Return the ratio of two sums, over the places where both have a value."""
    both = ~(np.isnan(top) | np.isnan(bottom))
    total = bottom[both].sum(dtype=float)
    return float(top[both].sum(dtype=float) / total) if total > 0 else float("nan")


def z_score(nats: float | np.ndarray) -> float:
    """Return the z-score that is as strong as a log likelihood ratio of so many `nats`."""
    return float(np.sqrt(2 * nats))


def conformal_rank(scores: int, coverage: float) -> int:
    """Return the rank, from 1, of the score that a new one stays under with that `coverage`.

    It is above `scores` if there are too few of them.
    """
    # The margin keeps rounding from lifting a whole number to the next rank.
    return math.ceil(coverage * (scores + 1) - 1e-9)


def smooth(values: np.ndarray, reach: float) -> np.ndarray:
    """Return the mean round each row, in which a row's weight falls by e every `reach` rows."""
    parts = np.stack([filled(values), ~np.isnan(values)], axis=1)
    sums = decayed_sums(parts.astype(float), reach)
    return ratio(sums[:, 0], sums[:, 1])


def decayed_sums(values: np.ndarray, reach: float) -> np.ndarray:
    """Return the sum of all rows round each, whose weights fall by e every `reach` rows."""
    forward, backward = values.copy(), values.copy()
    decay = float(np.exp(-1 / reach))
    for row in range(1, len(values)):
        forward[row] += decay * forward[row - 1]
        backward[-1 - row] += decay * backward[-row]
    return forward + backward - values


def level_around(values: np.ndarray, weeks: int) -> np.ndarray:
    """Return [D, N] the median of whole weeks of days within so many `weeks` of each day.

    It is carried on across long gaps, and is 0 for a column with no value.
    """
    weekly = running_median(median(values.reshape(-1, 7, values.shape[1]), axis=1), weeks)
    middles = 7 * np.arange(len(weekly)) + 3
    levels = np.zeros(values.shape, np.float32)
    for column, medians in enumerate(weekly.T):
        seen = ~np.isnan(medians)
        if seen.any():
            levels[:, column] = np.interp(np.arange(len(values)), middles[seen], medians[seen])
    return levels


def steady_spread(values: np.ndarray, axis: int = 0, least: int = 1) -> np.ndarray:
    """Return a robust standard deviation about zero, which one more value hardly moves.

    Where `spread` takes the median size, this takes a weighted mean of the middle two fifths.
    """
    ordered = np.sort(np.moveaxis(abs(values), axis, -1))  # NaN goes last
    present = (~np.isnan(ordered)).sum(axis=-1, keepdims=True)
    rank = (np.arange(ordered.shape[-1]) + 0.5) / np.maximum(present, 1)
    weight = (0.2 + 0.5 / np.maximum(present, 1) - abs(rank - 0.5)).clip(min=0)
    middle = ratio((weight * filled(ordered)).sum(axis=-1), weight.sum(axis=-1))
    return np.where(present[..., 0] >= least, MAD_TO_SD * middle, np.nan)
