"""Tests for counters that have begun to count too few, too many, or a fixed number more."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.models.hardened.conditional import StudentResidual
from pedtwin.models.hardened.hypotheses import (
    RULED_OUT,
    Hypotheses,
    kind_indices,
    liar_priors,
    register_constants,
)
from pedtwin.models.hardened.reference import Reference

# Each kind of shift is tried in four sizes, which makes D = 12.
_LOG_FACTORS = 0.12, 0.25, 0.5, 1.2
_ADDED_SHARES = 0.02, 0.06, 0.2, 0.6  # of the counter's mean
_KINDS = "undercount", "overcount", "added"
_MAX_LOG_RATIO = 80  # its exponential still fits in 32 bits


@dataclass(frozen=True)
class ShiftEffects:
    """What each of D shifts would do in a stretch of T hours, and how the errors are scored.

    Attributes:
        on_logs: [B, N, D, A − 1 + T] the change of each log-count, latest hour first.
        autoregression: [B, T, N, A − 1] the prediction's weight on each of the last readings.
        inverse_scale, power: [B, T, N] up to a constant, an error e has the log-density
            −power · log(1 + (inverse_scale · e)²). `power` is 0 where masked.
        error: [B, T, N] the observed error, times `inverse_scale`.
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

    Its state holds those `ratios` [B, N, D, A], latest onset first, and the counts that the
    reference `expected` [B, A − 1, N] in the last hours, which are 0 where masked.

    Args:
        lag_weights: [G, L] the lags behind each group of `StudentResidual.autoregression`.

    Attributes:
        factors, shares: [D] a shift multiplies the count by its factor, and adds its share of the
            counter's mean.
    """

    lag_weights: Tensor
    factors: Tensor
    shares: Tensor
    priors: Tensor
    ages: Tensor
    kinds: Tensor

    def __init__(self, n_sensors: int, onsets: int, lag_weights: Tensor) -> None:
        super().__init__()
        self.n_sensors, self.onsets = n_sensors, onsets
        self.base_odds, no_liar = liar_priors(n_sensors)
        n_hypotheses = len(_KINDS) * onsets
        logs, zeros = torch.tensor(_LOG_FACTORS), torch.zeros(len(_LOG_FACTORS))
        register_constants(
            self,
            lag_weights=lag_weights[:, : onsets - 1],
            factors=torch.cat([-logs, logs, zeros]).exp(),
            shares=torch.cat([zeros, zeros, torch.tensor(_ADDED_SHARES)]),
            priors=torch.full((n_hypotheses,), no_liar - math.log(n_hypotheses)),
            ages=torch.arange(onsets).repeat(len(_KINDS)),
            kinds=kind_indices(*_KINDS).repeat_interleave(onsets),
        )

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
        sensors: list[int] | slice = slice(None),
    ) -> tuple[ShiftEffects, State]:
        """`level` [B, T, N] is the reference, and `residual` has been cut down to `sensors`."""
        expected = reference.to_counts(level.detach()) * stream.mask
        expected, kept = extend_history(state["shifts.expected"], expected)
        counts = expected[..., sensors].flip(1).transpose(1, 2)[:, :, None]
        offset, mean = reference.offset[sensors, None, None], reference.mean[sensors, None, None]
        shifted = counts * self.factors[:, None] + mean * self.shares[:, None]
        inverse_scale = 1 / (residual.scale * residual.degrees_of_freedom.sqrt())
        effects = ShiftEffects(
            on_logs=((shifted + offset) / (counts + offset)).log() * (counts > 0),
            power=(residual.degrees_of_freedom + 1) / 2 * stream.mask[..., sensors],
            autoregression=residual.autoregression @ self.lag_weights,
            error=residual.error * inverse_scale,
            inverse_scale=inverse_scale,
        )
        return effects, {"shifts.expected": kept}

    def advance(self, effects: ShiftEffects, hour: int, ratios: Tensor) -> Tensor:
        """Return `ratios` [B, N, D, A] after `hour`."""
        place = effects.error.shape[1] - 1 - hour
        on_logs = effects.on_logs[..., place : place + self.onsets]
        error = effects.error[:, hour, :, None, None]
        inverse_scale = effects.inverse_scale[:, hour, :, None, None]
        power = effects.power[:, hour, :, None, None]
        # The error is this hour's log count less a weighted sum of earlier ones. A shift that
        # began a hours ago is in the first a + 1 of those terms.
        on_error = nn.functional.pad(-effects.autoregression[:, hour, :, None], (1, 0), value=1.0)
        error_if_shifted = error - (on_logs * (on_error * inverse_scale)).cumsum(dim=-1)
        gain = (1 + error.square()).log() - (1 + error_if_shifted.square()).log()
        # Every onset is an hour older, and the newest starts from 0.
        return nn.functional.pad(ratios[..., :-1], (1, 0)).addcmul(power, gain)

    def advance_all(self, effects: ShiftEffects, ratios: Tensor) -> Tensor:
        """Return [B, T, N, D, A] what `advance` gives in each hour, with no loop over the hours."""
        # Treat each hour as a stream of its own, to get what it adds to the ratio of each onset.
        on_logs = effects.on_logs.unfold(-1, self.onsets, 1).flip(-2).permute(0, 3, 1, 2, 4)
        hourly = effects.autoregression, effects.error, effects.inverse_scale, effects.power
        separate = ShiftEffects(
            on_logs.flatten(end_dim=1), *(each.flatten(end_dim=1)[:, None] for each in hourly)
        )
        gains = self.advance(separate, 0, ratios.new_zeros(self.onsets))
        gains = torch.cat([ratios[:, None], gains.unflatten(0, effects.error.shape[:2])], dim=1)

        # The ratio at age a is this hour's gain, plus the last hour's ratio at age a − 1.
        first, *older = gains.movedim(-1, 0).contiguous().unbind()
        by_age = [first]
        for gain in older:
            an_hour_ago = nn.functional.pad(by_age[-1][:, :-1], (0, 0, 0, 0, 1, 0))
            by_age.append(gain + an_hour_ago)
        return torch.stack(by_age, dim=-1)[:, 1:]

    def hypotheses(self, ratios: Tensor, quarantined: Tensor, quiet_hours: Tensor) -> Hypotheses:
        """Return one for each kind and onset. Each counter's likelihood is averaged over the sizes.

        Args:
            quarantined: [B, N] counters whose shifts do not count again. `Drift` still tests them.
            quiet_hours: [B] since the last quarantine was imposed.
        """
        by_kind = ratios.clamp(RULED_OUT, _MAX_LOG_RATIO).unflatten(2, (len(_KINDS), -1))
        ratio = by_kind.exp().mean(dim=3).log().flatten(2)
        is_free = (~quarantined[..., None]).to(ratio.dtype)
        return Hypotheses(
            odds=ratio + self.base_odds,
            new_odds=ratio * is_free + self.base_odds,
            prior=self.priors,
            active=self.ages <= quiet_hours[:, None],
            kind=self.kinds,
            age=self.ages.expand_as(ratio),
        )
