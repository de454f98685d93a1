"""MtsCID."""

from collections.abc import Callable
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.layers import entropy, require_multiple
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows
from pedtwin.plugins import Fraction

_ASSIGNMENT_TEMPERATURE = 0.1


class MtsCid(WindowDetector):
    """Reconstructs from attention maps between patches, and weights by distance from sinusoids.

    Xie, Zhang and Babar, "Multivariate Time Series Anomaly Detection by Capturing Coarse-Grained
    Intra- and Inter-Variate Dependencies", WWW 2025. The prototype is chosen with the phase
    negated, as in the authors' code.

    Args:
        temperature: Of the softmax over time that weights the error by that distance.
        deseasonalise: A departure: the last LayerNorm removes the level that the counters share, so
            on plain readings the error follows the time of day.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    prototypes: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 96,
        patches: Annotated[list[PositiveInt], Field(min_length=1)] = [12, 24],  # noqa: B006
        dropout: Fraction = 0.1,
        temperature: PositiveFloat = 0.1,
        deseasonalise: bool = True,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.002,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate, deseasonalise)
        for patch in patches:
            require_multiple(window, patch, "hours in a patch", "window")
        n, self.temperature = site.n_sensors, temperature
        self.temporal = _TemporalBranch(n, window, patches, dropout)
        self.across = _CounterBranch(n, window, dropout)
        angles = 2 * torch.pi * torch.arange(n)[:, None] * torch.arange(window) / window
        self.register_buffer("prototypes", angles.cos(), persistent=False)
        for module in self.modules():
            if isinstance(module, nn.Linear | nn.Conv1d):
                nn.init.normal_(module.weight, std=0.02)

    def loss_terms(self, window: Window) -> tuple[Tensor, Tensor]:
        """Return the squared error, and the entropy of the assignments to prototypes."""
        logits = self.across(window.values).mT @ self.prototypes.T / _ASSIGNMENT_TEMPERATURE
        return window.mean((self.temporal(window.values) - window.values).square()), entropy(logits)

    def loss(self, window: Window) -> Tensor:
        return torch.add(*self.loss_terms(window))

    def estimate(self, window: Window) -> Tensor:
        return self.temporal(window.values)[:, -1]

    def judge(self, window: Window) -> tuple[Tensor, Tensor]:
        queries = self.across(window.values)
        spectrum = torch.fft.rfft(queries.detach(), dim=1)
        # After LayerNorm bin zero is rounding noise, whose phase must not choose the prototype.
        phases = spectrum.conj() / spectrum.abs().clamp(min=0.1)
        signal = torch.fft.irfft(phases, self.window_hours, dim=1)
        nearest = self.prototypes.T[(signal @ self.prototypes).argmax(dim=-1)]
        distances = (queries - nearest).square().sum(dim=-1)
        errors = (self.temporal(window.values) - window.values)[:, -1].square()
        return window.log_weighted_error(errors, distances / self.temperature), errors


def _attention_map(tokens: Tensor) -> Tensor:
    logits = tokens @ tokens.mT / tokens.shape[-1] ** 0.5
    # The floor changes no sum, and keeps out denormal numbers, which are very slow.
    return (logits - logits.detach().amax(dim=-1, keepdim=True)).clamp(min=-40).softmax(dim=-1)


def _attend(tokens: Tensor) -> Tensor:
    return _attention_map(tokens) @ tokens


def _in_frequency(
    hidden: Tensor, on_real: Callable[[Tensor], Tensor], on_imaginary: Callable[[Tensor], Tensor]
) -> Tensor:
    spectrum = torch.fft.rfft(hidden, dim=1)
    changed = torch.complex(on_real(spectrum.real), on_imaginary(spectrum.imag))
    return torch.fft.irfft(changed, hidden.shape[1], dim=1)


class _TemporalBranch(nn.Module):
    def __init__(self, n: int, hours: int, patches: list[int], dropout: float) -> None:
        super().__init__()
        self.real, self.imaginary = nn.Linear(n, n, bias=False), nn.Linear(n, n, bias=False)
        self.over_features, self.over_time = nn.LayerNorm(n), nn.LayerNorm(hours)
        self.patches = tuple(patches)
        self.from_maps = nn.ModuleList(nn.Linear(hours // patch, patch) for patch in patches)
        self.head = nn.Sequential(
            nn.Dropout(dropout), nn.Linear(n, n), nn.Linear(n, n, bias=False), nn.LayerNorm(n)
        )

    def forward(self, values: Tensor) -> Tensor:
        hidden = self.over_features(_in_frequency(values, self.real, self.imaginary))
        series = self.over_time(_in_frequency(hidden, _attend, _attend).mT) + hidden.mT
        rebuilt = [
            from_map(_attention_map(series.unflatten(-1, (-1, patch)))).flatten(start_dim=2)
            for patch, from_map in zip(self.patches, self.from_maps, strict=True)
        ]
        return self.head(torch.stack(rebuilt).mean(dim=0).mT)


class _CounterBranch(nn.Module):
    def __init__(self, n: int, hours: int, dropout: float) -> None:
        super().__init__()
        self.convolve = nn.Sequential(
            nn.Conv1d(n, n, 5, padding=2, padding_mode="circular", bias=False), nn.LayerNorm(hours)
        )
        self.finish = nn.Sequential(nn.LayerNorm(hours), nn.Dropout(dropout))

    def forward(self, values: Tensor) -> Tensor:
        def among_counters(part: Tensor) -> Tensor:
            return _attend(part.mT).mT

        mixed = _in_frequency(self.convolve(values.mT).mT, among_counters, among_counters)
        return self.finish(mixed.mT).mT
