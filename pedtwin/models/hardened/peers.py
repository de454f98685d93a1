"""What the other counters imply for each one, in the same hour."""

import torch
from torch import Tensor, nn

_SOFT_LIMIT = 0.4  # in logs: beyond it, a residual's influence grows only logarithmically
_MAX_IMPLIED = 3  # in soft limits, before the compression is undone
_RIDGE = 0.1
_HOUR_BANDWIDTH = 3.0  # each hour's regression weighs other hours of the day by this kernel
_FAR_HOUR_WEIGHT = 0.03  # and no hour by less than this
# The prior, in logs: as if all counters had moved together for so many hours.
_PRIOR_VARIANCE = 0.04
_PRIOR_HOURS = 10.0
_PRIOR_ERROR = 0.2
_MEAN_ABSOLUTE_TO_SIGMA = 1.25
_MAX_REPLACED = 5  # readings in an hour
_OUTLIER = 3.0  # standard errors at which a reading is half replaced


class Peers(nn.Module):
    """A ridge regression of each counter's seasonal residual on the others', by hour of the day.

    Crowds, rain and holidays move counters together, and so drop out. The few readings that fit
    worst are first replaced, or a liar's honest neighbours would seem to lie the other way.

    Attributes:
        weights: [24, N, N] column i predicts counter i.
        noise: [24, N] the standard error of that prediction.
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
        values = _compressed(residual, mask).double()
        # Hours when the whole city is unusual get less weight, or festivals would dominate the fit.
        ordinary = mask.any(dim=1) / (1 + values.square().mean(dim=1) / _PRIOR_VARIANCE)
        for hour in range(24):
            apart = ((slot - hour + 12) % 24 - 12).abs()
            weights = ordinary * ((-apart / _HOUR_BANDWIDTH).exp() + _FAR_HOUR_WEIGHT)
            # Masked readings were filled with the city's mean, so add the variance that they lack.
            lacking = _PRIOR_VARIANCE * (_PRIOR_HOURS + weights @ (~mask).double())
            moments = (values.T * weights) @ values + _PRIOR_VARIANCE * _PRIOR_HOURS
            precision = (moments + (_RIDGE * moments.diag() + lacking).diag()).inverse()
            # One inverse gives every counter's regression on all the others.
            slopes = (-precision / precision.diag()).fill_diagonal_(0)
            self.weights[hour] = slopes
            errors = weights @ ((values - values @ slopes).abs() * mask) + _PRIOR_ERROR
            self.noise[hour] = _MEAN_ABSOLUTE_TO_SIGMA * errors / (weights @ mask.double() + 1)
        strength = self.weights.abs().mean(dim=0)
        self.closeness.copy_(strength / strength.sum(dim=0).clamp(min=1e-12))

    def forward(self, residual: Tensor, mask: Tensor, slot: Tensor) -> Tensor:
        """Return [B, T, N] the residual that the others imply, for masked counters too."""
        weights, noise = self.weights[slot % 24], self.noise[slot % 24]

        def regress(values: Tensor) -> Tensor:
            return (values[:, :, None] @ weights)[:, :, 0]

        values, unreplaced = _compressed(residual, mask), mask
        implied = regress(values)
        for _ in range(_MAX_REPLACED):
            misfit = ((values - implied) / (_OUTLIER * noise)).pow(4) * unreplaced
            worst = nn.functional.one_hot(misfit.argmax(dim=-1), mask.shape[-1]).bool()
            # The replacement is gradual, so that the result is continuous in the readings.
            values = values.lerp(implied, worst * misfit / (1 + misfit))
            implied = regress(values)
            unreplaced = unreplaced & ~worst
        return (implied / _SOFT_LIMIT).clamp(-_MAX_IMPLIED, _MAX_IMPLIED).sinh() * _SOFT_LIMIT


def _compressed(residual: Tensor, mask: Tensor) -> Tensor:
    """Return [..., N] residuals under the soft limit, with the city's mean where masked."""
    values = (residual / _SOFT_LIMIT).asinh() * _SOFT_LIMIT * mask
    city = values.sum(dim=-1, keepdim=True) / mask.sum(dim=-1, keepdim=True).clamp(min=1)
    return torch.where(mask, values, city)
