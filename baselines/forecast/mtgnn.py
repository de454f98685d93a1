"""MTGNN."""

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import counter_channels, perceptron, require_multiple
from baselines.windowed import Window
from pedtwin.data import COVARIATES, Site
from pedtwin.plugins import Fraction

_KERNELS = (2, 3, 6, 7)
_EMBEDDING, _SATURATION = 40, 3


class Mtgnn(Forecaster):
    """A learned, sparse, one-way graph, with mix-hop propagation and inception convolutions.

    Wu et al., "Connecting the Dots: Multivariate Time Series Forecasting with Graph Neural
    Networks", KDD 2020; the single-step variant. Departures: no noise in the choice of
    neighbours; all covariates are channels; and the loss is on scaled readings.

    Args:
        layers: Their dilations double. The window is padded up to 6 (2^layers − 1) + 1 hours.
        retain: The share of its own input that a counter keeps at each hop.
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    absolute_loss = True

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 19,
        layers: PositiveInt = 2,
        width: PositiveInt = 16,
        neighbours: PositiveInt = 20,
        retain: Fraction = 0.05,
        dropout: Fraction = 0.0,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 16,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        require_multiple(width, len(_KERNELS), "kernel sizes")
        self.neighbours, channels = min(neighbours, site.n_sensors), 1 + len(COVARIATES)
        self.embeddings = nn.Parameter(torch.randn(2, site.n_sensors, _EMBEDDING))
        self.sides = nn.ModuleList(nn.Linear(_EMBEDDING, _EMBEDDING) for _ in range(2))
        reach = _KERNELS[-1] - 1
        self.hours = max(window, reach * (2**layers - 1) + 1)
        lengths = [self.hours - reach * (2**layer - 1) for layer in range(layers + 1)]
        self.lift = nn.Linear(channels, width)
        self.layers = nn.ModuleList(
            _Layer(width, 2**layer, (length, site.n_sensors), retain, dropout)
            for layer, length in enumerate(lengths[1:])
        )
        spans = [channels * self.hours, *(width * n for n in lengths[1:]), width * lengths[-1]]
        self.skips = nn.ModuleList(nn.Linear(span, 2 * width) for span in spans)
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Sequential(nn.ReLU(), perceptron([2 * width, 4 * width, 1]))

    def graph(self) -> Tensor:
        """Return the learned [N, N] adjacency. If i listens to j, then j does not listen to i."""
        first, second = (
            (_SATURATION * side(embedding)).tanh()
            for side, embedding in zip(self.sides, self.embeddings, strict=True)
        )
        affinity = first @ second.T
        logits = affinity - affinity.T
        # Chosen before the tanh, which saturates into ties.
        strongest = logits.topk(self.neighbours, dim=1).indices
        return (_SATURATION * logits).tanh().relu() * torch.zeros_like(logits).scatter(
            1, strongest, 1
        )

    def forward(self, past: Window) -> Tensor:
        inputs = counter_channels(past.values, past.covariates)
        inputs = nn.functional.pad(inputs, (0, 0, 0, 0, self.hours - inputs.shape[1], 0))
        hidden, graph, tapped = self.lift(inputs), self.graph(), [self.dropout(inputs)]
        for layer in self.layers:
            hidden, gated = layer(hidden, graph)
            tapped.append(gated)
        skips = [
            skip(tap.transpose(1, 2).flatten(start_dim=2))
            for skip, tap in zip(self.skips, [*tapped, hidden], strict=True)
        ]
        return self.head(torch.stack(skips).sum(dim=0))[..., 0]


class _Layer(nn.Module):
    """Maps [M, L, N, C] to the same with 6 dilations fewer hours: `shape` is that (L, N)."""

    def __init__(
        self, width: int, dilation: int, shape: tuple[int, int], retain: float, dropout: float
    ) -> None:
        super().__init__()
        self.hours, self.retain = shape[0], retain
        # Each holds one kernel size of both inception units: the signal's and the gate's.
        self.convolutions = nn.ModuleList(
            nn.Conv2d(width, 2 * width // len(_KERNELS), (size, 1), dilation=(dilation, 1))
            for size in _KERNELS
        )
        self.mixes = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(2))
        self.norm = nn.LayerNorm([*shape, width])
        self.dropout = nn.Dropout(dropout)

    def forward(self, hidden: Tensor, graph: Tensor) -> tuple[Tensor, Tensor]:
        """Return the output, and the gated convolution that feeds the skip sum."""
        images = hidden.permute(0, 3, 1, 2)
        outputs = [c(images)[:, :, -self.hours :].permute(0, 2, 3, 1) for c in self.convolutions]
        signal, gate = torch.cat(outputs, dim=-1).unflatten(-1, (-1, 2)).unbind(-1)
        gated = self.dropout(signal.tanh() * gate.sigmoid())
        mixed = hidden[:, -self.hours :]
        for mix, links in zip(self.mixes, (graph, graph.T), strict=True):
            links = links + torch.eye(len(links), device=links.device)
            links, hops = links / links.sum(dim=1, keepdim=True), [gated]
            for _ in range(2):
                hops.append(torch.lerp(links @ hops[-1], gated, self.retain))
            mixed = mixed + mix(torch.cat(hops, dim=-1))
        return self.norm(mixed), gated
