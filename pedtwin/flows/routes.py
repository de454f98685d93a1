"""Draws walks through the streets. Whatever is built from whole walks conserves flow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pedtwin.graph.network import StreetGraph

_ORIGINS = 768
_AT_ONCE = 96  # origins that are searched together
_WALKS = 60  # from each origin
_TASTE = 0.25  # in logs: walkers differ in what they take a street to cost, or a grid has ties
_WIDTH_BONUS = 0.1  # of a street's cost, for each class
_REACH = 3  # decay lengths


@dataclass(frozen=True)
class Demand:
    """Walks from `origins` [J] to `destinations` [J], which grow rarer over `decay` metres."""

    origins: np.ndarray
    destinations: np.ndarray
    decay: float


def draw_walks(graph: StreetGraph, demand: Demand, seed: int = 0) -> sparse.csr_array:
    """Return [S, R] the walkers that each of R walks puts on each street, in arbitrary units."""
    rng = np.random.default_rng(seed)
    size = graph.n_junctions
    # With no places at all, every junction stands in.
    starts, ends = (w if w.any() else np.ones(size) for w in (demand.origins, demand.destinations))
    places = (np.arange(_ORIGINS) + 0.5) / _ORIGINS * starts.sum()
    origins = rng.permutation(np.searchsorted(starts.cumsum(), places))
    parts = []
    for batch in origins.reshape(-1, _AT_ONCE):
        cost = graph.lengths * (1 - _WIDTH_BONUS * graph.width_class)
        costs, streets = _links(graph, cost * rng.lognormal(-(_TASTE**2) / 2, _TASTE, len(cost)))
        metres, before = dijkstra(
            costs, indices=batch, return_predecessors=True, limit=_REACH * demand.decay
        )
        pull = (ends * np.exp(-metres / demand.decay)).cumsum(axis=1)
        draws = rng.random((len(batch), _WALKS)) * pull[:, -1:]
        goals = np.ravel([np.searchsorted(*pair) for pair in zip(pull, draws, strict=True)])
        walkers = np.repeat(np.sqrt(pull[:, -1]), _WALKS)  # more set out where there is more near
        parts.append(_traced(before, goals, walkers, streets, len(cost)))
    return sparse.hstack(parts, format="csr")


def walking_metres(graph: StreetGraph, streets: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return [S] the walk from the middle of each street to that of the nearest of `streets`."""
    lengths = graph.lengths
    costs, _ = _links(graph, lengths)
    # One more junction, half a street away from both ends of each of them.
    half = np.full(graph.n_junctions, np.inf)
    np.minimum.at(half, graph.ends[streets], lengths[streets, None] / 2)
    entry = sparse.csr_array(np.where(np.isinf(half), 0, half)[None])
    whole = sparse.block_array([[costs, None], [entry, sparse.csr_array((1, 1))]], format="csr")
    metres = dijkstra(_narrow(whole), indices=graph.n_junctions)[graph.ends].min(axis=1)
    return np.where(np.isin(np.arange(len(lengths)), streets), 0, metres + lengths / 2)


def _links(graph: StreetGraph, cost: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return [J, J] the cost of the cheapest street between two junctions, and which it is."""
    order = np.argsort(np.repeat(cost, 2), kind="stable")
    pairs = graph.tails[order] * graph.n_junctions + graph.heads[order]
    kept = order[np.unique(pairs, return_index=True)[1]]
    cells, shape = (graph.tails[kept], graph.heads[kept]), (graph.n_junctions,) * 2
    costs = _narrow(sparse.csr_array((cost[kept // 2], cells), shape))
    return costs, sparse.csr_array((kept // 2, cells), shape)


def _narrow(matrix: sparse.csr_array) -> sparse.csr_array:
    """Older versions of SciPy search only graphs with 32-bit indices."""
    parts = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array(parts, matrix.shape)


def _traced(
    before: np.ndarray, goals: np.ndarray, walkers: np.ndarray, streets: sparse.csr_array, size: int
) -> sparse.csr_array:
    """Follow each walk back from its goal, by `before` [origins, J]."""
    walks, here = np.arange(len(goals)), goals
    rows, columns = [np.empty(0, int)], [np.empty(0, int)]
    while True:
        back = before[walks // _WALKS, here]
        going = back >= 0  # a walk that has reached its origin has no junction before it
        if not going.any():
            break
        walks, here, back = walks[going], here[going], back[going]
        rows.append(np.asarray(streets[back, here]).ravel())
        columns.append(walks)
        here = back
    cells = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((walkers[cells[1]], cells), (size, len(goals)))
