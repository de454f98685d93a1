"""Where the counters and the streets lie on the city's map."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from pedtwin.graph.network import StreetGraph
from pedtwin.report.placing import area_round

_WIDTH = 2000  # units across the map


def city_map(counters: pd.DataFrame, graph: StreetGraph) -> dict[str, Any] | None:
    """Return the map of `counters`, which have `x` and `y` in metres, if any has a position.

    Its `places` are by id, in units from the top left corner. They leave out any counter so remote
    that the others would merge. `streets` is an SVG path.
    """
    placed = counters[["x", "y"]].astype(float).dropna()
    if placed.empty:
        return None
    low, high, _ = area_round(placed.to_numpy())
    scale = _WIDTH / (high - low)[0]

    def drawn(metres: np.ndarray) -> np.ndarray:
        return np.rint((metres - [low[0], high[1]]) * [scale, -scale]).astype(int)

    placed = placed[((placed >= low) & (placed <= high)).all(axis=1)]
    near = graph.shapes[shapely.intersects(graph.shapes, shapely.box(*low, *high))]
    lines = (drawn(shapely.get_coordinates(line)) for line in shapely.simplify(near, 1 / scale))
    return {
        "width": _WIDTH,
        "height": round((high - low)[1] * scale),
        "metres": float((high - low)[0]),
        "places": dict(zip(placed.index, drawn(placed.to_numpy()).tolist(), strict=True)),
        "streets": "".join("M" + " ".join(map(str, line.ravel())) for line in lines),
    }
