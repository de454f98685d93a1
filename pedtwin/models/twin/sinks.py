"""Sources and sinks: the net flow that each junction may absorb."""

import math

import torch
from torch import Tensor, nn

from pedtwin.data.covariates import COVARIATES

_HIDDEN = 8
_INITIAL_ENVELOPE = 0.02


class Sinks(nn.Module):
    """ŝ = s̄ · tanh(MLP(junction features, covariates)), in flow units.

    Args:
        features: [R, F] the junction features of every balance.
        bounded: If false, ŝ is the MLP's output as it stands: the paper's sink ablation.
    """

    kinds: Tensor
    kind_of: Tensor

    def __init__(self, features: Tensor, bounded: bool) -> None:
        super().__init__()
        self.bounded = bounded
        # Thousands of junctions have a few dozen distinct rows, so the MLP runs on those alone.
        kinds, kind_of = features.log1p().unique(dim=0, return_inverse=True)
        self.register_buffer("kinds", kinds, persistent=False)
        self.register_buffer("kind_of", kind_of, persistent=False)
        self.from_features = nn.Linear(features.shape[1], _HIDDEN)
        self.from_covariates = nn.Linear(len(COVARIATES), _HIDDEN, bias=False)
        self.output = nn.Linear(_HIDDEN, 1)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)
        if bounded:
            initial = torch.full((len(features),), math.log(_INITIAL_ENVELOPE))
            self.log_envelope = nn.Parameter(initial)

    def envelope(self) -> Tensor:
        """Return [R] s̄; empty if the sinks are unbounded."""
        return self.log_envelope.exp() if self.bounded else self.kinds.new_zeros(0)

    def forward(self, covariates: Tensor, balances: Tensor) -> Tensor:
        """Return ŝ [..., R′] at the rows `balances`, for `covariates` [..., P]."""
        hidden = self.from_features(self.kinds) + self.from_covariates(covariates)[..., None, :]
        by_kind = self.output(hidden.tanh())[..., 0]
        index = self.kind_of.index_select(0, balances).expand(*by_kind.shape[:-1], -1)
        if not self.bounded:
            return by_kind.gather(-1, index)
        return by_kind.tanh().gather(-1, index) * self.envelope().index_select(0, balances)
