"""ModernTCN, as a reconstructor and as a forecaster."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import require_multiple, window_normalised
from baselines.windowed import Reconstructor, Window
from pedtwin.data import Site, Windows
from pedtwin.errors import ConfigError
from pedtwin.plugins import Fraction

_SMALL_KERNEL = 5


class ModernTcn(Reconstructor):
    """Separate convolutions mix time, features and counters; the first has a very large kernel.

    Luo and Wang, "ModernTCN: A Modern Pure Convolution Structure for General Time Series
    Analysis", ICLR 2024; the detection variant. It keeps the authors' head, which reads the last
    hour from a token in mid-window whenever patches overlap.

    Args:
        normalise: Standardise each counter within the window, as published. That hides an offset.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 48,
        patch: PositiveInt = 8,
        patch_stride: PositiveInt = 4,
        width: PositiveInt = 8,
        kernel: PositiveInt = 23,
        blocks: PositiveInt = 1,
        dropout: Fraction = 0.0,
        normalise: bool = True,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        self.normalise = normalise
        self.backbone = Backbone(
            site.n_sensors, window, patch, patch_stride, width, kernel, blocks, dropout
        )
        self.head = nn.Linear(width, patch)

    def forward(self, values: Tensor) -> Tensor:
        return window_normalised(self._rebuild, values) if self.normalise else self._rebuild(values)

    def _rebuild(self, values: Tensor) -> Tensor:
        return self.head(self.backbone(values).mT).flatten(start_dim=2)[..., : values.shape[1]].mT


class ModernTcnForecast(Forecaster):
    """ModernTCN's forecast mode: one linear head, shared by the counters, over all their tokens.

    Luo and Wang, ICLR 2024.

    Args:
        seasonal_weeks: Predict deviations from each hour's median in this many past weeks.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 168,
        patch: PositiveInt = 24,
        patch_stride: PositiveInt = 12,
        width: PositiveInt = 12,
        kernel: PositiveInt = 13,
        blocks: PositiveInt = 1,
        dropout: Fraction = 0.0,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        self.network = nn.Sequential(
            Backbone(site.n_sensors, window, patch, patch_stride, width, kernel, blocks, dropout),
            nn.Flatten(start_dim=2),
            nn.Linear(width * window // patch_stride, 1),
            nn.Flatten(),
        )

    def forward(self, past: Window) -> Tensor:
        return window_normalised(self.network, past.values)


class Backbone(nn.Module):
    """Maps [M, L, N] to [M, N, width, tokens]."""

    def __init__(
        self,
        n_sensors: int,
        window: int,
        patch: int,
        patch_stride: int,
        width: int,
        kernel: int,
        blocks: int,
        dropout: float,
    ) -> None:
        super().__init__()
        require_multiple(window, patch_stride, "hours between patches", "window")
        if patch < patch_stride or kernel % 2 == 0:
            raise ConfigError("model.kernel must be odd, and model.patch at least its stride")
        self.patch, self.patch_stride = patch, patch_stride
        self.embed = nn.Linear(patch, width)
        self.blocks = nn.Sequential(
            *(Block(n_sensors, width, kernel, dropout) for _ in range(blocks))
        )

    def forward(self, values: Tensor) -> Tensor:
        padded = nn.functional.pad(values.mT, (0, self.patch - self.patch_stride), mode="replicate")
        return self.blocks(self.embed(padded.unfold(-1, self.patch, self.patch_stride)).mT)


class Block(nn.Module):
    """Every step maps [M, N, width, tokens] to the same shape."""

    def __init__(self, n_sensors: int, width: int, kernel: int, dropout: float) -> None:
        super().__init__()
        channels = n_sensors * width
        self.branches = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(channels, channels, size, padding="same", groups=channels, bias=False),
                nn.BatchNorm1d(channels),
            )
            for size in (kernel, _SMALL_KERNEL)
        )
        self.norm = nn.BatchNorm1d(width)
        self.over_features, self.over_counters = (
            nn.Sequential(
                nn.Conv1d(channels, channels, 1, groups=groups),
                nn.Dropout(dropout),
                nn.GELU(),
                nn.Conv1d(channels, channels, 1, groups=groups),
                nn.Dropout(dropout),
            )
            for groups in (n_sensors, width)
        )

    def mix_time(self, hidden: Tensor) -> Tensor:
        large, small = (branch(hidden.flatten(1, 2)) for branch in self.branches)
        return self.norm((large + small).view(-1, *hidden.shape[2:])).view(hidden.shape)

    def mix_features(self, hidden: Tensor) -> Tensor:
        return self.over_features(hidden.flatten(1, 2)).view(hidden.shape)

    def mix_counters(self, hidden: Tensor) -> Tensor:
        by_feature = hidden.transpose(1, 2)
        return self.over_counters(by_feature.flatten(1, 2)).view(by_feature.shape).transpose(1, 2)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.mix_counters(self.mix_features(self.mix_time(hidden)))
