"""The part of the graph over which the twin runs: all of it, or a training patch."""

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.models.twin.wiring import Wiring


class Region(nn.Module):
    """The operators of a `Wiring` as tensors, cut down to E′ segments and numbered afresh.

    It is a module only so that it moves between devices with the twin. Nothing in it is saved.

    Attributes:
        segments: [E′] their numbers in the whole graph.
        metered: [2N] the first segment beneath each counter, then the second beneath each.
        links: [2, L] source and target of each attention link, sorted by target.
        link_starts: [E′ + 1] where each target's links start.
        balances: [R′] the rows of B that lie wholly inside.
        one_sided: [R′] 1 where only a shortfall breaks the balance, else 0.
        balance_index, balance_values: [2, nnz] and [nnz], those rows' entries.
        spread_index, spread_values: [2, nnz] and [K + 1, nnz], the entries of every ÂᵏCᵀ.
    """

    segments: Tensor
    metered: Tensor
    links: Tensor
    link_starts: Tensor
    balances: Tensor
    one_sided: Tensor
    balance_index: Tensor
    balance_values: Tensor
    spread_index: Tensor
    spread_values: Tensor

    def __init__(self, wiring: Wiring, inside: np.ndarray | None = None) -> None:
        """Keep the segments marked in `inside` [E], which must include the metered ones."""
        super().__init__()
        inside = np.ones(wiring.n_segments, bool) if inside is None else inside
        segments = np.flatnonzero(inside)
        neighbours = wiring.neighbours[segments][:, segments]
        links = neighbours.tocoo()
        balances = np.flatnonzero(wiring.balances_within(inside))
        balance = wiring.balance[balances][:, segments].tocoo()
        spread = [power[segments] for power in wiring.spread]
        reached = sum(spread[1:], spread[0]).nonzero()

        self.has_turns = bool(wiring.one_sided.any())
        arrays = {
            "segments": segments,
            "metered": np.searchsorted(segments, wiring.metered.T.ravel()),
            "links": np.stack([links.col, links.row]),
            "link_starts": neighbours.indptr,
            "balances": balances,
            "one_sided": wiring.one_sided[balances],
            "balance_index": np.stack([balance.row, balance.col]),
            "balance_values": balance.data,
            "spread_index": np.stack(reached),
            "spread_values": np.stack([power[reached] for power in spread]),
        }
        for name, array in arrays.items():
            kind = np.float32 if name.endswith("values") else np.int64
            self.register_buffer(name, torch.from_numpy(array.astype(kind)), persistent=False)

    def net_inflow(self, flows: Tensor) -> Tensor:
        """Return Bφ [..., R′] for `flows` [..., E′]."""
        return sparse_product(self.balance_index, self.balance_values, len(self.balances), flows)

    def residual(self, flows: Tensor, sinks: Tensor) -> Tensor:
        """Return r = Bφ − ŝ [..., R′], for `sinks` of that shape."""
        residual = self.net_inflow(flows) - sinks
        return residual - self.one_sided * residual.relu() if self.has_turns else residual


def sparse_product(index: Tensor, values: Tensor, n_rows: int, vectors: Tensor) -> Tensor:
    """Multiply `vectors` [..., columns] by the matrix with `values` at `index` [2, nnz]."""
    leading = vectors.shape[:-1]
    terms = vectors.gather(-1, index[1].expand(*leading, -1)) * values
    return vectors.new_zeros(*leading, n_rows).scatter_add_(-1, index[0].expand_as(terms), terms)
