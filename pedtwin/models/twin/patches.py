"""Training regions. The whole graph costs several times more, and most of it meets no counter."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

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


def _weights(core: np.ndarray, drawn: np.ndarray) -> Tensor:
    """Items of the core stand for themselves, and the other drawn ones for all the rest."""
    stands_for = (~core).sum() / max((drawn & ~core).sum(), 1)
    return torch.from_numpy((np.where(core, 1, stands_for)[drawn] / len(core)).astype(np.float32))
