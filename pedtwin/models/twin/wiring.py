"""How the twin's segments are connected, on the street graph or in a graph ablation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from pedtwin.data.city import Site
from pedtwin.graph import operators
from pedtwin.graph.network import StreetGraph

GraphKind = Literal["street", "knn", "none"]


@dataclass(frozen=True)
class Wiring:
    """The fixed operators over E segments, N counters and R balances.

    Attributes:
        neighbours: [E, E] row e marks the segments to which e attends.
        adjacency: [E, E] the same links taken both ways and normalised: Â.
        balance: [R, E] B. On the street graph a row is a junction.
        balance_junction: [R] the junction whose features describe each row.
        one_sided: [R] true where only a shortfall breaks the balance.
        metered: [N, 2] as in `Site`.
        spread: For k = 0..K, [E, N] ÂᵏCᵀ.
    """

    neighbours: sparse.csr_array
    adjacency: sparse.csr_array
    balance: sparse.csr_array
    balance_junction: np.ndarray
    one_sided: np.ndarray
    metered: np.ndarray
    spread: list[sparse.csr_array]

    @property
    def n_segments(self) -> int:
        return self.neighbours.shape[0]

    def around(self, segments: np.ndarray, hops: int) -> np.ndarray:
        """Mark [E] the segments within `hops` links of `segments`, upstream or downstream."""
        reached = np.zeros(self.n_segments, bool)
        reached[segments] = True
        for _ in range(hops):
            reached |= (self.adjacency @ reached) > 0
        return reached

    def balances_within(self, inside: np.ndarray) -> np.ndarray:
        """Mark [R] the balances all of whose segments are marked in `inside` [E]."""
        return (abs(self.balance) @ ~inside) == 0


def wire(site: Site, kind: GraphKind, gain_hops: int, knn: int, turns: bool = False) -> Wiring:
    """Wire the twin by streets, by each segment's `knn` nearest, or not at all.

    With `turns`, each segment gets a balance too: other streets must be able to supply it.
    """
    graph = site.graph
    if kind == "street":
        neighbours, balance = operators.line_graph(graph), operators.incidence(graph)
        balance_junction = np.arange(graph.n_junctions)
    elif kind == "knn":
        neighbours = operators.nearest_neighbours(graph, knn)
        balance, balance_junction = _link_incidence(graph, neighbours)
    else:
        neighbours = sparse.eye_array(graph.n_segments, dtype=np.float32, format="csr")
        balance, balance_junction = sparse.csr_array((0, graph.n_segments)), np.zeros(0, np.int64)

    links = ((neighbours + neighbours.T) > 0).astype(np.float32)
    normaliser = sparse.diags_array(links.sum(axis=1) ** -0.5)
    adjacency = (normaliser @ links @ normaliser).tocsr()
    spread = [operators.selection(graph, site.metered).T.tocsr()]
    for _ in range(gain_hops):
        spread.append(adjacency @ spread[-1])
    one_sided = np.zeros(len(balance_junction), bool)
    if turns:
        balance = sparse.vstack([balance, operators.turning_slack(graph)], format="csr")
        balance_junction = np.concatenate([balance_junction, graph.tails])
        one_sided = np.concatenate([one_sided, np.ones(len(graph.tails), bool)])
    return Wiring(neighbours, adjacency, balance, balance_junction, one_sided, site.metered, spread)


def _link_incidence(
    graph: StreetGraph, neighbours: sparse.csr_array
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the incidence matrix of the links: each row is the difference of two flows."""
    first, second = sparse.triu(neighbours + neighbours.T).nonzero()
    identity = sparse.eye_array(graph.n_segments, dtype=np.float32, format="csr")
    return identity[first] - identity[second], graph.tails[first]
