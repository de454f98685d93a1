"""Streets and counters on a plot, in metres from the city's south-west corner."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter

from pedtwin.data.city import Site
from pedtwin.graph.network import StreetGraph
from pedtwin.report.canvas import GREY, PLAIN_NUMBERS, RED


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


def draw_counters(axes: Axes, site: Site, indices: Sequence[int], label: str) -> None:
    """Mark those counters, with their ids."""
    ids = [site.sensors[index] for index in indices]
    points = site.positions[list(indices)] - origin_of(site.graph, site.positions)
    mark(axes, points, ids, label, RED)


def mark(
    axes: Axes,
    points: np.ndarray,
    names: Iterable[str],
    label: str,
    colour: str,
) -> None:
    """Mark `points` [N, 2], in metres from `origin_of`, with their names."""
    east, north = points.T
    axes.scatter(east, north, s=22, color=colour, edgecolors="white", zorder=3, label=label)
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, x, y in zip(names, east, north, strict=True):
        axes.annotate(name, (x, y), (3, 3), textcoords="offset points", size=7, path_effects=halo)


def origin_of(graph: StreetGraph, positions: np.ndarray) -> np.ndarray:
    """Return the south-west corner of the streets, or of the counters if there are none."""
    return np.nanmin(graph.vertices if graph.n_segments else positions, axis=0)


def _lines(graph: StreetGraph) -> list[np.ndarray]:
    origin = graph.vertices.min(axis=0, initial=np.inf)
    return [shapely.get_coordinates(shape) - origin for shape in graph.shapes]
