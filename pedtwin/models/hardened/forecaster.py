"""Predicts every count an hour ahead, with intervals that cover as much as they claim."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.components.forecast import NegativeBinomial
from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.regression import Lags, Perceptron

COVERAGE = 0.9
"""Of the central interval that is kept calibrated."""
DELAY_HOURS = 24
"""A miss changes the intervals this much later, so that a day can be forecast in one pass."""

_WIDTH = 96
_CROSS_CHANNELS = 4  # learned mixes of the other counters' latest residuals
_CROSS_GAIN = 0.3  # of those mixes, beside the fixed one by distance
_SOFTENING_M = 50.0  # added to distances, so that counters on one pole get a finite weight
_LAGGED_COVARIATES = [COVARIATES.index("rain"), COVARIATES.index("holiday")]
_SEASONAL_RESIDUALS = 4
_SHAPE_FEATURES = 7

# Outliers are clipped, in logs: the others' residuals harder, so that one liar moves little.
_MAX_INPUT = 3
_MAX_RESIDUAL_OF_OTHERS = 1
_RESIDUAL_GAIN = 3  # brings residuals to a spread of about 1 on the way in, and back on the way out

# From the network's outputs, which start near zero, to the distribution's parameters.
_AUTOCORRELATION = 0.6
_LOG_SIZE_START = 3
_LOG_SIZE_GAIN = 2
_LOG_SIZE_RANGE = -1, 8

# The likelihood weighs a quiet lane like a station, so the loss adds the error in pedestrians.
_ABSOLUTE_WEIGHT = 10.0

# The negative binomial's size is scaled once on validation, and then again as the city changes.
_SIZE_FACTORS = [2 ** (power / 6) for power in range(-18, 7)]  # from 1/8 to 2
_ADAPTATION_GAIN = 0.02  # on the log of the size, for each hour; it settles within a month
_MAX_ADAPTATION = 1.5  # in logs


@dataclass(frozen=True)
class ForecastFeatures(Hourly):
    """What is known before an hour, beside the `stream` of that hour.

    Attributes:
        level: [B, T, N] the reference.
        residuals: [B, T, N, D] earlier residuals, in logs. The first is the last hour's.
        context: [B, T, N, C] the rest.
    """

    stream: Stream
    level: Tensor
    residuals: Tensor
    context: Tensor


class Forecaster(nn.Module):
    """Corrects the reference by a mix of earlier residuals, which a network weighs.

    Args:
        positions: [N, 2] metres; NaN where unknown.
        recent, city_factor, hourly_dispersion: The hardened twin's switches for ablations.

    Attributes:
        counter: [N, width] each counter's bias in the network's first layer.
        cross: [N, 4 N] learned mixes of the other counters' latest residuals.
        dispersion: [N] each counter's part of the log of the size.
        nearby: [N, N] column i weighs the other counters by their closeness to counter i.
        sharpness: Multiplies every size, so that the central intervals cover what they claim.
    """

    nearby: Tensor
    sharpness: Tensor

    def __init__(
        self, positions: np.ndarray, recent: bool, city_factor: bool, hourly_dispersion: bool
    ) -> None:
        super().__init__()
        self.recent, self.city_factor = recent, city_factor
        self.hourly_dispersion = hourly_dispersion
        n_sensors = len(positions)
        self.residual_lags = Lags(
            [[lag] for lag in (1, 2, 3, 4, 23, 24, 25, 48, 167, 168, 169)]
            + [range(1, span + 1) for span in (8, 24, WEEK_HOURS)]
            + [range(first, WEEK_HOURS + 2, 24) for first in (24, 25)]
        )
        self.short_lags = Lags([[1], [2], [24]])
        residuals = len(self.residual_lags) + _SEASONAL_RESIDUALS
        lagged = (1 + len(_LAGGED_COVARIATES)) * len(self.short_lags)  # the mask, too
        context = _SHAPE_FEATURES + len(COVARIATES) + lagged
        inputs = 2 * residuals + context + 2 * _CROSS_CHANNELS
        self.network = Perceptron(inputs, _WIDTH, 2 + residuals)
        self.counter = nn.Parameter(torch.zeros(n_sensors, _WIDTH))
        self.cross = nn.Parameter(torch.zeros(n_sensors, n_sensors * _CROSS_CHANNELS))
        self.dispersion = nn.Parameter(torch.zeros(n_sensors))
        self.register_buffer("nearby", _inverse_distance_weights(positions), persistent=False)
        self.register_buffer("sharpness", torch.ones(()))
        self.requires_grad_(False)

    def initial_state(self, n_streams: int) -> State:
        zeros, n_sensors = self.nearby.new_zeros, len(self.nearby)
        day = self.short_lags.reach
        return {
            "forecaster.residual": zeros(n_streams, self.residual_lags.reach, n_sensors),
            "forecaster.mask": zeros(n_streams, day, n_sensors),
            "forecaster.covariates": zeros(n_streams, day, len(_LAGGED_COVARIATES)),
            "forecaster.seasonal": zeros(n_streams, 2, n_sensors, 4),
            "coverage.sharpening": zeros(n_streams, DELAY_HOURS),
        }

    def features(
        self, stream: Stream, seasonal: Seasonal, state: State, reference: Reference
    ) -> tuple[ForecastFeatures, State]:
        """Return what is known before every hour of `stream`, and the next state."""
        hours, level = stream.n_hours, seasonal.level
        new = {
            "residual": seasonal.residual.clamp(-_MAX_INPUT, _MAX_INPUT),
            "mask": stream.mask,
            "covariates": stream.covariates[..., _LAGGED_COVARIATES],
            "seasonal": torch.stack(
                [level, seasonal.spread, seasonal.recent_days, seasonal.drift], -1
            ),
        }
        past, kept = {}, {}
        for name, values in new.items():
            key = f"forecaster.{name}"
            past[name], kept[key] = extend_history(state[key], values)
        levels, spreads = past["seasonal"][..., 0], past["seasonal"][..., 1]
        seasonal_residuals = past["seasonal"][..., 2:]
        # That history starts two hours before the stream.
        now, last, before_last = slice(2, None), slice(1, -1), slice(None, -2)

        lagged = self.residual_lags(past["residual"], hours)
        residuals = torch.cat([lagged, seasonal_residuals[:, now], seasonal_residuals[:, last]], -1)
        if not self.recent:
            residuals = torch.zeros_like(residuals)
        # The numbers here only standardise. Stored weights were trained with them.
        shape = [
            level - levels[:, last],
            levels[:, last] - levels[:, before_last],
            (level - reference.mean.log()) / 2,
            (level - 5) / 3,
            spreads[:, now],
            spreads[:, last],
            seasonal.support / 4,
        ]
        calendar = torch.cat(
            [stream.covariates, self.short_lags(past["covariates"], hours).flatten(2)], dim=-1
        )
        context = [
            torch.stack(shape, dim=-1).clamp(-_MAX_INPUT, _MAX_INPUT),
            self.short_lags(past["mask"], hours),
            calendar[:, :, None].expand(*level.shape, -1),
        ]
        return ForecastFeatures(stream, level, residuals, torch.cat(context, dim=-1)), kept

    def forward(self, features: ForecastFeatures, reference: Reference) -> NegativeBinomial:
        residuals = features.residuals
        of_others = residuals.clamp(-_MAX_RESIDUAL_OF_OTHERS, _MAX_RESIDUAL_OF_OTHERS)
        if not self.city_factor:
            of_others = torch.zeros_like(of_others)
        last_two_hours = of_others[..., :2].transpose(2, 3)  # [B, T, 2, N]
        learned = (last_two_hours @ self.cross).unflatten(-1, (-1, _CROSS_CHANNELS))
        mixes = (last_two_hours @ self.nearby)[..., None] + _CROSS_GAIN * learned
        neighbours = mixes.transpose(2, 3).flatten(3)
        city = of_others.mean(dim=2, keepdim=True).expand_as(residuals)
        scaled = [_RESIDUAL_GAIN * each for each in (residuals, city, neighbours)]
        inputs = torch.cat([*scaled, features.context], dim=-1)
        out = self.network(inputs, features.stream.slot, self.counter)
        intercept, by_hour, coefficients = out[..., 0], out[..., 1], out[..., 2:]

        persistence = _AUTOCORRELATION * residuals[..., 0]
        regression = (intercept + (coefficients * residuals).sum(dim=-1)) / _RESIDUAL_GAIN
        correction = persistence + regression
        if not self.hourly_dispersion:
            by_hour = torch.zeros_like(by_hour)
        log_size = _LOG_SIZE_START + _LOG_SIZE_GAIN * (self.dispersion + by_hour)
        size = log_size.clamp(*_LOG_SIZE_RANGE).exp() * self.sharpness
        return NegativeBinomial(reference.to_counts(features.level + correction), size)

    def loss(self, features: ForecastFeatures, reference: Reference) -> Tensor:
        forecast, stream = self(features, reference), features.stream
        error = (forecast.mean - stream.counts).abs() / reference.mean.mean()
        return ((_ABSOLUTE_WEIGHT * error - forecast.log_prob(stream.counts)) * stream.mask).mean()

    def calibrate(self, forecast: NegativeBinomial, stream: Stream) -> None:
        """Set `sharpness` from the `forecast` of hours that the network was not fitted on."""

        def miss(factor: float) -> float:
            inside = covered(replace(forecast, size=forecast.size * factor), stream.counts)
            return abs(float(inside[stream.mask.cpu()].float().mean()) - COVERAGE)

        self.sharpness *= min(_SIZE_FACTORS, key=miss)


def adapt_intervals(
    forecast: NegativeBinomial, stream: Stream, state: State
) -> tuple[NegativeBinomial, State]:
    """Scale the sizes of at most `DELAY_HOURS` hours, and learn from their misses.

    The state `coverage.sharpening` [B, 24] is the log of the factor for each of the coming hours.
    """
    coming, hours = state["coverage.sharpening"], stream.n_hours
    forecast = replace(forecast, size=forecast.size * coming[:, :hours, None].exp())
    mask = stream.mask.cpu()
    excess = ((covered(forecast, stream.counts).float() - COVERAGE) * mask).sum(dim=-1)
    steps = (_ADAPTATION_GAIN * excess / mask.sum(dim=-1).clamp(min=1)).numpy()
    logs = np.hstack([coming.cpu().numpy(), steps])
    for hour in range(DELAY_HOURS, logs.shape[1]):  # a running sum of the steps, within limits
        logs[:, hour] = (logs[:, hour] + logs[:, hour - 1]).clip(-_MAX_ADAPTATION, _MAX_ADAPTATION)
    return forecast, {"coverage.sharpening": torch.from_numpy(logs[:, hours:]).to(coming)}


def covered(forecast: NegativeBinomial, counts: Tensor) -> Tensor:
    """Mark, on the CPU, the `counts` [B, T, N] that lie in the central interval."""
    tail, at_most = (1 - COVERAGE) / 2, forecast.cdf(counts)
    exact = forecast.map(lambda tensor: tensor.detach().cpu().double())
    below = at_most - exact.log_prob(counts.cpu().double()).exp()  # quicker than a second `cdf`
    return (at_most >= tail) & (below < 1 - tail)


def _inverse_distance_weights(positions: np.ndarray) -> Tensor:
    """Return [N, N] weights of the other counters. Each column adds up to 1."""
    distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
    # A counter with no position is as far from each of the others as counters typically are.
    known = distance[distance > 0]
    distance[np.isnan(distance)] = np.median(known) if len(known) else 0
    closeness = torch.tensor((distance + _SOFTENING_M) ** -2).float().fill_diagonal_(0)
    return closeness / closeness.sum(dim=0).clamp(min=1e-20)
