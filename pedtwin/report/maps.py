"""Streets and counters on a plot, in metres from the city's south-west corner."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pedtwin.data.city import Site
from pedtwin.graph.network import StreetGraph
from pedtwin.pages.city_map import area_round
from pedtwin.report.canvas import GREY, PLAIN_NUMBERS, RED
from pedtwin.report.labels import add_labels


def draw_streets(axes: Axes, graph: StreetGraph) -> None:
    """Draw every street in grey."""
    axes.add_collection(LineCollection(_lines(graph), colors=GREY, linewidths=0.5))
    axes.set(aspect="equal", xlabel="metres east", ylabel="metres north")
    axes.margins(0.02 if graph.n_segments else 0.1)


def colour_streets(axes: Axes, site: Site, values: np.ndarray, norm: LogNorm) -> LineCollection:
    """Draw the streets whose `values` [S] are not NaN, the largest on top and widest."""
    lines, order = _lines(site.graph), values.argsort()[: np.isfinite(values).sum()]
    widths = 0.9 + 3 * values[order] / norm.vmax
    streets = LineCollection(
        [lines[i] for i in order], linewidths=widths, cmap="viridis_r", norm=norm
    )
    streets.set_array(values[order])
    axes.add_collection(streets)
    return streets


def add_colour_bar(figure: Figure, streets: LineCollection, label: str, axes: Any) -> None:
    """Explain the colours of `streets`, beside `axes`."""
    ticks = LogLocator(subs=(1, 2, 5))
    bar = figure.colorbar(
        streets, ax=axes, label=label, shrink=0.7, extend="min", ticks=ticks, format=PLAIN_NUMBERS
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def draw_counters(axes: Axes, site: Site, indices: Sequence[int], label: str) -> np.ndarray:
    """Mark those counters, with their ids, and return their points."""
    ids = [site.sensors[index] for index in indices]
    points = site.positions[list(indices)] - origin_of(site.graph, site.positions)
    mark(axes, points, ids, label, RED)
    return points


def mark(
    axes: Axes,
    points: np.ndarray,
    names: Iterable[str],
    label: str,
    colour: str,
    size: float = 7,
) -> PathCollection:
    """Mark `points` [N, 2], in metres from `origin_of`, with their names in type of that `size`."""
    add_labels(axes, points, names, size)
    x, y = points.T
    return axes.scatter(x, y, s=22, c=colour, edgecolors="white", zorder=3, label=label)


def frame(axes: Axes, points: np.ndarray) -> None:
    """Show the area round `points` [N, 2], but for any so remote that the others would merge.

    The figure, which is to hold this one map, gets the height that suits it.
    """
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return
    low, high, remote = area_round(points)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    figure, (width, height) = axes.figure.figure, high - low
    figure.set_figheight(min(0.8 + 0.82 * figure.get_figwidth() * height / width, 9))
    if remote:
        axes.set_title(f"Counters too far away to show: {remote}", loc="right", size="small")


def origin_of(graph: StreetGraph, positions: np.ndarray) -> np.ndarray:
    """Return the south-west corner of the streets, or of the counters if there are none."""
    return np.nanmin(graph.vertices if graph.n_segments else positions, axis=0)


def _lines(graph: StreetGraph) -> list[np.ndarray]:
    origin = graph.vertices.min(axis=0, initial=np.inf)
    return [shapely.get_coordinates(shape) - origin for shape in graph.shapes]
