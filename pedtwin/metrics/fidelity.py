"""How well forecasts fit the counts. Each takes [B, T, N] entries and ignores the masked ones."""

import torch
from torch import Tensor

from pedtwin.components.forecast import Forecast


def mae(forecast: Forecast, counts: Tensor, mask: Tensor) -> float | None:
    """Return the mean absolute error of the predictive mean, in pedestrians."""
    return _mean((forecast.mean - counts).abs(), mask)


def crps(forecast: Forecast, counts: Tensor, mask: Tensor) -> float | None:
    """Return the mean continuous ranked probability score, in pedestrians."""
    return _mean(forecast.crps(counts), mask)


def coverage(forecast: Forecast, counts: Tensor, mask: Tensor, level: float = 0.9) -> float | None:
    """Return the share of counts within the central `level` interval, both ends included."""
    low, high = forecast.quantile((1 - level) / 2), forecast.quantile((1 + level) / 2)
    return _mean((low <= counts.cpu()) & (counts.cpu() <= high), mask)


def kl(forecast: Forecast, counts: Tensor, mask: Tensor, bins: int = 20) -> float | None:
    """Return KL(predicted ‖ observed) in nats, averaged over counters.

    One hour has no empirical distribution, so each counter's hours are pooled and cut at the
    quantiles of its observed counts into at most `bins` bins, none of them empty.
    """
    divergences = []
    for sensor in mask.any(dim=(0, 1)).nonzero()[:, 0].tolist():
        observed = counts[..., sensor][mask[..., sensor]].cpu().double()
        levels = torch.arange(1, bins, dtype=torch.float64) / bins
        edges = observed.quantile(levels, interpolation="lower").unique()
        edges = edges[edges < observed.max(), None]
        predicted = _bin_masses(_of_sensor(forecast, mask, sensor).cdf(edges).mean(dim=1))
        empirical = _bin_masses((observed <= edges).double().mean(dim=1))
        divergences.append(float(torch.xlogy(predicted, predicted / empirical).sum()))
    return sum(divergences) / len(divergences) if divergences else None


def _of_sensor(forecast: Forecast, mask: Tensor, sensor: int) -> Forecast:
    return forecast.map(lambda tensor: tensor[..., sensor][mask[..., sensor]])


def _bin_masses(cdf: Tensor) -> Tensor:
    return cdf.diff(prepend=cdf.new_zeros(1), append=cdf.new_ones(1)).clamp(min=0)


def _mean(values: Tensor, mask: Tensor) -> float | None:
    return float(values.cpu()[mask.cpu()].double().mean()) if mask.any() else None
