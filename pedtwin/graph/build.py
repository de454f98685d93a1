"""From lines on a map to a `StreetGraph`."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.graph import features
from pedtwin.graph.network import StreetGraph, points_along

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Vertices this close are one point: GIS exports round shared ends differently.
SNAP_M = 0.1


class _Piece(NamedTuple):
    """A stretch of street between two nodes; `points` [P, 2] runs from `start` to `end`."""

    start: int
    end: int
    points: np.ndarray
    width_class: int

    def reversed(self) -> "_Piece":
        return _Piece(self.end, self.start, self.points[::-1], self.width_class)


def build_graph(lines: "GeoDataFrame", places: "GeoDataFrame | None" = None) -> StreetGraph:
    """Project, pair opposite directions, keep the largest component and merge degree-two nodes.

    Args:
        lines: LineStrings with a `road_type`. If they have `start` and `end` node ids, those say
            what is connected; otherwise lines meet wherever they share a vertex.
        places: Points with a `kind` and a `capacity`.
    """
    # Also for projected input, whose unit may be feet or Web Mercator's stretched metre.
    crs = lines.estimate_utm_crs()
    in_metres = None if places is None else places.to_crs(crs)
    return projected_graph(lines.to_crs(crs), in_metres, crs.to_string())


def projected_graph(lines: pd.DataFrame, places: pd.DataFrame | None, crs: str) -> StreetGraph:
    """As `build_graph`, for tables whose `geometry` is in the metres of `crs` already."""
    pieces = _given_pieces(lines) if "start" in lines else _split_at_shared_vertices(lines)
    streets = _merge_degree_two(_largest_component(_pair_directions(pieces)))

    ends = np.unique([(s.start, s.end) for s in streets], return_inverse=True)[1].reshape(-1, 2)
    junctions = np.zeros((ends.max() + 1, 2))
    junctions[ends] = [s.points[[0, -1]] for s in streets]
    vertices = np.concatenate([s.points for s in streets])
    vertex_street = np.repeat(np.arange(len(streets)), [len(s.points) for s in streets])
    midpoints = points_along(shapely.linestrings(vertices, indices=vertex_street), 0.5)
    if places is None:
        places = pd.DataFrame(columns=["kind", "capacity", "geometry"])
    return StreetGraph(
        crs=crs,
        ends=ends,
        vertices=vertices,
        vertex_street=vertex_street,
        width_class=np.array([s.width_class for s in streets]),
        place_density=features.place_density(midpoints, places),
        junction_features=features.junction_features(junctions, places),
    )


def _given_pieces(lines: pd.DataFrame) -> list[_Piece]:
    return [
        _Piece(start, end, shapely.get_coordinates(shape), features.width_class(road_type))
        for start, end, shape, road_type in zip(
            lines["start"], lines["end"], lines.geometry, lines["road_type"], strict=True
        )
    ]


def _split_at_shared_vertices(lines: pd.DataFrame) -> list[_Piece]:
    points, line_of = shapely.get_coordinates(lines.geometry, return_index=True)
    node = _components(KDTree(points).query_pairs(SNAP_M, output_type="ndarray"), len(points))
    points = points[np.unique(node, return_index=True)[1]][node]
    shared = np.bincount(node)[node] > 1
    bounds = np.searchsorted(line_of, np.arange(len(lines) + 1))
    pieces = []
    for first, stop, road_type in zip(bounds[:-1], bounds[1:], lines["road_type"], strict=True):
        cuts = np.unique([first, *(first + np.flatnonzero(shared[first:stop])), stop - 1])
        pieces += [
            _Piece(node[a], node[b], points[a : b + 1], features.width_class(road_type))
            for a, b in pairwise(cuts)
        ]
    return pieces


def _pair_directions(pieces: Iterable[_Piece]) -> list[_Piece]:
    """Keep one of each shape. Parallel streets share their ends, so the ends alone cannot tell."""
    between: dict[tuple[int, int], list[_Piece]] = defaultdict(list)
    for piece in pieces:
        if piece.start == piece.end and _length(piece) <= SNAP_M:
            continue
        forward = piece if piece.start <= piece.end else piece.reversed()
        kept = between[forward.start, forward.end]
        if not any(_same_shape(forward, other) for other in kept):
            kept.append(forward)
    return [piece for key in sorted(between) for piece in between[key]]


def _same_shape(a: _Piece, b: _Piece) -> bool:
    return shapely.LineString(a.points).hausdorff_distance(shapely.LineString(b.points)) <= SNAP_M


def _largest_component(pieces: list[_Piece]) -> list[_Piece]:
    if not pieces:
        raise DataError("The street network has no street of any length; check data.streets")
    nodes, ends = np.unique([(p.start, p.end) for p in pieces], return_inverse=True)
    ends = ends.reshape(-1, 2)
    component = _components(ends, len(nodes))[ends[:, 0]]
    metres = np.bincount(component, weights=[_length(piece) for piece in pieces])
    if len(metres) > 1:
        note(
            f"Dropped {(metres.sum() - metres.max()) / 1000:,.1f} km of {metres.sum() / 1000:,.1f}"
            " km of streets: not connected to the largest component"
        )
    return [p for p, keep in zip(pieces, component == metres.argmax(), strict=True) if keep]


def _merge_degree_two(pieces: list[_Piece]) -> list[_Piece]:
    """Join pieces that meet with no other into streets, which run from junction to junction."""
    leaving: dict[int, list[tuple[int, _Piece]]] = defaultdict(list)
    for index, piece in enumerate(pieces):
        leaving[piece.start].append((index, piece))
        leaving[piece.end].append((index, piece.reversed()))
    # A lone ring has no other kind of node, so one of its own stays.
    junctions = {node for node, out in leaving.items() if len(out) != 2} or {pieces[0].start}

    streets, walked = [], set()
    for junction in sorted(junctions):
        for index, piece in leaving[junction]:
            if index in walked:
                continue
            chain = [piece]
            walked.add(index)
            while chain[-1].end not in junctions:
                index, piece = next(out for out in leaving[chain[-1].end] if out[0] not in walked)
                chain.append(piece)
                walked.add(index)
            streets.append(_join(chain))
    return streets


def _join(chain: list[_Piece]) -> _Piece:
    points = np.concatenate([chain[0].points[:1], *(piece.points[1:] for piece in chain)])
    metres = np.bincount([p.width_class for p in chain], weights=[_length(p) for p in chain])
    return _Piece(chain[0].start, chain[-1].end, points, int(metres.argmax()))


def _length(piece: _Piece) -> float:
    return float(np.linalg.norm(np.diff(piece.points, axis=0), axis=1).sum())


def _components(links: np.ndarray, size: int) -> np.ndarray:
    adjacency = sparse.coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), (size, size))
    return connected_components(adjacency, directed=False)[1]
