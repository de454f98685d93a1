"""The counters that a person would compare a suspect with."""

import numpy as np

from pedtwin._core.robust import filled, mean

_SHOWN = 3


def neighbours(counts: np.ndarray, positions: np.ndarray) -> list[list[int]]:
    """Return the nearest counters to each; without positions, those whose hours are most alike.

    Args:
        counts: [T, N], NaN where missing.
        positions: [N, 2] in metres, NaN where unknown.
    """
    roots = np.sqrt(counts)
    roots = filled(roots - mean(roots))
    roots /= np.linalg.norm(roots, axis=0) + 1e-6
    unlike = 1 - roots.T @ roots
    seen = ~np.isnan(counts)
    apart = filled(np.linalg.norm(positions[:, None] - positions, axis=-1), np.inf)
    never_together = (seen.T.astype(np.float32) @ seen == 0) | np.eye(len(unlike), dtype=bool)
    order = np.lexsort((unlike, apart, never_together))[:, :_SHOWN]
    return [row[~never_together[counter, row]].tolist() for counter, row in enumerate(order)]
