"""The learned gain, which spreads each counter's innovation over its neighbourhood."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from pedtwin.models.twin.region import Region, sparse_product


class Gain(nn.Module):
    """The correction Σₖ γₖ Âᵏ Cᵀ ν, written into the state along one learned direction.

    With a `limit`, in logs, no innovation counts for more than that.
    """

    def __init__(self, width: int, hops: int, limit: float | None = None) -> None:
        super().__init__()
        self.limit = limit
        self.gamma = nn.Parameter(0.5 ** torch.arange(hops + 1.0))
        self.direction = nn.Parameter(torch.randn(width) / width**0.5)

    def bind(self, region: Region) -> Callable[[Tensor, Tensor], Tensor]:
        """Return the map from a prior [B, E′, D] and innovations [B, N] to the posterior."""
        values = self.gamma @ region.spread_values

        def assimilate(prior: Tensor, innovation: Tensor) -> Tensor:
            if self.limit:
                innovation = self.limit * (innovation / self.limit).tanh()
            spread = sparse_product(region.spread_index, values, prior.shape[1], innovation)
            return torch.addcmul(prior, spread[..., None], self.direction)

        return assimilate
