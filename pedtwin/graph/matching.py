"""Map matching: the street beneath each counter."""

import numpy as np
import pandas as pd
import shapely

from pedtwin.graph.network import StreetGraph

_ZONE_DEGREES = 6
_UTM_NORTH, _UTM_SOUTH = 32600, 32700  # plus the zone, these are EPSG codes


def metric_crs(longitude: pd.Series, latitude: pd.Series) -> str:
    """Return the UTM zone in the middle of those positions. With none, any will do."""
    east, north = np.nan_to_num([longitude.median(), latitude.median()])
    zone = int(np.clip(np.ceil((east + 180) / _ZONE_DEGREES), 1, 60))
    return f"EPSG:{(_UTM_NORTH if north >= 0 else _UTM_SOUTH) + zone}"


def project(graph: StreetGraph, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return [N, 2] positions in the graph's metres; infinite where the projection ends."""
    if np.isnan(longitude).all():
        return np.full((len(longitude), 2), np.nan)
    from pyproj import Transformer  # slow to import, and many cities give no positions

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
