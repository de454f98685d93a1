"""The law of an honest reading, given the counter's own past and what the others read now."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import WEEK_HOURS, Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.hardened.lags import Lags
from pedtwin.models.hardened.peers import Peers
from pedtwin.models.hardened.reference import Seasonal
from pedtwin.models.hardened.regression import Perceptron

_WIDTH = 48
_USUAL_MEMORY = 0.6  # of a gap, from one hour to the next
_MAX_UNREST = 8.0  # in usual jumps
_PRIOR_SHARE = 0.05
_COVARIATES = [COVARIATES.index(name) for name in ("rain", "holiday", "event")]
_YESTERDAYS = range(48, WEEK_HOURS + 1, 24)
_SPANS = range(4, 7), range(7, 13), range(13, 23), range(26, 73), range(73, WEEK_HOURS + 1)


@dataclass(frozen=True)
class Circumstances(Hourly):
    """The inputs of the network. Unless marked they are [B, T, N], in logs.

    Attributes:
        slot: [B, T].
        implied: The seasonal residual that the other counters imply.
        gap: The counter's own residual less that; 0 where masked.
        usual: The size of its hourly jumps at this time of day, a week and more ago.
        regressors: [B, T, N, R] earlier gaps, then what the others imply and implied.
        context: [B, T, N, C] how restless the counter and the others have been, and the like.
    """

    mask: Tensor
    slot: Tensor
    implied: Tensor
    gap: Tensor
    usual: Tensor
    regressors: Tensor
    context: Tensor


@dataclass(frozen=True)
class Testimony(Hourly):
    """For an honest counter, `error` follows Student's t. Unless marked, all are [B, T, N].

    Attributes:
        memory: [B, T, N, G] how much the prediction follows each group of the counter's own
            earlier gaps. So it says how fast a lie fades from the errors.
    """

    error: Tensor
    scale: Tensor
    freedom: Tensor
    memory: Tensor

    def log_density(self) -> Tensor:
        half = (self.freedom + 1) / 2
        constant = half.lgamma() - (half - 0.5).lgamma() - (math.pi * self.freedom).log() / 2
        spread = (self.error / self.scale).square() / self.freedom
        return constant - self.scale.log() - half * spread.log1p()


class Witness(nn.Module):
    """A regression whose coefficients, scale and tails come from one network for all counters.

    The network has no weight that belongs to a counter, so one that was dark in training is judged
    as fairly as the rest.
    """

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.peers = Peers(n_sensors)
        singles = [[lag] for lag in (1, 2, 3, 23, 24, 25, WEEK_HOURS)]
        self.gap_lags = Lags([*singles, *_SPANS, _YESTERDAYS])
        self.unrest_lags = Lags([[1], [2], [24], *_SPANS, _YESTERDAYS])
        self.broad_lags = Lags([[1], [2], [24], range(3, 24), range(25, 73)])
        days = range(WEEK_HOURS, 4 * WEEK_HOURS, 24)
        self.usual_lags = Lags([[day + shift for day in days for shift in (-1, 0, 0, 1)]])
        context = len(self.unrest_lags) + 2 * len(self.broad_lags) + 7 + len(_COVARIATES)
        regressors = len(self.gap_lags) + len(self.broad_lags) + 1
        self.network = Perceptron(context, _WIDTH, 2 + regressors)
        self.requires_grad_(False)

    def initial_state(self, n_streams: int) -> State:
        reach = {
            "mask": self.usual_lags,
            "jump": self.usual_lags,
            "gap": self.gap_lags,
            "implied": self.broad_lags,
            "unrest": self.unrest_lags,
        }
        zeros, n_sensors = self.peers.weights.new_zeros, len(self.peers.closeness)
        return {
            f"witness.{k}": zeros(n_streams, lags.reach, n_sensors) for k, lags in reach.items()
        }

    def circumstances(
        self, stream: Stream, seasonal: Seasonal, state: State
    ) -> tuple[Circumstances, State]:
        hours, mask, kept = stream.n_hours, stream.mask, {}

        def remember(name: str, values: Tensor) -> Tensor:
            series, kept[f"witness.{name}"] = extend_history(state[f"witness.{name}"], values)
            return series

        implied = self.peers(seasonal.residual, mask, stream.slot)
        gap = (seasonal.residual - implied) * mask
        gaps, masks = remember("gap", gap), remember("mask", mask)
        jump = (gap - _USUAL_MEMORY * gaps[:, -hours - 1 : -1]).abs() * mask
        # Until there is a history, counts are taken to be a little noisier than Poisson ones.
        prior = _PRIOR_SHARE * (0.01 + (-seasonal.level).exp()).sqrt()
        jumps = self.usual_lags(remember("jump", jump.clamp(max=1)), hours)[..., 0] + prior
        usual = 1.3 * jumps / (self.usual_lags(masks, hours)[..., 0] + _PRIOR_SHARE) + 0.01

        unrests = remember("unrest", ((jump / usual).clamp(max=_MAX_UNREST) + 0.3).log() * mask)
        elsewhere = (unrests.sum(dim=-1, keepdim=True) - unrests) / (
            masks[:, -unrests.shape[1] :].sum(dim=-1, keepdim=True) - 1
        ).clamp(min=1)
        present = [
            3 * elsewhere[:, -hours:],
            2 * unrests[:, -hours:] @ self.peers.closeness,
            usual.log() + 2,
            (3 * implied).asinh(),
            (3 * implied.abs()).asinh(),
            (seasonal.spread + 0.03).log() + 2,
            (seasonal.level - 5) / 2,
        ]
        context = [
            self.unrest_lags(unrests, hours),
            3 * self.broad_lags(elsewhere, hours),
            self.broad_lags(masks, hours),
            torch.stack(present, dim=-1),
            stream.covariates[:, :, None, _COVARIATES].expand(*gap.shape, -1),
        ]
        regressors = [
            self.gap_lags(gaps, hours),
            self.broad_lags(remember("implied", implied), hours),
            implied[..., None],
        ]
        joined = torch.cat(regressors, dim=-1), torch.cat(context, dim=-1)
        return Circumstances(mask, stream.slot, implied, gap, usual, *joined), kept

    def forward(self, known: Circumstances) -> Testimony:
        out = self.network(known.context, known.slot)
        coefficients = 0.3 * out[..., 2:]
        return Testimony(
            error=known.gap - (coefficients * known.regressors).sum(dim=-1),
            scale=known.usual * (out[..., 0] - 0.2).clamp(-2, 2).exp() + 0.005,
            freedom=2 + (out[..., 1] + 1).clamp(max=3.5).exp(),
            memory=coefficients[..., : len(self.gap_lags)],
        )

    def loss(self, known: Circumstances) -> Tensor:
        return -(self(known).log_density() * known.mask).mean()
