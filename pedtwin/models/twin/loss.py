"""The terms of the training loss, and the patches of the graph on which they are taken.

The whole graph costs several times more than a patch, and most of it is far from any counter.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pedtwin.data.stream import Stream
from pedtwin.models.twin.network import Estimate
from pedtwin.models.twin.region import Region
from pedtwin.models.twin.wiring import Wiring


@dataclass(frozen=True)
class Patch:
    """A region, with weights that turn a sum over it into an estimate of the whole graph's mean.

    Attributes:
        segment_weights: [E′].
        balance_weights: [R′].
    """

    region: Region
    segment_weights: Tensor
    balance_weights: Tensor


class PatchSampler:
    """Draws the `hops` around every counter, plus as many around `extra` random segments.

    With `hops` None, every patch is the whole graph.
    """

    def __init__(self, wiring: Wiring, hops: int | None, extra: int) -> None:
        self.wiring, self.hops, self.extra = wiring, hops, extra
        everywhere = np.ones(wiring.n_segments, bool)
        self.core = everywhere if hops is None else wiring.around(wiring.metered.ravel(), hops)
        self.core_balances = wiring.balances_within(self.core)

    def draw(self, rng: np.random.Generator, device: torch.device) -> Patch:
        elsewhere = np.flatnonzero(~self.core)
        seeds = rng.choice(elsewhere, min(self.extra, len(elsewhere)), replace=False)
        inside = self.core | self.wiring.around(seeds, self.hops or 0)
        return Patch(
            Region(self.wiring, inside).to(device),
            _weights(self.core, inside).to(device),
            _weights(self.core_balances, self.wiring.balances_within(inside)).to(device),
        )


def loss_terms(
    estimate: Estimate, stream: Stream, envelope: Tensor, patch: Patch
) -> dict[str, Tensor]:
    """Return four scalars. Each is a mean, so its weight means the same in a city of any size.

    observation: Negative log-likelihood of a reading; masked entries add nothing.
    conservation: Squared residual of a junction in an hour, in flow units².
    smoothness: Squared change of a segment's flow from one hour to the next, in flow units².
    sink: The `envelope` [R] of a junction, in flow units.
    """
    log_likelihood = estimate.forecast.log_prob(stream.counts) * stream.mask
    return {
        "observation": -log_likelihood.mean(),
        "conservation": (estimate.residual.square() @ patch.balance_weights).mean(),
        "smoothness": (estimate.flows.diff(dim=1).square() @ patch.segment_weights).mean(),
        "sink": envelope.sum() / max(len(envelope), 1),
    }


def _weights(core: np.ndarray, drawn: np.ndarray) -> Tensor:
    """Items of the core stand for themselves, and the other drawn ones for all the rest."""
    stands_for = (~core).sum() / max((drawn & ~core).sum(), 1)
    return torch.from_numpy((np.where(core, 1, stands_for)[drawn] / len(core)).astype(np.float32))
