"""Tests for counters that have begun to count too few, too many, or a fixed number more."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import Stream
from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.conditional import StudentResidual
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses
from pedtwin.models.hardened.reference import Reference

_LOG_FACTORS = 0.12, 0.25, 0.5, 1.2
_ADDED_SHARES = 0.02, 0.06, 0.2, 0.6  # of the counter's mean
_KINDS = "undercount", "overcount", "added"
_EXPECTED_LIARS = 2.5  # under each hypothesis
_MAX_LOG_RATIO = 80  # its exponential still fits in 32 bits


@dataclass(frozen=True)
class ShiftEffects:
    """What each of D shifts would do in a stretch of T hours, and how the errors are scored.

    Attributes:
        on_logs: [B, N, D, A − 1 + T] the change of each log-count, latest hour first.
        autoregression: [B, T, N, A − 1] the prediction's weight on each of the last readings.
        error, inverse_scale, power: [B, T, N] an error e has the log-density
            −power · log(1 + (inverse_scale · e)²) and a constant. `error` is in those units.
    """

    on_logs: Tensor
    autoregression: Tensor
    error: Tensor
    inverse_scale: Tensor
    power: Tensor


class Shifts(nn.Module):
    """Keeps the log-likelihood ratio of D shifts, for each counter and each of the last A onsets.

    A prediction follows a lie within hours. The ratio allows for that: it expects the whole shift
    in the first error, and afterwards only what the prediction has not yet followed.

    Args:
        lag_weights: [G, L] the lags behind each group of `StudentResidual.autoregression`.
    """

    lag_weights: Tensor
    factors: Tensor
    shares: Tensor
    ages: Tensor
    kinds: Tensor

    def __init__(self, n_sensors: int, onsets: int, lag_weights: Tensor) -> None:
        super().__init__()
        self.n_sensors, self.onsets = n_sensors, onsets
        self.prior_share = _EXPECTED_LIARS / (n_sensors + 2 * _EXPECTED_LIARS)
        logs, none = torch.tensor(_LOG_FACTORS), torch.zeros(len(_LOG_FACTORS))
        constants: dict[str, Tensor] = {
            "lag_weights": lag_weights[:, : onsets - 1],
            "factors": torch.cat([-logs, logs, none]).exp(),
            "shares": torch.cat([none, none, torch.tensor(_ADDED_SHARES)]),
            "ages": torch.arange(onsets).repeat(len(_KINDS)),
            "kinds": torch.tensor([KINDS.index(k) for k in _KINDS]).repeat_interleave(onsets),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    def initial_state(self, n_streams: int) -> State:
        zeros = self.factors.new_zeros
        return {
            "shifts.ratios": zeros(n_streams, self.n_sensors, len(self.factors), self.onsets),
            "shifts.expected": zeros(n_streams, self.onsets - 1, self.n_sensors),
        }

    def effects(
        self,
        stream: Stream,
        level: Tensor,
        residual: StudentResidual,
        state: State,
        reference: Reference,
        own: list[int] | slice = slice(None),
    ) -> tuple[ShiftEffects, State]:
        """`level` [B, T, N] is the reference, and `residual` is of the counters `own`."""
        expected = reference.to_counts(level.detach()) * stream.mask
        expected, kept = extend_history(state["shifts.expected"], expected)
        counts = expected[..., own].flip(1).transpose(1, 2)[:, :, None]
        offset, mean = reference.offset[own, None, None], reference.mean[own, None, None]
        shifted = counts * self.factors[:, None] + mean * self.shares[:, None]
        effects = ((shifted + offset) / (counts + offset)).log() * (counts > 0)
        inverse_scale = 1 / (residual.scale * residual.degrees_of_freedom.sqrt())
        power = (residual.degrees_of_freedom + 1) / 2 * stream.mask[..., own]
        by_lag = residual.autoregression @ self.lag_weights
        found = ShiftEffects(effects, by_lag, residual.error * inverse_scale, inverse_scale, power)
        return found, {"shifts.expected": kept}

    def advance(self, stretch: ShiftEffects, hour: int, ratios: Tensor) -> Tensor:
        """Return `ratios` [B, N, D, A] an hour later."""
        latest = stretch.error.shape[1] - 1 - hour
        effects = stretch.on_logs[..., latest : latest + self.onsets]
        error, inverse_scale, power = (
            values[:, hour, :, None, None]
            for values in (stretch.error, stretch.inverse_scale, stretch.power)
        )
        whitening = nn.functional.pad(-stretch.autoregression[:, hour, :, None], (1, 0), value=1.0)
        under_shift = error - (effects * (whitening * inverse_scale)).cumsum(dim=-1)
        gain = (1 + error.square()).log() - (1 + under_shift.square()).log()
        return nn.functional.pad(ratios[..., :-1], (1, 0)).addcmul(power, gain)

    def hypotheses(self, ratios: Tensor, quarantined: Tensor, quiet_hours: Tensor) -> Hypotheses:
        """Return one for each kind and onset. Each counter has a size of its own.

        Args:
            quarantined: [B, N] counters whose shifts do not count again. `Drift` still tests them.
            quiet_hours: [B] since the last quarantine was imposed.
        """
        by_kind = ratios.clamp(RULED_OUT, _MAX_LOG_RATIO).unflatten(2, (len(_KINDS), -1))
        ratio = by_kind.exp().mean(dim=3).log().flatten(2)
        base = math.log(self.prior_share / (1 - self.prior_share))
        prior = self.n_sensors * math.log(1 - self.prior_share) - math.log(len(self.ages))
        return Hypotheses(
            odds=ratio + base,
            new_odds=ratio * (~quarantined[..., None]).to(ratio.dtype) + base,
            prior=torch.full_like(ratio[:, 0], prior),
            active=self.ages <= quiet_hours[:, None],
            kind=self.kinds.expand_as(ratio),
            age=self.ages.expand_as(ratio),
        )
