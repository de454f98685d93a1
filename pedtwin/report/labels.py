"""Names beside the points of a plot, none over another."""

from collections.abc import Iterable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import IdentityTransform

from pedtwin.report.canvas import INK

_MAX_LABELS = 300
_LONGEST = 28  # characters
# In points. A label beyond the first ring is tied to its marker by a line.
_RINGS, _MARKER, _PADDING = np.array([5, 11, 18, 27, 38]), 3.2, 1.0
_ANGLES = np.radians([30, 150, 330, 210, 0, 180, 90, 270, 60, 120, 300, 240])
_DIRECTIONS = np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]
_ENDS = (_RINGS[:, None, None] * _DIRECTIONS).reshape(-1, 2)
_SIDES = np.tile(_DIRECTIONS / abs(_DIRECTIONS).max(axis=1, keepdims=True), (len(_RINGS), 1))


def add_labels(axes: Axes, points: np.ndarray, names: Iterable[str], size: float = 7) -> None:
    """Name `points` [N, 2]. Where there is no room for all, the earlier ones are named."""
    placer = next((artist for artist in axes.artists if isinstance(artist, _Placer)), None)
    if placer is None:
        placer = _Placer(axes)
    placer.points = np.r_[placer.points, points]
    style = {"size": size, "ha": "center", "va": "center", "in_layout": False, "zorder": 5}
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, point in list(zip(names, points, strict=True))[: _MAX_LABELS - len(placer.labels)]:
        text = name if len(name) <= _LONGEST else name[: _LONGEST - 1].rstrip() + "…"
        placer.labels.append(
            axes.annotate(text, point, (0, 0), "data", "offset points", path_effects=halo, **style)  # type: ignore[arg-type]
        )


class _Placer(Artist):
    """Moves the labels just before they are drawn, when the figure's layout is settled."""

    zorder = 2.5

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self.points, self.plot = np.zeros((0, 2)), axes
        self.labels: list[Annotation] = []
        self.set_in_layout(False)
        axes.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        unit = np.asarray(renderer.points_to_pixels(1.0))
        centres = self.plot.transData.transform(self.points) / unit
        low, high = self.plot.bbox.get_points() / unit
        for label in self.labels:
            label.set_visible(True)  # a hidden one has no size
        sizes = np.array([label.get_window_extent(renderer).size for label in self.labels]) / unit
        offsets, ends = _place_labels(centres, sizes, low, high)
        for label, offset in zip(self.labels, offsets, strict=True):
            label.set_visible(bool(np.isfinite(offset).all()))
            label.set_position(tuple(np.nan_to_num(offset)))
        lines = [
            unit * np.array([centre, centre + end])
            for centre, end in zip(centres, ends, strict=False)
            if np.isfinite(end).all()
        ]
        ties = LineCollection(lines, colors=INK, linewidths=0.4, transform=IdentityTransform())
        ties.set_figure(self.plot.figure)
        ties.draw(renderer)


def _place_labels(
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
