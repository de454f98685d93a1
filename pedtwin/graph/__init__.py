"""The street graph: reading it, simplifying it, matching counters to it, and its operators."""

from typing import TYPE_CHECKING

from pedtwin._core.lazy import lazy_names

__all__ = ["StreetGraph", "junction_graph", "line_graph", "selection"]

if TYPE_CHECKING:
    from pedtwin.graph.network import StreetGraph
    from pedtwin.graph.operators import junction_graph, line_graph, selection
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "StreetGraph": ".network",
            "junction_graph": ".operators",
            "line_graph": ".operators",
            "selection": ".operators",
        },
    )
