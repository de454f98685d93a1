"""Map matching: the street beneath each counter."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from pedtwin.graph.network import StreetGraph


def metric_crs(longitude: pd.Series, latitude: pd.Series) -> str:
    """Return the UTM zone in the middle of those positions. With none, any will do."""
    middle = np.nan_to_num([longitude.median(), latitude.median()])
    return gpd.GeoSeries([shapely.Point(middle)], crs=4326).estimate_utm_crs().to_string()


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
