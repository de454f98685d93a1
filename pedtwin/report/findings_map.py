"""The map of an audit: where the counters with most findings are."""

import pandas as pd
from matplotlib.figure import Figure

from pedtwin.graph.network import StreetGraph
from pedtwin.report import maps

_MOST_NAMED = 30


def findings_map(placed: pd.DataFrame, graph: StreetGraph) -> Figure:
    """Draw the counters `placed`, which have a `name`, `x`, `y` and their number of `faults`."""
    placed = placed.sort_values("faults", ascending=False, kind="stable")
    points = placed[["x", "y"]].to_numpy(float)
    points = points - maps.origin_of(graph, points)
    figure = Figure((10, 8))
    axes = figure.subplots()
    maps.draw_streets(axes, graph)
    maps.frame(axes, points)
    # Names tell a planner more, but only ids fit among many counters.
    ids = placed.index.to_series()
    names = placed["name"].where(placed["name"] != "", ids) if len(placed) <= _MOST_NAMED else ids
    dots = maps.mark(axes, points, names, "counter", placed["faults"].to_numpy(), size=8)
    maps.add_count_bar(figure, dots, "Findings, gaps aside", axes)
    return figure
