"""Tests for counters that repeat earlier readings: stuck, replayed, or replayed with noise."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.stream import Stream
from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.conditional import StudentResidual
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses

_DAYS = 14
_REACH = 24 * _DAYS
_NOISES = 0.03, 0.1  # relative, on top of Poisson noise
_FAMILY_PRIOR = math.log(0.1)  # of each of: stuck, exact replay, noisy replay
_ONSET_ODDS = math.log(0.003)  # that a counter starts in this hour, given the hypothesis
_TEMPERING = 0.7  # discounts each hour's evidence, since hours are not independent
_MAX_ODDS = 30.0  # so that a counter which stops copying is cleared within hours

# Exact repeats.
_ZERO_SHARE = 0.02  # a zero is as surprising as a reading of this share of the expected count
_EXACT_ONSET_ODDS, _EXACT_PENALTY = _ONSET_ODDS / 2, 1
_LOG_LAGS = math.log(_DAYS) / 2  # the penalty for taking the best of many lags

# Noisy replays. The cap on an hour's log-ratio keeps a weekly market from passing for a replay.
_LOG_RATIO_RANGE = -10, 1.2
_SMALL_COUNT = 40.0  # a match with this count gives half the evidence: small counts match by chance

# A copy's age counts from the hour when its evidence passed these, in nats.
_EXACT_START, _NOISY_START = 1, _ONSET_ODDS + 2


@dataclass(frozen=True)
class CopyLikelihoods:
    """How the readings of T hours compare with earlier ones.

    Attributes:
        counts: [B, 336 + T, N]; −1 where masked.
        surprisal: [B, T, N] −log of the probability that an honest counter reads just that.
        noisy_ratios: [B, T, N, K] the log-likelihood ratio of each noisy replay.
    """

    counts: Tensor
    surprisal: Tensor
    noisy_ratios: Tensor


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

    def likelihoods(
        self,
        stream: Stream,
        implied: Tensor,
        residual: StudentResidual,
        state: State,
        offset: Tensor,
    ) -> tuple[CopyLikelihoods, State]:
        """`implied` [B, T, N] is the count that the reference and the other counters suggest."""
        counts, kept = extend_history(
            state["copies.counts"], stream.counts.masked_fill(~stream.mask, -1)
        )
        honest, padded = residual.log_density(), stream.counts + offset
        # Cap the surprisal: a continuous density underrates how often small whole numbers recur.
        most = _TEMPERING * (stream.counts + _ZERO_SHARE * implied).log1p()
        surprisal = (padded.log() - honest).clamp(min=0).minimum(most)

        earlier = counts[:, :-1].unfold(1, _REACH, 1)[..., ::24, None]
        source = earlier.clamp(min=0)
        padded_source = source + offset[:, None, None]
        variance = (source + 1 + (self.noises * source).square()) / padded_source.square()
        distance = (padded[..., None, None] / padded_source).log().square() / variance
        replayed = -(distance + (2 * math.pi * variance).log()) / 2
        ratio = (replayed - honest[..., None, None]).clamp(*_LOG_RATIO_RANGE)
        ratio = torch.where(ratio > 0, ratio * source / (source + _SMALL_COUNT), ratio)
        noisy_ratios = _TEMPERING * ratio * ((earlier >= 0) & stream.mask[..., None, None])
        return CopyLikelihoods(counts, surprisal, noisy_ratios.flatten(3)), {"copies.counts": kept}

    def advance(self, stretch: CopyLikelihoods, hour: int, state: State) -> tuple[Tensor, State]:
        """Return [B, N, K] the log-odds of every kind of copy after `hour`, and the next state."""
        earlier, now = (
            stretch.counts[:, hour : hour + _REACH],
            stretch.counts[:, None, hour + _REACH],
        )
        # An hour that is masked on either side neither lengthens a run nor ends it.
        # Arithmetic on floats is several times faster here than masks are.
        unknown = torch.minimum(earlier, now).detach().clamp_(-1, 0).neg_()
        equal = torch.eq(earlier, now, out=torch.empty_like(unknown))
        runs = state["copies.runs"]
        longer = (runs + stretch.surprisal[:, None, hour].detach()).clamp_(max=_MAX_ODDS) * equal
        runs = longer.lerp_(runs, unknown)
        stuck, replayed = runs[:, -1], (runs[:, :-1] + self.lag_priors).amax(dim=1) - _LOG_LAGS
        exact = torch.stack([stuck, replayed], dim=-1)

        before = _ONSET_ODDS + nn.functional.softplus(state["copies.noisy"] - _ONSET_ODDS)
        noisy = (before + stretch.noisy_ratios[:, hour]).clamp(max=_MAX_ODDS / 2)
        # Skip masked hours, or the onset prior alone would raise the odds during an outage.
        noisy = torch.where(stretch.noisy_ratios[:, hour] == 0, state["copies.noisy"], noisy)
        odds = torch.cat([exact + _EXACT_ONSET_ODDS - _EXACT_PENALTY, noisy], dim=-1)

        rising = torch.cat([exact > _EXACT_START, noisy > _NOISY_START], dim=-1)
        hours = (state["copies.hours"] + 1) * rising
        return odds, {"copies.runs": runs, "copies.noisy": noisy, "copies.hours": hours}

    def hypotheses(self, odds: Tensor, hours: Tensor, copying: Tensor) -> Hypotheses:
        """`copying` [B, N] marks the counters that are already in quarantine for it."""
        prior = self.priors.expand(len(odds), -1)
        return Hypotheses(
            odds=odds,
            new_odds=odds.masked_fill(copying[..., None], RULED_OUT),
            prior=prior,
            active=torch.ones_like(prior, dtype=torch.bool),
            kind=self.kinds.expand_as(odds),
            age=(hours - 1).clamp(min=0),
        )
