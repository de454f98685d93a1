"""Ordinary kriging along the streets: the baseline for flows that no counter sees."""

from itertools import product

import networkx as nx
import numpy as np

from pedtwin.data.city import Site
from pedtwin.graph import operators

_RANGES_M = (50, 100, 200, 400, 800, 1600, 3200)
_NUGGETS = (0.05, 0.2, 0.5, 1, 2, 5)


def street_distances(site: Site, metres: bool) -> np.ndarray:
    """Return [N, N] walks between the counters' streets, in metres or in line-graph hops."""
    network, ends = operators.junction_graph(site.graph), site.graph.ends[site.streets]
    lengths = site.graph.lengths[site.streets] if metres else np.ones(site.n_sensors)
    rows = []
    for own_ends in ends.tolist():
        reach = nx.multi_source_dijkstra_path_length(
            network, set(own_ends), weight="weight" if metres else lambda *_: 1
        )
        rows.append([min(reach[tail], reach[head]) for tail, head in ends.tolist()])
    between_midpoints = np.array(rows) + (lengths[:, None] + lengths) / 2
    return between_midpoints * (site.streets[:, None] != site.streets)


def krige(
    counts: np.ndarray, distances: np.ndarray, targets: np.ndarray, reach: float, nugget: float
) -> np.ndarray:
    """Return [T, targets] counts from the same hour's other `counts` [T, N], in logs.

    Args:
        reach: The range of the exponential covariance, in the unit of `distances` [N, N].
    """
    logs, covariance = np.log1p(counts), np.exp(-distances / reach)
    usable = ~np.isnan(logs) & ~np.isin(np.arange(len(distances)), targets)
    patterns, pattern_of = np.unique(usable, axis=0, return_inverse=True)
    found = np.full((len(counts), len(targets)), np.nan)
    for index, known in enumerate(patterns):
        if size := known.sum():
            # The last row makes the weights add up to one.
            system = np.pad(
                covariance[known][:, known] + nugget * np.eye(size), (0, 1), constant_values=1
            )
            system[-1, -1] = 0
            wanted = np.pad(covariance[known][:, targets], ((0, 1), (0, 0)), constant_values=1)
            hours = pattern_of.ravel() == index
            found[hours] = logs[hours][:, known] @ np.linalg.solve(system, wanted)[:-1]
    return np.expm1(found).clip(min=0)


def best_settings(counts: np.ndarray, distances: np.ndarray) -> tuple[float, float]:
    """Return the range and nugget with the least error when each counter is left out in turn."""

    def error(settings: tuple[float, float]) -> float:
        left_out = [
            krige(counts, distances, np.array([i]), *settings) for i in range(len(distances))
        ]
        return float(np.nanmean(abs(np.hstack(left_out) - counts)))

    return min(product(_RANGES_M, _NUGGETS), key=error)
