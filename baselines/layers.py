"""Small parts that several networks use."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from pedtwin.errors import ConfigError


def window_normalised(function: Callable[[Tensor], Tensor], past: Tensor) -> Tensor:
    """Give `function` each counter's `past` [M, L, N] standardised, and undo that on its [M, N].

    The network then cannot see an offset that covers the whole window.
    """
    mean, deviation = past.mean(dim=1), (past.var(dim=1, correction=0) + 1e-5).sqrt()
    return function((past - mean[:, None]) / deviation[:, None]) * deviation + mean


def counter_channels(values: Tensor, covariates: Tensor) -> Tensor:
    """Return [M, L, N, 1 + P]: each of `values` [M, L, N] with its hour's `covariates`."""
    shared = covariates[:, :, None].expand(*values.shape, -1)
    return torch.cat([values[..., None], shared], dim=-1)


def perceptron(sizes: Sequence[int], dropout: float = 0.0) -> nn.Sequential:
    """Return linear layers with ReLU, and any dropout, between them and not after the last."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(sizes):
        layers += [nn.Linear(inputs, outputs), nn.ReLU(), nn.Dropout(dropout)]
    return nn.Sequential(*layers[:-2])


def require_multiple(width: int, of: int, what: str) -> None:
    """Refuse a `model.width` that cannot be shared out evenly."""
    if width % of:
        raise ConfigError(f"model.width={width} must be a multiple of {of}, the number of {what}")
