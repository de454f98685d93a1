"""Where a map ends and where its labels go, whatever draws it."""

import numpy as np

MOST_LABELS = 300

_LONGEST = 28  # characters
_MARGIN_M = 80
_REMOTE_TIMES, _REMOTE_M = 10, 20_000  # a remote point is beyond both, from the middle of the rest
# In points. A label beyond the first ring is tied to its marker by a line.
_RINGS, _MARKER, _PADDING = np.array([5, 11, 18, 27, 38]), 3.2, 1.0
_ANGLES = np.radians([30, 150, 330, 210, 0, 180, 90, 270, 60, 120, 300, 240])
_DIRECTIONS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_ENDS = (_RINGS[:, None, None] * _DIRECTIONS).reshape(-1, 2)
_SIDES = np.tile(_DIRECTIONS / abs(_DIRECTIONS).max(axis=1, keepdims=True), (len(_RINGS), 1))


def area_round(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return two corners [2] of a map of `points` [N, 2], in metres, and how many it leaves out.

    Those are so remote that the others would merge.
    """
    distance = np.hypot(*(points - np.median(points, axis=0)).T)
    near = distance <= max(_REMOTE_TIMES * np.quantile(distance, 0.75, method="lower"), _REMOTE_M)
    low, high = points[near].min(axis=0), points[near].max(axis=0)
    width, height = 1.15 * (high - low) + 2 * _MARGIN_M
    # A row of counters along one street must not squeeze the map to a line.
    half = np.array([max(width, height), max(height, 0.5 * width)]) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half, int((~near).sum())


def shortened(name: str) -> str:
    """Return `name`, cut to the length that a label may have."""
    return name if len(name) <= _LONGEST else name[: _LONGEST - 1].rstrip() + "…"


def place_labels(
    centres: np.ndarray, sizes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find room between the corners `low` and `high` for labels, the earlier ones first.

    Args:
        centres: [N, 2] the markers, in points.
        sizes: [L, 2] the width and height of the labels of the first L.

    Returns:
        [L, 2] from each marker to the middle of its label, or NaN if there is no room; and [L, 2]
        from the marker to the end of the line that ties them, or NaN if they need none.
    """
    taken = np.c_[centres - _MARKER, centres + _MARKER]
    placed, ties = np.full((2, len(sizes), 2), np.nan)
    for label, (centre, size) in enumerate(zip(centres, sizes, strict=False)):
        if not ((centre >= low) & (centre <= high)).all():
            continue
        half = size / 2 + _PADDING
        offsets = _ENDS + _SIDES * half
        boxes = np.c_[centre + offsets - half, centre + offsets + half]
        hits = (boxes[:, None, :2] < taken[:, 2:]) & (boxes[:, None, 2:] > taken[:, :2])
        inside = ((boxes[:, :2] >= low) & (boxes[:, 2:] <= high)).all(axis=1)
        for best in np.flatnonzero(inside & ~hits.all(axis=2).any(axis=1))[:1]:
            placed[label], taken = offsets[best], np.r_[taken, boxes[[best]]]
            if best >= len(_DIRECTIONS):
                ties[label] = _ENDS[best]
    return placed, ties
