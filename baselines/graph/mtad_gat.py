"""MTAD-GAT."""

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.layers import perceptron
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows
from pedtwin.plugins import Fraction


class MtadGat(WindowDetector):
    """Attention over counters and over hours feeds a GRU that both forecasts and reconstructs.

    Zhao et al., "Multivariate Time-series Anomaly Detection via Graph Attention Network", ICDM
    2020. This follows the ML4ITS implementation, which departs from the publication by GATv2
    logits, a GRU decoder in place of a VAE, and no cleaning of the training data.

    Args:
        gamma: The weight of the reconstruction error in the score.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 12,
        width: PositiveInt = 64,
        gamma: NonNegativeFloat = 1.0,
        dropout: Fraction = 0.0,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        super().__init__(site, Windows(window + 1, batch_size, stride), learning_rate)
        self.gamma, n = gamma, site.n_sensors
        self.smooth = nn.Sequential(nn.Conv1d(n, n, 7, padding=3), nn.ReLU())
        self.over_counters = CompleteGraphAttention(n, window, dropout)
        self.over_hours = CompleteGraphAttention(window, n, dropout)
        self.encoder = nn.GRU(3 * n, width, batch_first=True)
        self.forecast = perceptron([width] * 4 + [n], dropout)
        self.decoder = nn.GRU(width, width, batch_first=True)
        self.output = nn.Linear(width, n)

    def encode(self, values: Tensor) -> Tensor:
        """Return [M, width] for `values` [M, L, N]."""
        smooth = self.smooth(values.mT).mT
        views = [smooth, self.over_counters(smooth.mT).mT, self.over_hours(smooth)]
        return self.encoder(torch.cat(views, dim=-1))[1][0]

    def reconstruct(self, code: Tensor) -> Tensor:
        """Return [M, L, N] for `code` [M, width]."""
        return self.output(self.decoder(code[:, None].expand(-1, self.window_hours - 1, -1))[0])

    def loss(self, window: Window) -> Tensor:
        past = window.hours(None, -1)
        code = self.encode(past.values)
        forecast = window.mean((self.forecast(code) - window.values[:, -1]).square())
        reconstruction = past.mean((self.reconstruct(code) - past.values).square())
        # The square root has no slope at 0, which a batch with no reading would reach.
        return (torch.stack([forecast, reconstruction]) + 1e-12).sqrt().sum()

    def estimate(self, window: Window) -> Tensor:
        return self.forecast(self.encode(window.values[:, :-1]))

    def errors(self, window: Window) -> Tensor:
        now = window.values[:, -1]
        forecast = self.estimate(window)
        reconstruction = self.reconstruct(self.encode(window.values[:, 1:]))[:, -1]
        return (forecast - now).abs() + self.gamma * (reconstruction - now).abs()


class CompleteGraphAttention(nn.Module):
    """GATv2 among all pairs of `nodes` vectors of `size` values, with a learned bias for each."""

    def __init__(self, nodes: int, size: int, dropout: float) -> None:
        super().__init__()
        self.target, self.source = nn.Linear(size, 2 * size), nn.Linear(size, 2 * size, bias=False)
        self.query = nn.Linear(2 * size, 1, bias=False)
        self.bias = nn.Parameter(torch.zeros(nodes, nodes))
        self.dropout = nn.Dropout(dropout)

    def weights(self, vectors: Tensor) -> Tensor:
        """Return [M, nodes, nodes] for `vectors` [M, nodes, size]."""
        pairs = self.target(vectors)[:, :, None] + self.source(vectors)[:, None]
        logits = self.query(nn.functional.leaky_relu_(pairs, 0.2))[..., 0]
        return (logits + self.bias).softmax(dim=-1)

    def forward(self, vectors: Tensor) -> Tensor:
        return (self.dropout(self.weights(vectors)) @ vectors).sigmoid()
