"""Predicts each counter from whichever others report, under one Gaussian for them all."""

import numpy as np

from pedtwin._core.robust import filled, spread

_GROUP = 80  # the most counters in one regression, which keeps the cost linear
_RIDGE = 0.1
_CLIP = 4.0  # standard deviations


def robust_covariance(values: np.ndarray) -> np.ndarray:
    """Return [N, N] the second moments of [T, N], with rows shrunk where many values are large."""
    seen = ~np.isnan(values)
    scale = np.maximum(filled(spread(values), 1), 1e-3)
    scaled = values / scale
    shrinkage = np.maximum(filled(spread(scaled, axis=1)) / 2, 1)[:, None]
    scaled = filled(scaled / shrinkage).clip(-_CLIP, _CLIP)
    together = seen.T.astype(np.float32) @ seen.astype(np.float32)
    moments = (scaled.T @ scaled) / (together + 0.02 * len(values))
    np.fill_diagonal(moments, np.maximum((scaled**2).sum(0) / together.diagonal().clip(1), 0.1))
    return (moments * scale * scale[:, None]).astype(float)


def similar_groups(covariance: np.ndarray) -> list[np.ndarray]:
    """Halve the counters along their main contrast, until the groups are small enough."""
    scale = np.sqrt(covariance.diagonal())
    likeness = covariance / scale / scale[:, None]
    groups, done = [np.arange(len(scale))], []
    while groups:
        group = groups.pop()
        if len(group) <= _GROUP:
            done.append(group)
            continue
        traits = likeness[np.ix_(group, group[:: len(group) // _GROUP])]
        traits = traits - traits.mean(axis=0)
        traits -= traits.mean(axis=1, keepdims=True)
        contrast = np.linalg.svd(traits, full_matrices=False)[0][:, 0]
        groups += np.array_split(group[np.argsort(contrast)], 2)
    return done


def ridge_precision(covariance: np.ndarray) -> np.ndarray:
    """Return [N, N] the inverse of `covariance`, once its diagonal is raised by a tenth."""
    scale = np.sqrt(covariance.diagonal())
    # Moments of different days for each pair need not make a covariance.
    roots, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.linalg.inv((axes * (roots.clip(min=0) + _RIDGE)) @ axes.T * scale * scale[:, None])


def from_peers(
    values: np.ndarray, present: np.ndarray, full: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each counter of [D, H, N] on the others that are `present` [D, N] that day.

    `full` is the precision of all. Returns the predictions, and [D, N] their variance over that
    with all present.
    """
    predicted, variance = np.zeros_like(values), np.ones(present.shape)
    days_by_pattern: dict[bytes, list[int]] = {}
    for day, pattern in enumerate(present):
        days_by_pattern.setdefault(pattern.tobytes(), []).append(day)
    values = filled(values) * present[:, None]
    for days in days_by_pattern.values():
        absent = np.flatnonzero(~present[days[0]])
        unknown = np.linalg.inv(full[np.ix_(absent, absent)])
        through = unknown @ full[absent]
        precision = full - full[:, absent] @ through
        diagonal = precision.diagonal().copy()
        diagonal[absent] = 1 / unknown.diagonal()
        weights = np.eye(len(diagonal)) - precision / diagonal
        weights[:, absent] = -through.T
        predicted[days] = values[days] @ weights.astype(np.float32)
        variance[days] = full.diagonal() / diagonal
    return predicted, variance
