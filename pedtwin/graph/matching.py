"""Map matching: the street beneath each counter."""

import numpy as np
import shapely
from pyproj import Transformer

from pedtwin.graph.network import StreetGraph


def project(graph: StreetGraph, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return [N, 2] positions in the graph's metres; infinite where the projection ends."""
    transformer = Transformer.from_crs("EPSG:4326", graph.crs, always_xy=True)
    return np.column_stack(transformer.transform(longitude.tolist(), latitude.tolist()))


def nearest_streets(graph: StreetGraph, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return [N] the nearest street to each of `points` [N, 2], and [N] its distance in metres."""
    streets, distances = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    (found, street), distance = shapely.STRtree(graph.shapes).query_nearest(
        shapely.points(points[finite]), return_distance=True, all_matches=False
    )
    streets[finite[found]], distances[finite[found]] = street, distance
    return streets, distances
