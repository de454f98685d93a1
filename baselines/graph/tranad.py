"""TranAD."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.attention import BareLayer, summed_sinusoids
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows
from pedtwin.plugins import Fraction


class TranAd(WindowDetector):
    """Reconstructs the last hour twice; the first pass's error tells the second where to look.

    Tuli, Casale and Jennings, "TranAD: Deep Transformer Networks for Anomaly Detection in
    Multivariate Time Series Data", PVLDB 15(6), 2022. This follows the authors' code, which has
    none of the publication's masking, adversarial loss or meta-learning. Departures from that code:
    the window ends at the scored hour, and the LeakyReLU has a slope of 0.01 where it had 1.

    Args:
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True
    positions: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 10,
        dropout: Fraction = 0.1,
        batch_size: PositiveInt = 64,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        n = site.n_sensors
        self.register_buffer("positions", summed_sinusoids(window, 2 * n), persistent=False)
        self.dropout = nn.Dropout(dropout)
        self.encoder = BareLayer(2 * n, n, dropout)
        self.decoders = nn.ModuleList(BareLayer(2 * n, n, dropout, decodes=True) for _ in range(2))
        self.output = nn.Sequential(nn.Linear(2 * n, n), nn.Sigmoid())

    def reconstruct(self, values: Tensor, focus: Tensor, phase: int) -> Tensor:
        """Return [M, N] the last hour of `values` [M, L, N], given a `focus` of the same shape."""
        inputs = torch.cat([values, focus], dim=-1) * values.shape[-1] ** 0.5 + self.positions
        memory = self.encoder(self.dropout(inputs))
        return self.output(self.decoders[phase](values[:, -1:].repeat(1, 1, 2), memory))[:, 0]

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return both passes."""
        first = self.reconstruct(values, torch.zeros_like(values), 0)
        return first, self.reconstruct(values, (first[:, None] - values).square(), 1)

    def loss(self, window: Window) -> Tensor:
        now = window.values[:, -1]
        first, second = (window.mean((output - now).square()) for output in self(window.values))
        return torch.lerp(second, first, 1 / (self.current_epoch + 1))

    def validation_loss(self, window: Window) -> Tensor:
        return window.mean(self.errors(window))

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[1]
