"""The emission g: non-negative flows, and negative binomial counts."""

import math

import torch
from torch import Tensor, nn

from pedtwin.components.forecast import NegativeBinomial

_INITIAL_SIZE = 10.0
_MIN_RELATIVE_FLOW = 1e-4


class Emission(nn.Module):
    """Reads flows off the state, and holds each counter's dispersion."""

    def __init__(self, width: int, n_sensors: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(width) / width)
        # softplus(bias) = 1: the zero state predicts every level as it stands.
        self.bias = nn.Parameter(torch.tensor(math.log(math.e - 1)))
        self.log_size = nn.Parameter(torch.full((n_sensors,), math.log(_INITIAL_SIZE)))

    def forward(self, state: Tensor) -> Tensor:
        """Return [...] flows relative to their scales, for segment states [..., D]."""
        return nn.functional.softplus(state @ self.weight + self.bias) + _MIN_RELATIVE_FLOW

    def distribution(self, mean: Tensor) -> NegativeBinomial:
        """Return the distribution of counts whose expected values are `mean` [B, T, N]."""
        return NegativeBinomial(mean, self.log_size.exp().expand_as(mean))
