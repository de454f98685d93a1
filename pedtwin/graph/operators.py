"""The sparse operators on directed segments: C, B, the line graph and its geographic stand-in."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pedtwin.graph.network import StreetGraph


def selection(graph: StreetGraph, metered: np.ndarray) -> sparse.csr_array:
    """Return C [N, E], whose row i adds up the one or two segments in `metered[i]` [N, 2]."""
    rows = np.repeat(np.arange(len(metered)), 2)
    return _ones(rows, metered.ravel(), (len(metered), graph.n_segments)).sign()


def incidence(graph: StreetGraph) -> sparse.csr_array:
    """Return B [J, E]: (Bφ)[n] is the flow into junction n less the flow out of it."""
    return _at_junctions(graph, graph.heads) - _at_junctions(graph, graph.tails)


def line_graph(graph: StreetGraph) -> sparse.csr_array:
    """Return [E, E] with a one at (e, j) where walkers can pass from segment j into segment e."""
    return (_at_junctions(graph, graph.tails).T @ _at_junctions(graph, graph.heads)).tocsr()


def turning_slack(graph: StreetGraph) -> sparse.csr_array:
    """Return [E, E], which gives what could feed each segment without a U-turn, less its flow.

    At a balanced junction, turning movements with no U-turn exist exactly if none is negative.
    """
    segments, shape = np.arange(graph.n_segments), (graph.n_segments, graph.n_segments)
    slack = line_graph(graph) - _ones(segments, segments ^ 1, shape)
    return slack - _ones(segments, segments, shape)


def junction_graph(graph: StreetGraph) -> nx.MultiGraph:
    """Return the junctions, joined by edges whose key is the street and `weight` its metres."""
    network = nx.MultiGraph()
    for street, (ends, length) in enumerate(zip(graph.ends.tolist(), graph.lengths, strict=True)):
        network.add_edge(*ends, street, weight=length)
    return network


def nearest_neighbours(graph: StreetGraph, k: int) -> sparse.csr_array:
    """Return [E, E] with ones at the k segments whose midpoints lie closest to each segment's."""
    points = np.repeat(graph.midpoints, 2, axis=0)
    size = len(points)
    k = min(k, size - 1)
    nearest = KDTree(points).query(points, k + 1)[1]
    # A segment ties with its own reverse, so it need not come first among its neighbours.
    itself_last = np.argsort(nearest == np.arange(size)[:, None], axis=1, kind="stable")
    others = np.take_along_axis(nearest, itself_last, axis=1)[:, :k]
    return _ones(np.repeat(np.arange(size), k), others.ravel(), (size, size))


def _at_junctions(graph: StreetGraph, junctions: np.ndarray) -> sparse.csr_array:
    return _ones(junctions, np.arange(graph.n_segments), (graph.n_junctions, graph.n_segments))


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape=shape)
