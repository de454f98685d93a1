"""Where the counters and the streets lie on the city's map."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from pedtwin.graph.network import StreetGraph

_WIDTH = 2000  # units across the map
_MARGIN_M = 80
# A point is remote if it lies this far from the middle, and this many times as far as most do.
_REMOTE_M, _REMOTE_TIMES = 20_000, 10


def area_round(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return two corners [2] of a map of `points` [N, 2], in metres, and how many it leaves out.

    It leaves out points so remote that, with them, the others would be drawn as one.
    """
    distance = np.hypot(*(points - np.median(points, axis=0)).T)
    near = distance <= max(_REMOTE_TIMES * np.quantile(distance, 0.75, method="lower"), _REMOTE_M)
    low, high = points[near].min(axis=0), points[near].max(axis=0)
    width, height = 1.15 * (high - low) + 2 * _MARGIN_M
    # A row of counters along one street must not squeeze the map to a line.
    half = np.array([max(width, height), max(height, 0.5 * width)]) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half, int((~near).sum())


def city_map(counters: pd.DataFrame, graph: StreetGraph) -> dict[str, Any] | None:
    """Return the map of `counters`, which have `x` and `y` in metres, if any has a position.

    Its `places` are by id, in units from the top left corner. Remote counters have none.
    `streets` is an SVG path.
    """
    placed = counters[["x", "y"]].astype(float).dropna()
    if placed.empty:
        return None
    low, high, _ = area_round(placed.to_numpy())
    scale = _WIDTH / (high - low)[0]

    def to_units(metres: np.ndarray) -> np.ndarray:
        return np.rint((metres - [low[0], high[1]]) * [scale, -scale]).astype(int)

    placed = placed[((placed >= low) & (placed <= high)).all(axis=1)]
    near = graph.shapes[shapely.intersects(graph.shapes, shapely.box(*low, *high))]
    lines = (to_units(shapely.get_coordinates(line)) for line in shapely.simplify(near, 1 / scale))
    return {
        "width": _WIDTH,
        "height": round((high - low)[1] * scale),
        "metres": float((high - low)[0]),
        "places": dict(zip(placed.index, to_units(placed.to_numpy()).tolist(), strict=True)),
        "streets": "".join("M" + " ".join(map(str, line.ravel())) for line in lines),
    }
