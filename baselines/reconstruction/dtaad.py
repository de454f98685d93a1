"""DTAAD."""

import math
from collections.abc import Sequence

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from baselines.attention import BareLayer, summed_sinusoids
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows
from pedtwin.plugins import Fraction

_LOCAL_WEIGHT = 0.8


class Dtaad(WindowDetector):
    """A local causal convolution's estimate of the last hour feeds a global, dilated one.

    Yu, Lu and Xue, "DTAAD: Dual TCN-attention networks for anomaly detection in multivariate time
    series data", Knowledge-Based Systems, 2024. Departures from the authors' code: the window ends
    at the scored hour, the LeakyReLU has a slope of 0.01 where it had 1, and one rate of dropout
    serves throughout.

    Args:
        global_linear: Apply the shared linear layer once more in the global path, as the authors
            do. `model=dtaad` sets it; checkpoints that lack the option were trained without.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 10,
        dropout: Fraction = 0.1,
        global_linear: bool = False,
        batch_size: PositiveInt = 64,
        stride: PositiveInt = 2,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        n, depth = site.n_sensors, math.ceil(math.log2((window - 1) / 2 + 1))
        shared = nn.Linear(n, n)
        self.local = _Path(window, shared, 4, [1, 1, 1], dropout)
        dilations = [2**level for level in range(depth)]
        self.wide = _Path(window, shared, 3, dilations, dropout, twice=global_linear)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return [M, N] the local and the global estimate of the last of `values` [M, L, N]."""
        first = self.local(values)
        return first, self.wide(values + first[:, None])

    def loss(self, window: Window) -> Tensor:
        now = window.values[:, -1]
        first, second = (window.mean((output - now).square()) for output in self(window.values))
        return torch.lerp(second, first, _LOCAL_WEIGHT)

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[1]


class _Path(nn.Module):
    positions: Tensor

    def __init__(
        self,
        hours: int,
        shared: nn.Linear,
        kernel: int,
        dilations: Sequence[int],
        dropout: float,
        twice: bool = False,
    ) -> None:
        super().__init__()
        n = shared.in_features
        self.convolutions = nn.Sequential()
        for dilation in dilations:
            self.convolutions += nn.Sequential(
                nn.ZeroPad1d((dilation * (kernel - 1), 0)),
                weight_norm(nn.Conv1d(n, n, kernel, dilation=dilation)),
                nn.LeakyReLU(),
                nn.Dropout(dropout),
            )
        self.register_buffer("positions", summed_sinusoids(hours, n), persistent=False)
        self.encoder = nn.Sequential(nn.Dropout(dropout), BareLayer(n, n, dropout))
        self.shared, self.twice, self.over_time = shared, twice, nn.Linear(hours, 1)

    def forward(self, values: Tensor) -> Tensor:
        convolved = self.convolutions(values.mT).mT
        hidden = self.encoder(convolved * values.shape[-1] ** 0.5 + self.positions)
        if self.twice:
            hidden = self.shared(hidden)
        return self.over_time((hidden + self.shared(hidden)).mT)[..., 0].sigmoid()
