"""What the regressions on a counter's past share: lagged means, a small network, and its fit."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import torch
from torch import Tensor, nn

from pedtwin.data.stream import Hourly

MAX_TABLE_READINGS = 1_500_000
"""Bounds the memory of a fit. A longer history is thinned at random."""

_BATCH_HOURS = 48
_MAX_EPOCHS = 8  # so that a short history is not overfitted
_MIN_STEPS = 20
_LEARNING_RATE = 0.008
_WEIGHT_DECAY = 0.05
_WARMUP_SPEED = 10  # the rate rises over about a tenth of the steps, and then falls to zero
_MAX_GRADIENT_NORM = 1.0
_LAST_LAYER_GAIN = 0.1  # so that training starts near the default parameters

Table = TypeVar("Table", bound=Hourly)


class Lags(nn.Module):
    """Means over groups of lags, in hours.

    Attributes:
        weights: [G, L] the weight of the lags 1 to L in each group.
    """

    weights: Tensor

    def __init__(self, groups: Sequence[Iterable[int]]) -> None:
        super().__init__()
        lags = [torch.tensor(list(group)) for group in groups]
        self.reach = max(int(group.max()) for group in lags)
        weights = [(group - 1).bincount(minlength=self.reach) / len(group) for group in lags]
        self.register_buffer("weights", torch.stack(weights), persistent=False)

    def __len__(self) -> int:
        return len(self.weights)

    def forward(self, series: Tensor, hours: int) -> Tensor:
        """Return [B, T, N, G] for the last T `hours` of `series` [B, ≥ L + T, N]."""
        span = self.reach + hours - 1
        # One banded matrix for all hours is far smaller than a window of the series for each.
        padded = nn.functional.pad(self.weights, (hours - 1, hours - 1))
        band = padded.unfold(1, span, 1).flip(2)  # [G, T, span]
        means = band.flatten(end_dim=1) @ series[:, -span - 1 : -1]
        return means.unflatten(1, (-1, hours)).permute(0, 2, 3, 1)


class Perceptron(nn.Module):
    """Maps a counter's features [B, T, N, F] and the hour of the day to outputs near zero."""

    def __init__(self, features: int, width: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, width)
        self.hour = nn.Parameter(torch.zeros(24, width))
        last = nn.Linear(width, outputs)
        last.weight.data *= _LAST_LAYER_GAIN
        last.bias.data.zero_()
        self.rest = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)

    def forward(self, features: Tensor, slot: Tensor, bias: Tensor | float = 0.0) -> Tensor:
        # A product, since the gradient of an index is summed in an order that varies between runs.
        hour = nn.functional.one_hot(slot % 24, 24).to(features.dtype) @ self.hour
        return self.rest(self.first(features) + hour[:, :, None] + bias)


def fit_table(
    module: nn.Module, loss: Callable[[Table], Tensor], table: Table, hours: int, steps: int
) -> None:
    """Minimise `loss` on random batches of the `hours` in `table`, and freeze `module`."""
    steps = min(steps, max(_MIN_STEPS, _MAX_EPOCHS * hours // _BATCH_HOURS))
    batches = torch.randint(hours, (steps, _BATCH_HOURS))
    minimise(module, lambda rows: loss(table.take(rows)), batches)


def minimise(module: nn.Module, loss: Callable[[Tensor], Tensor], batches: Tensor) -> None:
    """Take a step of AdamW on the `loss` of each row of `batches`, and freeze `module`."""
    steps = len(batches)
    optimizer = torch.optim.AdamW(module.parameters(), weight_decay=_WEIGHT_DECAY)
    module.requires_grad_(True)
    with torch.enable_grad():
        for step, rows in enumerate(batches):
            rise_and_fall = min(_WARMUP_SPEED * (step + 1) / steps, 1 - step / steps)
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * rise_and_fall
            loss(rows).backward()
            nn.utils.clip_grad_norm_(module.parameters(), _MAX_GRADIENT_NORM)
            optimizer.step()
            optimizer.zero_grad()
    module.requires_grad_(False)
