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
from pedtwin.report.placing import MOST_LABELS, place_labels, shortened


def add_labels(axes: Axes, points: np.ndarray, names: Iterable[str], size: float = 7) -> None:
    """Name `points` [N, 2]. Where there is no room for all, the earlier ones are named."""
    placer = next((each for each in axes.artists if isinstance(each, _Placer)), None)
    if placer is None:
        placer = _Placer(axes)
    placer.points = np.r_[placer.points, points]
    style = {"size": size, "ha": "center", "va": "center", "in_layout": False, "zorder": 5}
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, point in list(zip(names, points, strict=True))[: MOST_LABELS - len(placer.labels)]:
        text = shortened(name)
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
        offsets, ends = place_labels(centres, sizes, low, high)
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
