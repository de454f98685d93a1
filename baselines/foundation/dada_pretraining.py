"""DADA's pretraining objective, for the variants that have none of the authors' weights."""

import torch
from torch import Tensor

from baselines.foundation.dada_network import DadaNetwork, as_hours
from baselines.windowed import Window


def masked_loss(network: DadaNetwork, window: Window, masks: Tensor) -> Tensor:
    """Return the mean error of the window's reconstructions under `masks`.

    The publication trains on hidden patches alone. But the score compares copies that hide an hour
    with copies that see it, and if the latter are untrained, it mostly tells the time of day.
    """
    encoded, balance = network.encode(window.values, masks, None)
    output = as_hours(network.decoder(encoded))
    return window.mean((output - window.values).square().mean(dim=0)) + balance


def pretraining_loss(network: DadaNetwork, window: Window, step: int) -> Tensor:
    """Add the second decoder's error on injected anomalies, which the encoder learns to discard."""
    drawn = torch.rand_like(network.masks[0], dtype=torch.float32) < 0.5
    masks = torch.stack([drawn, ~drawn])
    altered, where = inject_anomalies(window.values[: max(1, len(window.values) // 4)])
    copies = network.encode(altered, masks, None)[0]
    encoded = torch.where(drawn[:, None], copies[0], copies[1])  # from the copy that hides it
    strength = torch.tensor(step / 1e5).sigmoid().item() - 0.5
    output = as_hours(network.adv_decoder(reverse_gradient(encoded, strength)))
    adversarial = Window(altered, where, window.covariates).mean((output - altered).square())
    return masked_loss(network, window, masks) + adversarial


def reverse_gradient(values: Tensor, strength: float) -> Tensor:
    """Return `values`, with their gradient multiplied by −`strength`."""
    return values.detach() + strength * (values.detach() - values)


def inject_anomalies(values: Tensor) -> tuple[Tensor, Tensor]:
    """Spoil a stretch of each counter in `values` [M, L, N]; also return where that was."""
    hours = values.shape[1]
    position = torch.arange(hours, device=values.device)
    mean, noise = values.mean(dim=1, keepdim=True), torch.randn_like(values)
    kinds = torch.stack(
        [
            values + 4 * noise.sign() * (noise.abs() > 1),  # outliers
            values[:, 2 * position % hours],  # compressed
            values[:, position // 2],  # stretched
            values + noise,
            torch.stack([values.roll(shift, 1) for shift in range(-4, 5)]).mean(dim=0),  # smoothed
            values.flip(1),
            2 * mean - values,
            mean + 2 * (values - mean),
            values.roll(1, dims=2).roll(hours // 3, dims=1),  # another pattern
        ]
    )
    draws = torch.rand(3, *mean.shape, device=values.device)
    kind = (len(kinds) * draws[:1]).long().expand(1, *values.shape)
    start, length = (0.8 * hours * draws[1]).floor(), 1 + 0.2 * hours * draws[2]
    where = (position[:, None] >= start) & (position[:, None] < start + length)
    return torch.where(where, kinds.gather(0, kind)[0], values), where
