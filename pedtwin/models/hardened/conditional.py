"""The distribution of an honest reading, given the counter's past and what the others read now."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.hardened.peers import Peers
from pedtwin.models.hardened.reference import Seasonal
from pedtwin.models.hardened.regression import Lags, Perceptron

STORED_NAME = "witness"
"""The prefix of this model's keys in checkpoints and monitor states, which must not change."""
_STATE_KEYS = {
    "mask": f"{STORED_NAME}.mask",
    "innovation": f"{STORED_NAME}.jump",
    "unexplained": f"{STORED_NAME}.gap",
    "implied": f"{STORED_NAME}.implied",
    "volatility": f"{STORED_NAME}.unrest",
}

_WIDTH = 48
_COVARIATES = [COVARIATES.index(name) for name in ("rain", "holiday", "event")]
_EARLIER_DAYS = range(48, WEEK_HOURS + 1, 24)
_SPANS = range(4, 7), range(7, 13), range(13, 23), range(26, 73), range(73, WEEK_HOURS + 1)
_CURRENT_FEATURES = 7

# The noise level, in log counts. It is a mean of absolute AR(1) innovations.
_AUTOCORRELATION = 0.6
_MAX_INNOVATION = 1.0  # so that one outlier does not inflate the noise level for weeks
_MEAN_ABSOLUTE_TO_SIGMA = 1.3
_MIN_NOISE = 0.01
# Until there is a history, the prior stands in: Poisson noise plus this relative variance.
_PRIOR_OVERDISPERSION = 0.01
_PRIOR_WEIGHT = 0.05  # against 1 for a whole history

# Volatility is the log of an innovation in noise levels, kept finite at both ends.
_MAX_VOLATILITY_RATIO = 8.0
_VOLATILITY_OFFSET = 0.3

# From the network's outputs, which start near zero, to the distribution's parameters.
_COEFFICIENT_GAIN = 0.3
_LOG_SCALE_START = -0.2  # relative to the noise level
_LOG_SCALE_RANGE = -2, 2
_MIN_SCALE = 0.005
_MIN_FREEDOM = 2  # above it the variance is finite
_LOG_FREEDOM_START = 1
_MAX_LOG_FREEDOM = 3.5


@dataclass(frozen=True)
class ConditionalFeatures(Hourly):
    """The inputs of the network. Unless marked they are [B, T, N], in logs.

    Attributes:
        slot: [B, T].
        implied: The seasonal residual that the other counters imply.
        unexplained: The counter's own seasonal residual less that; 0 where masked.
        noise: The size of its innovations at this time of day, one to four weeks ago.
        regressors: [B, T, N, R] lags of `unexplained`, lags of `implied`, and `implied` itself.
        context: [B, T, N, C] the volatility of the counter and of the others, its size, covariates.
    """

    mask: Tensor
    slot: Tensor
    implied: Tensor
    unexplained: Tensor
    noise: Tensor
    regressors: Tensor
    context: Tensor


@dataclass(frozen=True)
class StudentResidual(Hourly):
    """For an honest counter, `error` follows Student's t. Unless marked, all are [B, T, N].

    Attributes:
        autoregression: [B, T, N, G] the coefficient of each group of the counter's own lags.
            It says how fast a lasting lie fades from the errors.
    """

    error: Tensor
    scale: Tensor
    degrees_of_freedom: Tensor
    autoregression: Tensor

    def log_density(self) -> Tensor:
        """Return [B, T, N] the log-density of `error`."""
        freedom = self.degrees_of_freedom
        half = (freedom + 1) / 2
        constant = half.lgamma() - (half - 0.5).lgamma() - (math.pi * freedom).log() / 2
        distance = (self.error / self.scale).square() / freedom
        return constant - self.scale.log() - half * distance.log1p()


class ConditionalModel(nn.Module):
    """A regression whose coefficients, scale and tails come from one network for all counters.

    No weight of the network belongs to one counter, so it also serves a counter that had no
    readings in training.
    """

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.peers = Peers(n_sensors)
        singles = [[lag] for lag in (1, 2, 3, 23, 24, 25, WEEK_HOURS)]
        self.own_lags = Lags([*singles, *_SPANS, _EARLIER_DAYS])
        self.volatility_lags = Lags([[1], [2], [24], *_SPANS, _EARLIER_DAYS])
        self.broad_lags = Lags([[1], [2], [24], range(3, 24), range(25, 73)])
        # This time of day and the hours on either side, on every day of one to four weeks ago.
        days = range(WEEK_HOURS, 4 * WEEK_HOURS, 24)
        self.noise_lags = Lags([[day + shift for day in days for shift in (-1, 0, 0, 1)]])
        lagged = len(self.volatility_lags) + 2 * len(self.broad_lags)
        context = lagged + _CURRENT_FEATURES + len(_COVARIATES)
        regressors = len(self.own_lags) + len(self.broad_lags) + 1
        self.network = Perceptron(context, _WIDTH, 2 + regressors)
        self.requires_grad_(False)

    def initial_state(self, n_streams: int) -> State:
        longest = {
            "mask": self.noise_lags,
            "innovation": self.noise_lags,
            "unexplained": self.own_lags,
            "implied": self.broad_lags,
            "volatility": self.volatility_lags,
        }
        zeros, n_sensors = self.peers.weights.new_zeros, len(self.peers.closeness)
        return {
            _STATE_KEYS[name]: zeros(n_streams, lags.reach, n_sensors)
            for name, lags in longest.items()
        }

    def features(
        self, stream: Stream, seasonal: Seasonal, state: State
    ) -> tuple[ConditionalFeatures, State]:
        """Return the inputs of the network for every hour of `stream`, and the next state."""
        hours, mask, kept = stream.n_hours, stream.mask, {}

        def with_history(name: str, values: Tensor) -> Tensor:
            series, kept[_STATE_KEYS[name]] = extend_history(state[_STATE_KEYS[name]], values)
            return series

        implied = self.peers(seasonal.residual, mask, stream.slot)
        unexplained = (seasonal.residual - implied) * mask
        past_unexplained = with_history("unexplained", unexplained)
        masks = with_history("mask", mask)

        an_hour_ago = past_unexplained[:, -hours - 1 : -1]
        innovation = (unexplained - _AUTOCORRELATION * an_hour_ago).abs() * mask
        innovations = with_history("innovation", innovation.clamp(max=_MAX_INNOVATION))
        poisson_variance = (-seasonal.level).exp()  # of a log count
        prior = _PRIOR_WEIGHT * (_PRIOR_OVERDISPERSION + poisson_variance).sqrt()
        total = self.noise_lags(innovations, hours)[..., 0] + prior
        weight = self.noise_lags(masks, hours)[..., 0] + _PRIOR_WEIGHT
        noise = _MEAN_ABSOLUTE_TO_SIGMA * total / weight + _MIN_NOISE

        ratio = (innovation / noise).clamp(max=_MAX_VOLATILITY_RATIO)
        volatility = with_history("volatility", (ratio + _VOLATILITY_OFFSET).log() * mask)
        n_others = masks[:, -volatility.shape[1] :].sum(dim=-1, keepdim=True) - 1
        of_others = (volatility.sum(dim=-1, keepdim=True) - volatility) / n_others.clamp(min=1)
        # The numbers here only standardise: they bring each input to about mean 0 and spread 1.
        # Stored weights were trained with them, so they cannot change.
        current = [
            3 * of_others[:, -hours:],
            2 * volatility[:, -hours:] @ self.peers.closeness,
            noise.log() + 2,
            (3 * implied).asinh(),
            (3 * implied.abs()).asinh(),
            (seasonal.spread + 0.03).log() + 2,
            (seasonal.level - 5) / 2,
        ]
        context = [
            self.volatility_lags(volatility, hours),
            3 * self.broad_lags(of_others, hours),
            self.broad_lags(masks, hours),
            torch.stack(current, dim=-1),
            stream.covariates[:, :, None, _COVARIATES].expand(*mask.shape, -1),
        ]
        regressors = [
            self.own_lags(past_unexplained, hours),
            self.broad_lags(with_history("implied", implied), hours),
            implied[..., None],
        ]
        joined = torch.cat(regressors, dim=-1), torch.cat(context, dim=-1)
        return ConditionalFeatures(mask, stream.slot, implied, unexplained, noise, *joined), kept

    def forward(self, features: ConditionalFeatures) -> StudentResidual:
        out = self.network(features.context, features.slot)
        coefficients = _COEFFICIENT_GAIN * out[..., 2:]
        log_scale = (out[..., 0] + _LOG_SCALE_START).clamp(*_LOG_SCALE_RANGE)
        log_freedom = (out[..., 1] + _LOG_FREEDOM_START).clamp(max=_MAX_LOG_FREEDOM)
        return StudentResidual(
            error=features.unexplained - (coefficients * features.regressors).sum(dim=-1),
            scale=features.noise * log_scale.exp() + _MIN_SCALE,
            degrees_of_freedom=_MIN_FREEDOM + log_freedom.exp(),
            autoregression=coefficients[..., : len(self.own_lags)],
        )

    def loss(self, features: ConditionalFeatures) -> Tensor:
        return -(self(features).log_density() * features.mask).mean()
