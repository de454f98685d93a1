"""The street graph as plain arrays, and where a position lies on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

WIDTH_CLASSES = ("path", "lane", "street", "avenue")
JUNCTION_FEATURES = ("entrances", "transit_stops", "car_parks", "car_park_spaces")
_ZONE_DEGREES = 6
_UTM_NORTH, _UTM_SOUTH = 32600, 32700  # plus the zone, these are EPSG codes


@dataclass(frozen=True, eq=False)
class StreetGraph:
    """J junctions joined by S streets, which make E = 2S directed segments.

    Segment 2s walks street s from `ends[s, 0]` to `ends[s, 1]`, and segment 2s + 1 walks back.
    Coordinates are metres in `crs`.

    Attributes:
        ends: [S, 2] junction at either end of each street.
        vertices: [V, 2] the streets' shapes, one after another.
        vertex_street: [V] the street to which each vertex belongs.
        width_class: [S] index into `WIDTH_CLASSES`.
        place_density: [S] places per hectare around each street's midpoint.
        junction_features: [J, 4] counts, in the order of `JUNCTION_FEATURES`.
    """

    crs: str
    ends: np.ndarray
    vertices: np.ndarray
    vertex_street: np.ndarray
    width_class: np.ndarray
    place_density: np.ndarray
    junction_features: np.ndarray

    @classmethod
    def empty(cls, crs: str) -> "StreetGraph":
        """Return the graph of a city whose streets are not known."""
        none, pairs = np.zeros(0, np.int64), np.zeros((0, 2), np.int64)
        features = np.zeros((0, len(JUNCTION_FEATURES)))
        return cls(crs, pairs, pairs.astype(float), none, none, none.astype(float), features)

    @property
    def n_junctions(self) -> int:
        return len(self.junction_features)

    @property
    def n_segments(self) -> int:
        return 2 * len(self.ends)

    @property
    def tails(self) -> np.ndarray:
        """[E] the junction that each segment leaves."""
        return self.ends.ravel()

    @property
    def heads(self) -> np.ndarray:
        """[E] the junction that each segment enters."""
        return self.ends[:, ::-1].ravel()

    @property
    def degrees(self) -> np.ndarray:
        """[J] street ends at each junction."""
        return np.bincount(self.tails, minlength=self.n_junctions)

    @cached_property
    def shapes(self) -> np.ndarray:
        """[S] shapely lines."""
        if not len(self.ends):
            return np.zeros(0, object)
        return shapely.linestrings(self.vertices, indices=self.vertex_street)

    @property
    def lengths(self) -> np.ndarray:
        """[S] metres."""
        return shapely.length(self.shapes)

    @property
    def midpoints(self) -> np.ndarray:
        """[S, 2] the point halfway along each street."""
        return points_along(self.shapes, 0.5)


def points_along(lines: np.ndarray, fraction: float) -> np.ndarray:
    """Return [S, 2] coordinates at `fraction` of the way along each shapely line."""
    return shapely.get_coordinates(shapely.line_interpolate_point(lines, fraction, normalized=True))


def segments_of(streets: np.ndarray) -> np.ndarray:
    """Return [..., 2] the two directed segments of each street."""
    return 2 * streets[..., None] + np.arange(2)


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
