"""What predicts walking on a street, and which streets are alike."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pedtwin.flows.routes import Demand, draw_walks
from pedtwin.graph.network import WIDTH_CLASSES, StreetGraph

_RADII = 100, 250, 600  # metres
_DISTRICT = 400  # metres, within which places count towards a street's district
_MOST_KINDS = 8  # of places
_DECAYS = 200, 500, 1200  # metres, over which walks grow rarer
_STRAIGHT = np.cos(np.radians(25))
_NEARBY, _ALONG = 400.0, 800.0  # metres over which likeness fades


@dataclass(frozen=True)
class Predictors:
    """Of S streets.

    Attributes:
        groups: [S, F] standardised features, by what they describe.
        midpoints: [S, 2] metres.
        strokes: [S] streets that carry straight on from one another share a number.
        walks: [S, R] the drawn walks that use each street, scaled to a norm of 1.
    """

    groups: dict[str, np.ndarray]
    midpoints: np.ndarray
    strokes: np.ndarray
    walks: sparse.csr_array

    @classmethod
    def of(cls, graph: StreetGraph, places: gpd.GeoDataFrame | None = None) -> "Predictors":
        """`places` add the kinds that the graph does not keep apart, such as venues."""
        entrances, stops, car_parks, _ = graph.junction_features.T
        anywhere = np.ones(graph.n_junctions)
        # Places of every kind, shops too, as far as the graph keeps them.
        busy = np.bincount(graph.tails, np.repeat(graph.place_density * graph.lengths, 2))
        central = [draw_walks(graph, Demand(anywhere, anywhere, decay)) for decay in _DECAYS]
        demands = (stops, busy), (stops + car_parks, entrances), (busy, busy)
        trips = [draw_walks(graph, Demand(start, end, _DECAYS[1])) for start, end in demands]
        near = _nearby(graph, np.column_stack([busy, entrances, stops]))
        strokes = _strokes(graph)
        groups = {
            "centrality": np.column_stack([_logs(drawn.sum(axis=1)) for drawn in central]),
            "routes": np.column_stack([_logs(drawn.sum(axis=1)) for drawn in trips]),
            "places": np.column_stack([np.log1p(graph.place_density), *map(_logs, near.T)]),
            "district": nearby_places(graph, places, _DISTRICT),
            "class": np.column_stack(
                [
                    np.eye(len(WIDTH_CLASSES))[graph.width_class],
                    np.log(np.bincount(strokes, graph.lengths)[strokes]),
                ]
            ),
        }
        walks = sparse.hstack(trips, format="csr").sign()
        walks = sparse.diags_array(1 / np.sqrt(walks.sum(axis=1).clip(min=1))) @ walks
        return cls(
            {name: _standard(x) for name, x in groups.items()}, graph.midpoints, strokes, walks
        )

    def likeness(self, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
        """Return [rows, columns] covariances of each kind between those streets, of about 1."""
        metres = cdist(self.midpoints[rows], self.midpoints[columns])
        return {name: x[rows] @ x[columns].T for name, x in self.groups.items()} | {
            "nearby": np.exp(-metres / _NEARBY),
            "stroke": np.exp(-metres / _ALONG)
            * (self.strokes[rows, None] == self.strokes[columns]),
            "shared walks": (self.walks[rows] @ self.walks[columns].T).toarray(),
        }

    def variances(self) -> dict[str, np.ndarray]:
        """Return [S] the diagonal of each kind of `likeness`."""
        ones = dict.fromkeys(("nearby", "stroke", "shared walks"), np.ones(len(self.strokes)))
        return {name: (x**2).sum(axis=1) for name, x in self.groups.items()} | ones


def nearby_places(graph: StreetGraph, places: gpd.GeoDataFrame | None, radius: float) -> np.ndarray:
    """Return [S, kinds] the log of the places of each kind within `radius` metres of a street."""
    if places is None or places.empty:
        kinds = [
            np.repeat(_junctions(graph), n.astype(int), 0) for n in graph.junction_features.T[:3]
        ]
    else:
        places = places.to_crs(graph.crs)
        common = places["kind"].value_counts().index[:_MOST_KINDS]
        kinds = [shapely.get_coordinates(places.geometry[places["kind"] == k]) for k in common]
    middles = graph.midpoints
    found = [
        KDTree(points).query_ball_point(middles, radius, return_length=True) for points in kinds
    ]
    return np.log1p(np.column_stack(found))


def _junctions(graph: StreetGraph) -> np.ndarray:
    junctions = np.zeros((graph.n_junctions, 2))
    junctions[graph.ends] = _tips(graph)[:, :, 0]
    return junctions


def _nearby(graph: StreetGraph, amounts: np.ndarray) -> np.ndarray:
    """Return [S, radii × A] the junctions' `amounts` [J, A] round each street, the nearer more."""
    tree, found = KDTree(_junctions(graph)), []
    for streets in np.array_split(graph.midpoints, len(graph.ends) // 500 + 1):
        pairs = KDTree(streets).sparse_distance_matrix(tree, 2 * _RADII[-1], output_type="ndarray")
        cells, shape = (pairs["i"], pairs["j"]), (len(streets), graph.n_junctions)
        weights = (np.exp(-((pairs["v"] / radius) ** 2)) for radius in _RADII)
        found.append(np.hstack([sparse.coo_array((w, cells), shape) @ amounts for w in weights]))
    return np.concatenate(found)


def _tips(graph: StreetGraph) -> np.ndarray:
    """Return [S, 2, 2, 2] for both ends of each street, its vertex and the one next to it."""
    first = np.searchsorted(graph.vertex_street, np.arange(len(graph.ends)))
    last = np.append(first[1:], len(graph.vertices)) - 1
    return graph.vertices[np.stack([[first, first + 1], [last, last - 1]]).transpose(2, 0, 1)]


def _strokes(graph: StreetGraph) -> np.ndarray:
    """Return [S] a number that streets share if they carry straight on from one another."""
    tips = _tips(graph).reshape(-1, 2, 2)
    headings = tips[:, 1] - tips[:, 0]
    headings /= np.hypot(*headings.T).clip(min=1e-9)[:, None]
    leaving = defaultdict(list)
    pairs = [(0, 0)]  # streets that continue one another; the first keeps the list from being empty
    for segment, junction in enumerate(graph.tails.tolist()):
        leaving[junction].append(segment)
    for segments in leaving.values():
        turns = sorted((headings[a] @ headings[b], a, b) for a, b in combinations(segments, 2))
        free = set(segments)
        for cosine, *pair in turns:
            if cosine < -_STRAIGHT and free >= set(pair):
                free -= set(pair)
                pairs.append((pair[0] // 2, pair[1] // 2))
    links = sparse.coo_array((np.ones(len(pairs)), np.transpose(pairs)), (len(graph.ends),) * 2)
    return connected_components(links.tocsr(), directed=False)[1]


def _logs(amounts: np.ndarray) -> np.ndarray:
    return np.log1p(5 * amounts / (amounts.mean() or 1))


def _standard(features: np.ndarray) -> np.ndarray:
    spread = features.std(axis=0).clip(min=0.25) * np.sqrt(features.shape[1])
    return (features - features.mean(axis=0)) / spread
