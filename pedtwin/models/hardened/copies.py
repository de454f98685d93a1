"""Tests for counters that repeat earlier readings: stuck, replayed, or replayed with noise."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import Stream
from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses
from pedtwin.models.hardened.witness import Testimony

_DAYS = 14
_REACH = 24 * _DAYS
_NOISES = 0.03, 0.1  # relative, on top of Poisson noise
_ZERO_SHARE = 0.02  # a zero is as telling as a reading of this share of the expected count
_SMALL_COUNT = 40.0
_MAX_CLOSENESS = 1.2  # nats an hour, or a weekly market would pass for a replay of last week's
_MAX_ODDS = 30.0  # so that a counter which stops copying is cleared within hours
_TEMPER = 0.7
_ONSET_ODDS = math.log(0.003)  # that a counter starts in this hour, given the hypothesis
_FAMILY_PRIOR = math.log(0.1)


@dataclass(frozen=True)
class Echoes:
    """How the readings of T hours compare with earlier ones.

    Attributes:
        counts: [B, 336 + T, N]; −1 where masked.
        surprise: [B, T, N] −log of the chance that an honest counter reads just that.
        closeness: [B, T, N, K] the log-likelihood ratio of each noisy replay.
    """

    counts: Tensor
    surprise: Tensor
    closeness: Tensor


class Copies(nn.Module):
    """Looks for exact repeats at every lag up to two weeks, and noisy ones at whole days.

    A repeat counts by how unlikely the reading was, so a run of zeros at night counts for little.
    """

    noises: Tensor
    lag_priors: Tensor
    priors: Tensor
    kinds: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors, self.n_noisy = n_sensors, _DAYS * len(_NOISES)
        lags = torch.arange(_REACH, 1, -1)
        kinds = ["stuck"] + ["replay"] * (1 + self.n_noisy)
        constants = {
            "noises": torch.tensor(_NOISES),
            # A replay by whole days is the likelier one, as only that keeps the daily rhythm.
            "lag_priors": torch.where(lags % 24 == 0, 0.0, -math.log(24))[:, None],
            "priors": _FAMILY_PRIOR - torch.tensor([1, 1] + [self.n_noisy] * self.n_noisy).log(),
            "kinds": torch.tensor([KINDS.index(kind) for kind in kinds]),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)

    def initial_state(self, n_streams: int) -> State:
        full, by_counter = self.priors.new_full, (n_streams, self.n_sensors)
        return {
            "copies.counts": full((n_streams, _REACH, self.n_sensors), -1),
            "copies.runs": full((n_streams, _REACH, self.n_sensors), 0),
            "copies.noisy": full((*by_counter, self.n_noisy), RULED_OUT),
            "copies.hours": full((*by_counter, len(self.kinds)), 0, dtype=torch.long),
        }

    def echoes(
        self, stream: Stream, implied: Tensor, said: Testimony, state: State, offset: Tensor
    ) -> tuple[Echoes, State]:
        """`implied` [B, T, N] is the count that the reference and the other counters suggest."""
        counts, kept = extend_history(
            state["copies.counts"], stream.counts.masked_fill(~stream.mask, -1)
        )
        honest, padded = said.log_density(), stream.counts + offset
        # The witness's law is continuous, and underrates how often small whole numbers recur.
        most = _TEMPER * (stream.counts + _ZERO_SHARE * implied).log1p()
        surprise = (padded.log() - honest).clamp(min=0).minimum(most)

        earlier = counts[:, :-1].unfold(1, _REACH, 1)[..., ::24, None]
        source = earlier.clamp(min=0)
        padded_source = source + offset[:, None, None]
        variance = (source + 1 + (self.noises * source).square()) / padded_source.square()
        distance = (padded[..., None, None] / padded_source).log().square() / variance
        replayed = -(distance + (2 * math.pi * variance).log()) / 2
        ratio = (replayed - honest[..., None, None]).clamp(-10, _MAX_CLOSENESS)
        ratio = torch.where(ratio > 0, ratio * source / (source + _SMALL_COUNT), ratio)
        closeness = _TEMPER * ratio * ((earlier >= 0) & stream.mask[..., None, None])
        return Echoes(counts, surprise, closeness.flatten(3)), {"copies.counts": kept}

    def advance(self, echoes: Echoes, hour: int, state: State) -> tuple[Tensor, State]:
        """Return [B, N, K] the log-odds of every kind of copy after `hour`, and the next state."""
        earlier, now = echoes.counts[:, hour : hour + _REACH], echoes.counts[:, None, hour + _REACH]
        # An hour that is masked on either side neither lengthens a run nor ends it.
        known = (earlier >= 0) & (now >= 0)
        longer = (state["copies.runs"] + echoes.surprise[:, None, hour].detach()) * (earlier == now)
        runs = torch.where(known, longer.clamp(max=_MAX_ODDS), state["copies.runs"])
        exact = [runs[:, -1], (runs[:, :-1] + self.lag_priors).amax(dim=1) - math.log(_DAYS) / 2]

        before = _ONSET_ODDS + nn.functional.softplus(state["copies.noisy"] - _ONSET_ODDS)
        noisy = (before + echoes.closeness[:, hour]).clamp(max=_MAX_ODDS / 2)
        # Outages tell nothing, and must not let the prior pile up.
        noisy = torch.where(echoes.closeness[:, hour] == 0, state["copies.noisy"], noisy)
        odds = torch.cat([torch.stack(exact, dim=-1) + _ONSET_ODDS / 2 - 1, noisy], dim=-1)

        rising = torch.cat([torch.stack(exact, dim=-1) > 1, noisy > _ONSET_ODDS + 2], dim=-1)
        hours = (state["copies.hours"] + 1) * rising
        return odds, {"copies.runs": runs, "copies.noisy": noisy, "copies.hours": hours}

    def hypotheses(self, odds: Tensor, hours: Tensor, copying: Tensor) -> Hypotheses:
        """`copying` [B, N] marks the counters that are already in quarantine for it."""
        prior = self.priors.expand(len(odds), -1)
        return Hypotheses(
            odds=odds,
            unanswered=odds.masked_fill(copying[..., None], RULED_OUT),
            prior=prior,
            open=torch.ones_like(prior, dtype=torch.bool),
            kind=self.kinds.expand_as(odds),
            age=(hours - 1).clamp(min=0),
        )
