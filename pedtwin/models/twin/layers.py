"""The twin's learned maps: the transition, the emission, the gain and the sinks."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch_geometric.nn import GATv2Conv

from pedtwin.components.forecast import NegativeBinomial
from pedtwin.data.covariates import COVARIATES
from pedtwin.models.twin.region import Region, sparse_product

Step = Callable[[Tensor, Tensor], Tensor]
"""Maps the state [B, E, D] and the next hour's covariates [B, P] to that hour's prior state."""

_INITIAL_SIZE = 10.0  # of the negative binomial
_MIN_RELATIVE_FLOW = 1e-4
_SINK_WIDTH = 8
_INITIAL_ENVELOPE = 0.02  # flow units


class Transition(nn.Module):
    """Plain PyG layers: they run on any device, and are the reference for `kernel`.

    Args:
        features: [E, F] the static features of every segment.
        width: D, the size of a segment's state.
        static_width: The size of the static embedding that joins the input of every layer.
    """

    features: Tensor

    def __init__(self, features: Tensor, width: int, static_width: int, layers: int) -> None:
        super().__init__()
        self.width, self.static_width = width, static_width
        self.register_buffer("features", features)
        self.embed_features = nn.Linear(features.shape[1], static_width)
        # Tells similar streets apart. It starts at zero, so streets that are never trained agree.
        self.identity = nn.Parameter(torch.zeros(len(features), static_width))
        inputs = [width + static_width + len(COVARIATES)] + [width + static_width] * (layers - 1)
        self.attention = nn.ModuleList(GATv2Conv(n, width, add_self_loops=False) for n in inputs)
        self.gru = nn.GRUCell(width + static_width, width)

    def static(self, region: Region) -> Tensor:
        """Return [E′, static_width] the embedding of the region's segments."""
        features = self.features.index_select(0, region.segments)
        return self.embed_features(features).tanh() + self.identity.index_select(0, region.segments)

    def bind(self, region: Region, n_streams: int) -> Step:
        """Return the hourly step, with all that is the same for every hour computed once."""
        size = len(region.segments)
        static = self.static(region).repeat(n_streams, 1)
        # The streams run as one graph of disjoint copies.
        offsets = size * torch.arange(n_streams, device=static.device)
        links = (region.links[:, None] + offsets[:, None]).flatten(start_dim=1)

        def step(state: Tensor, covariates: Tensor) -> Tensor:
            hidden = flat = state.flatten(end_dim=1)
            # Only the first layer reads the covariates.
            context = [static, covariates.repeat_interleave(size, dim=0)]
            for layer in self.attention:
                hidden = nn.functional.elu(layer(torch.cat([hidden, *context], dim=1), links))
                context = [static]
            return self.gru(torch.cat([hidden, static], dim=1), flat).view_as(state)

        return step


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


class Gain(nn.Module):
    """The correction Σₖ γₖ Âᵏ Cᵀ ν, written into the state along one learned direction.

    For counts, ν is log((y + c) / (ŷ + c)), where c is 5% of the counter's mean and at least 1.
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


class Sinks(nn.Module):
    """The net flow that each junction may absorb, in flow units.

    It is ŝ = s̄ · tanh(MLP(junction features, covariates)), where s̄ is a learned envelope.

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
        self.from_features = nn.Linear(features.shape[1], _SINK_WIDTH)
        self.from_covariates = nn.Linear(len(COVARIATES), _SINK_WIDTH, bias=False)
        self.output = nn.Linear(_SINK_WIDTH, 1)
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
