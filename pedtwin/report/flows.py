"""The map of a period's flows, and of how far they are guesses."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pedtwin.data.city import Site
from pedtwin.report import maps
from pedtwin.report.canvas import INK, paint_all

_PROPOSED = "#e000e0"  # in neither map's colours


def draw(site: Site, table: pd.DataFrame, title: str, proposed: pd.DataFrame | None) -> bytes:
    """Return a PNG of the rows of `StreetFlows.table`, with any `proposed` streets numbered."""

    def paint(_: None) -> Figure:
        figure, middles = Figure((13, 5.4)), site.graph.midpoints - site.graph.vertices.min(axis=0)
        doubt = np.sqrt((table["high"] + 1) / (table["low"] + 1))
        views = (
            (table["flow"], title, "Pedestrians an hour, both ways", "viridis_r"),
            (
                doubt,
                "Where it is guessing",
                "The truth may be so many times more or less",
                "YlOrRd",
            ),
        )
        for axes, (column, heading, label, colours) in zip(
            figure.subplots(1, 2), views, strict=True
        ):
            maps.draw_streets(axes, site.graph)
            axes.set_title(heading)
            values = column.to_numpy(float).clip(min=1)
            if np.isfinite(values).any():
                low, high = np.nanquantile(values, [0.02, 1 if column is not doubt else 0.98])
                streets = maps.colour_streets(axes, site, values, LogNorm(low, max(high, 2 * low)))
                streets.set_cmap(colours)
                if column is doubt:
                    streets.set_linewidth(1)
                maps.add_colour_bar(figure, streets, label, axes)
            counted = middles[table["distance_m"] == 0]
            axes.scatter(*counted.T, 14, INK, edgecolors="white", zorder=3, label="Counted")
            if proposed is not None:
                names = proposed["order"].astype(str)
                maps.mark(axes, middles[proposed["street"]], names, "Proposed", _PROPOSED, 11)
        # Above the second map, whose title is short.
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=2, columnspacing=0.5)
        return figure

    return paint_all({"map": paint}, None, site.simulated)["map"]
