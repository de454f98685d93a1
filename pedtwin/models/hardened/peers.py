"""What the other counters imply for each one, in the same hour."""

import torch
from torch import Tensor, nn

_SOFT_LIMIT = 0.4  # in logs: beyond it, a counter's say grows only logarithmically
_RIDGE = 0.1
_HOUR_WIDTH = 3.0  # hours of the day this far apart share much of their data
_FAR_HOUR_WEIGHT = 0.03
_USUAL_VARIANCE = 0.04
_USUAL_ERROR = 0.2
_PRIOR_HOURS = 10.0
_MAX_REPLACED = 5
_OUTLIER = 3.0  # usual errors at which a reading is half replaced


class Peers(nn.Module):
    """A ridge regression of each counter's seasonal residual on the others', by hour of the day.

    Crowds, rain and holidays move counters together, and so drop out. The few readings that fit
    worst are first replaced, or a liar's honest neighbours would seem to lie the other way.

    Attributes:
        weights: [24, N, N] column i predicts counter i.
        noise: [24, N] the usual error of that prediction.
        closeness: [N, N] the same columns without sign or hour, each adding up to one.
    """

    weights: Tensor
    noise: Tensor
    closeness: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(24, n_sensors, n_sensors))
        self.register_buffer("noise", torch.ones(24, n_sensors))
        self.register_buffer("closeness", torch.zeros(n_sensors, n_sensors))

    def fit(self, residual: Tensor, mask: Tensor, slot: Tensor) -> None:
        """Fit on `residual` and `mask` [T, N], in the hours `slot` [T]."""
        values = _tempered(residual, mask).double()
        # A few festival days must not decide who follows whom.
        ordinary = mask.any(dim=1) / (1 + values.square().mean(dim=1) / _USUAL_VARIANCE)
        for hour in range(24):
            apart = ((slot - hour + 12) % 24 - 12).abs()
            weights = ordinary * ((-apart / _HOUR_WIDTH).exp() + _FAR_HOUR_WEIGHT)
            # A dark counter was filled with the city's mean, and is not as tame as that looks.
            noise = _USUAL_VARIANCE * (_PRIOR_HOURS + weights @ (~mask).double())
            moments = (values.T * weights) @ values + _USUAL_VARIANCE * _PRIOR_HOURS
            precision = (moments + (_RIDGE * moments.diag() + noise).diag()).inverse()
            self.weights[hour] = slopes = (-precision / precision.diag()).fill_diagonal_(0)
            errors = weights @ ((values - values @ slopes).abs() * mask) + _USUAL_ERROR
            self.noise[hour] = 1.25 * errors / (weights @ mask.double() + 1)
        strength = self.weights.abs().mean(dim=0)
        self.closeness.copy_(strength / strength.sum(dim=0).clamp(min=1e-12))

    def forward(self, residual: Tensor, mask: Tensor, slot: Tensor) -> Tensor:
        """Return [B, T, N] the residual that the others imply, for masked counters too."""
        weights, noise = self.weights[slot % 24], self.noise[slot % 24]
        values, unreplaced = _tempered(residual, mask), mask
        implied = (values[:, :, None] @ weights)[:, :, 0]
        for _ in range(_MAX_REPLACED):
            misfit = ((values - implied) / (_OUTLIER * noise)).pow(4) * unreplaced
            worst = nn.functional.one_hot(misfit.argmax(dim=-1), mask.shape[-1]).bool()
            values = values.lerp(implied, worst * misfit / (1 + misfit))
            implied, unreplaced = (values[:, :, None] @ weights)[:, :, 0], unreplaced & ~worst
        return (implied / _SOFT_LIMIT).clamp(-3, 3).sinh() * _SOFT_LIMIT


def _tempered(residual: Tensor, mask: Tensor) -> Tensor:
    values = (residual / _SOFT_LIMIT).asinh() * _SOFT_LIMIT * mask
    city = values.sum(dim=-1, keepdim=True) / mask.sum(dim=-1, keepdim=True).clamp(min=1)
    return torch.where(mask, values, city)
