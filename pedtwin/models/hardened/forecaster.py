"""Predicts every count an hour ahead."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.components.forecast import NegativeBinomial
from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.hardened.coverage import COVERAGE, covered
from pedtwin.models.hardened.lags import Lags
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.regression import Perceptron

_WIDTH = 96
_CROSS_CHANNELS = 4  # learned mixes of the other counters' latest residuals
_CROSS_GAIN = 0.3  # of those mixes, beside the fixed one by distance
_SOFTENING_M = 50.0  # added to distances, so that counters on one pole get a finite weight
_LAGGED_COVARIATES = [COVARIATES.index("rain"), COVARIATES.index("holiday")]
_SEASONAL_RESIDUALS, _SHAPE_FEATURES = 4, 7

# Outliers are clipped, in logs: the others' residuals harder, so that one liar moves little.
_MAX_INPUT, _MAX_RESIDUAL_OF_OTHERS = 3, 1
_RESIDUAL_GAIN = 3  # brings residuals to a spread of about 1 on the way in, and back on the way out

# From the network's outputs, which start near zero, to the distribution's parameters.
_AUTOCORRELATION = 0.6
_LOG_SIZE_START, _LOG_SIZE_GAIN, _LOG_SIZE_RANGE = 3, 2, (-1, 8)

# The likelihood weighs a quiet lane like a station, so the loss adds the error in pedestrians.
_ABSOLUTE_WEIGHT = 10.0
_SIZE_FACTORS = [2 ** (power / 6) for power in range(-18, 7)]  # from 1/8 to 2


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

    Attributes:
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
        distance = np.linalg.norm(positions[:, None] - positions, axis=-1)
        # A counter with no position is as far from each of the others as counters typically are.
        known = distance[distance > 0]
        distance[np.isnan(distance)] = np.median(known) if len(known) else 0
        closeness = torch.tensor((distance + _SOFTENING_M) ** -2).float().fill_diagonal_(0)
        nearby = closeness / closeness.sum(dim=0).clamp(min=1e-20)
        self.register_buffer("nearby", nearby, persistent=False)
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
        }

    def features(
        self, stream: Stream, seasonal: Seasonal, state: State, reference: Reference
    ) -> tuple[ForecastFeatures, State]:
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
        now, last, before = (past["seasonal"][:, start:][:, :hours] for start in (2, 1, 0))

        residuals = [self.residual_lags(past["residual"], hours), now[..., 2:], last[..., 2:]]
        # The numbers here only standardise. Stored weights were trained with them.
        shape = [
            level - last[..., 0],
            last[..., 0] - before[..., 0],
            (level - reference.mean.log()) / 2,
            (level - 5) / 3,
            now[..., 1],
            last[..., 1],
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
        found = ForecastFeatures(
            stream, level, torch.cat(residuals, -1) * self.recent, torch.cat(context, -1)
        )
        return found, kept

    def forward(self, features: ForecastFeatures, reference: Reference) -> NegativeBinomial:
        own = features.residuals
        others = own.clamp(-_MAX_RESIDUAL_OF_OTHERS, _MAX_RESIDUAL_OF_OTHERS) * self.city_factor
        latest = others[..., :2].transpose(2, 3)
        learned = (latest @ self.cross).unflatten(-1, (-1, _CROSS_CHANNELS))
        mixes = (latest @ self.nearby)[..., None] + _CROSS_GAIN * learned
        neighbours = mixes.transpose(2, 3).flatten(3)
        city = others.mean(dim=2, keepdim=True).expand_as(own)
        scaled = [_RESIDUAL_GAIN * each for each in (own, city, neighbours)]
        inputs = torch.cat([*scaled, features.context], dim=-1)
        out = self.network(inputs, features.stream.slot, self.counter)

        persistence = _AUTOCORRELATION * own[..., 0]
        correction = persistence + (out[..., 0] + (out[..., 2:] * own).sum(dim=-1)) / _RESIDUAL_GAIN
        dispersion = self.dispersion + out[..., 1] * self.hourly_dispersion
        log_size = _LOG_SIZE_START + _LOG_SIZE_GAIN * dispersion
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
