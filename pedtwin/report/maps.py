"""Streets and counters on a plot, in metres from the city's south-west corner."""

from collections.abc import Sequence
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
from pedtwin.report.canvas import GREY, PLAIN_NUMBERS, RED


def draw_streets(axes: Axes, site: Site) -> None:
    """Draw every street in grey."""
    axes.add_collection(LineCollection(_lines(site), colors=GREY, linewidths=0.5))
    axes.set(aspect="equal", xlabel="metres east", ylabel="metres north")
    axes.margins(0.02)


def colour_streets(axes: Axes, site: Site, values: np.ndarray, norm: LogNorm) -> LineCollection:
    """Draw the streets whose `values` [S] are not NaN, the largest on top and widest."""
    lines, order = _lines(site), values.argsort()[: np.isfinite(values).sum()]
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
    east, north = (site.positions[list(indices)] - site.graph.vertices.min(axis=0)).T
    axes.scatter(east, north, s=22, color=RED, edgecolors="white", zorder=3, label=label)
    halo = [withStroke(linewidth=2, foreground="white")]
    for index, x, y in zip(indices, east, north, strict=True):
        name = site.sensors[index]
        axes.annotate(name, (x, y), (3, 3), textcoords="offset points", size=7, path_effects=halo)


def _lines(site: Site) -> list[np.ndarray]:
    origin = site.graph.vertices.min(axis=0)
    return [shapely.get_coordinates(shape) - origin for shape in site.graph.shapes]
