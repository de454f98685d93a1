"""PatchTST."""

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.forecast.base import Forecaster
from baselines.layers import require_multiple, require_within_window, window_normalised
from baselines.windowed import Window
from pedtwin.data import Site
from pedtwin.plugins import Fraction


class PatchTst(Forecaster):
    """A Transformer over patches of one counter's past. Counters share it and never meet.

    Nie, Nguyen, Sinthong and Kalagnanam, "A Time Series is Worth 64 Words: Long-term Forecasting
    with Transformers", ICLR 2023; the supervised variant.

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
        width: PositiveInt = 16,
        heads: PositiveInt = 2,
        layers: PositiveInt = 2,
        feed_forward: PositiveInt = 32,
        dropout: Fraction = 0.0,
        seasonal_weeks: NonNegativeInt = 0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 12,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        super().__init__(site, window, batch_size, stride, learning_rate, seasonal_weeks)
        require_multiple(width, heads, "heads")
        require_within_window("patch", patch, window)
        self.patch, self.patch_stride = patch, patch_stride
        tokens = (window - patch) // patch_stride + 2
        self.embed = nn.Linear(patch, width)
        self.positions = nn.Parameter(torch.empty(tokens, width).uniform_(-0.02, 0.02))
        self.dropout = nn.Dropout(dropout)
        self.layers = nn.ModuleList(
            _Layer(width, heads, feed_forward, dropout) for _ in range(layers)
        )
        self.head = nn.Linear(tokens * width, 1)

    def forward(self, past: Window) -> Tensor:
        return window_normalised(self._from_patches, past.values)

    def _from_patches(self, values: Tensor) -> Tensor:
        padded = nn.functional.pad(values.mT, (0, self.patch_stride), mode="replicate")
        patches = padded.unfold(-1, self.patch, self.patch_stride).flatten(end_dim=1)
        hidden, logits = self.dropout(self.embed(patches) + self.positions), values.new_zeros(())
        for layer in self.layers:
            hidden, logits = layer(hidden, logits)
        return self.head(hidden.flatten(start_dim=1)).view(len(values), -1)


class _Layer(nn.Module):
    """An encoder layer with BatchNorm, which adds the previous layer's logits to its own."""

    def __init__(self, width: int, heads: int, feed_forward: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.project, self.merge = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, feed_forward),
            nn.GELU(),
            nn.Dropout(dropout),
            nn.Linear(feed_forward, width),
        )
        self.norms = nn.ModuleList(nn.BatchNorm1d(width) for _ in range(2))
        self.dropout = nn.Dropout(dropout)

    def forward(self, hidden: Tensor, earlier_logits: Tensor) -> tuple[Tensor, Tensor]:
        projected = self.project(hidden).unflatten(-1, (3, self.heads, -1))
        query, key, value = projected.permute(2, 0, 3, 1, 4)
        logits = query @ key.mT / query.shape[-1] ** 0.5 + earlier_logits
        attended = (logits.softmax(dim=-1) @ value).transpose(1, 2).reshape(-1, hidden.shape[-1])
        flat = self.norms[0](hidden.flatten(end_dim=1) + self.dropout(self.merge(attended)))
        return self.norms[1](flat + self.dropout(self.feed_forward(flat))).view_as(hidden), logits
