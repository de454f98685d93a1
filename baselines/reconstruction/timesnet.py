"""TimesNet, as a reconstructor and as a forecaster."""

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.attention import TokenEmbedding
from baselines.forecast.base import Forecaster
from baselines.layers import window_normalised
from baselines.windowed import Reconstructor, Window
from pedtwin.data import COVARIATES, Site, Windows
from pedtwin.errors import ConfigError
from pedtwin.plugins import Fraction


class TimesNet(Reconstructor):
    """Folds the window at its dominant periods, and convolves each grid in two dimensions.

    Wu et al., "TimesNet: Temporal 2D-Variation Modeling for General Time Series Analysis",
    ICLR 2023. Departure from the authors' code: outside training, each window chooses its own
    periods, where the code lets a whole batch choose.

    Args:
        kernels: Of an inception layer, with sides 1, 3, 5 and so on.
        normalise: Standardise each counter within the window, as published. That hides an offset.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 96,
        width: PositiveInt = 16,
        feed_forward: PositiveInt = 16,
        blocks: PositiveInt = 1,
        periods: PositiveInt = 3,
        kernels: PositiveInt = 3,
        dropout: Fraction = 0.1,
        normalise: bool = True,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        self.normalise = normalise
        self.network = nn.Sequential(
            TokenEmbedding(window, site.n_sensors, width, dropout),
            TimesBlocks(window, width, feed_forward, blocks, periods, kernels),
            nn.Linear(width, site.n_sensors),
        )

    def forward(self, values: Tensor) -> Tensor:
        return window_normalised(self.network, values) if self.normalise else self.network(values)


class TimesNetForecast(Forecaster):
    """TimesNet's forecast mode: a linear map over time adds the next hour, before the blocks.

    Wu et al., ICLR 2023. Departure: the covariates take the place of its calendar embedding.

    Args:
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 47,
        width: PositiveInt = 32,
        feed_forward: PositiveInt = 16,
        blocks: PositiveInt = 1,
        periods: PositiveInt = 3,
        kernels: PositiveInt = 3,
        dropout: Fraction = 0.0,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 3,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        self.embed = TokenEmbedding(window, site.n_sensors, width, dropout)
        self.embed_covariates = nn.Linear(len(COVARIATES), width, bias=False)
        self.extend = nn.Linear(window, window + 1)
        self.blocks = TimesBlocks(window + 1, width, feed_forward, blocks, periods, kernels)
        self.head = nn.Linear(width, site.n_sensors)

    def forward(self, past: Window) -> Tensor:
        def predict(values: Tensor) -> Tensor:
            hidden = self.embed(values) + self.embed_covariates(past.covariates)
            return self.head(self.blocks(self.extend(hidden.mT).mT)[:, -1])

        return window_normalised(predict, past.values)


class TimesBlocks(nn.Module):
    """Maps [M, L, width] to the same shape."""

    def __init__(
        self, hours: int, width: int, feed_forward: int, blocks: int, periods: int, kernels: int
    ) -> None:
        super().__init__()
        if periods > hours // 2:
            raise ConfigError(f"A window of {hours} hours has fewer periods than model.periods")
        self.count = periods
        self.blocks = nn.ModuleList(
            nn.Sequential(
                Inception(width, feed_forward, kernels),
                nn.GELU(),
                Inception(feed_forward, width, kernels),
            )
            for _ in range(blocks)
        )
        self.norm = nn.LayerNorm(width)

    def dominant_periods(self, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Return [M, k] periods in hours, and [M, k] their weights."""
        amplitudes = torch.fft.rfft(hidden, dim=1).abs().mean(dim=-1)[:, 1:]
        ranked = amplitudes.mean(dim=0).expand_as(amplitudes) if self.training else amplitudes
        chosen = ranked.topk(self.count).indices
        return hidden.shape[1] // (chosen + 1), amplitudes.gather(1, chosen).softmax(dim=-1)

    def forward(self, hidden: Tensor) -> Tensor:
        for block in self.blocks:
            periods, weights = self.dominant_periods(hidden)
            total = hidden
            for period in periods.unique().tolist():
                rows = (periods == period).any(dim=1).nonzero()[:, 0]
                weight = (weights * (periods == period)).sum(dim=1)[rows, None, None]
                flat = block(fold(hidden[rows], period)).flatten(start_dim=2).mT
                total = total.index_add(0, rows, weight * flat[:, : hidden.shape[1]])
            hidden = self.norm(total)
        return hidden


def fold(hidden: Tensor, period: int) -> Tensor:
    """Return [M, width, cycles, period] from [M, L, width], with zeros after the last hour."""
    padded = nn.functional.pad(hidden, (0, 0, 0, -hidden.shape[1] % period))
    return padded.unflatten(1, (-1, period)).permute(0, 3, 1, 2)


class Inception(nn.Module):
    """The mean of square convolutions of growing size, computed as one with their mean kernel."""

    def __init__(self, inputs: int, outputs: int, kernels: int) -> None:
        super().__init__()
        self.weights = nn.ParameterList(
            nn.init.kaiming_normal_(torch.empty(outputs, inputs, side, side), mode="fan_out")
            for side in range(1, 2 * kernels, 2)
        )
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, grid: Tensor) -> Tensor:
        reach = len(self.weights) - 1
        centred = [nn.functional.pad(w, [reach - i] * 4) for i, w in enumerate(self.weights)]
        return nn.functional.conv2d(grid, torch.stack(centred).mean(0), self.bias, padding=reach)
