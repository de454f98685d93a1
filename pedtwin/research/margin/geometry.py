"""The dimensions in the paper's proposition, for an actual graph."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import splu

from pedtwin.data.city import Site
from pedtwin.graph import operators


def dimensions(site: Site, compromised: Sequence[int]) -> dict[str, int]:
    """Return the ranks and dimensions that bound what conservation can remove.

    `stealthy` is dim S(0), the flows that no honest counter sees, and `stealthy_conserved` is
    dim S(λ), those of them in ker B. If `rank_c_on_ker_b` equals `rank_c`, every injection is
    explained by some conserved flow, and conservation forbids none.
    """
    c = operators.selection(site.graph, site.metered).astype(float)
    # The graph is connected, so the rows of B are independent once one is dropped.
    b = operators.incidence(site.graph).astype(float)[1:]
    overlap, gram = (b @ c.T).toarray(), (c @ c.T).toarray()
    gram_on_kernel = gram - overlap.T @ splu((b @ b.T).tocsc()).solve(overlap)
    honest = np.ix_(*[np.delete(np.arange(site.n_sensors), compromised)] * 2)
    rank_b, segments = b.shape

    def rank(matrix: np.ndarray) -> int:
        return int((np.linalg.eigvalsh(matrix) > 1e-8).sum())

    return {
        "segments": segments,
        "rank_b": rank_b,
        "stealthy": segments - rank(gram[honest]),
        "stealthy_conserved": segments - rank_b - rank(gram_on_kernel[honest]),
        "rank_c": rank(gram),
        "rank_c_on_ker_b": rank(gram_on_kernel),
    }
