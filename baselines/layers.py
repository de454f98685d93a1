"""Small parts that several networks use."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from pedtwin.errors import ConfigError


def window_moments(values: Tensor) -> tuple[Tensor, Tensor]:
    """Return [M, 1, N] each counter's mean and deviation over its window of `values` [M, L, N]."""
    mean = values.mean(dim=1, keepdim=True)
    return mean, ((values - mean).square().mean(dim=1, keepdim=True) + 1e-5).sqrt()


def window_normalised(function: Callable[[Tensor], Tensor], past: Tensor) -> Tensor:
    """Give `function` each counter's `past` [M, L, N] standardised, and undo that on its result.

    The result is [M, N] or [M, L, N]. The network cannot see an offset that covers the window.
    """
    mean, deviation = window_moments(past)
    result = function((past - mean) / deviation)
    return (result.reshape(len(past), -1, past.shape[-1]) * deviation + mean).view_as(result)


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


def require_multiple(value: int, of: int, what: str, option: str = "width") -> None:
    """Refuse a `model.OPTION` that cannot be shared out evenly."""
    if value % of:
        raise ConfigError(
            f"model.{option}={value} must be a multiple of {of}, the number of {what}"
        )


def require_within_window(option: str, hours: int, window: int) -> None:
    """Refuse a `model.OPTION` that is longer than the window."""
    if hours > window:
        raise ConfigError(f"model.{option}={hours} is longer than the window; lower it")


def spectral_error(residuals: Tensor) -> Tensor:
    """Return [M, N] the mean modulus of the spectrum of the last 32 of `residuals` [M, L, N]."""
    return torch.fft.fft(residuals[:, -32:], dim=1).abs().mean(dim=1)


def entropy(logits: Tensor) -> Tensor:
    """Return the mean entropy of the softmax over the last axis."""
    return -(logits.softmax(dim=-1) * logits.log_softmax(dim=-1)).sum(dim=-1).mean()
