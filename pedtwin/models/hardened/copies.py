"""Tests for counters that repeat earlier readings: stuck, replayed, or replayed with noise."""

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
    register_constants,
)

_DAYS = 14
_REACH = 24 * _DAYS
_MISSING = -1  # in the stored counts
_NOISES = 0.03, 0.1  # relative, on top of Poisson noise
_FAMILY_PRIOR = math.log(0.1)  # of each of: stuck, exact replay, noisy replay
_ONSET_ODDS = math.log(0.003)  # that a counter starts in this hour, given the hypothesis
_TEMPERING = 0.7  # discounts each hour's evidence, since hours are not independent
_MAX_ODDS = 30.0  # so that a counter which stops copying is cleared within hours

# Exact repeats.
_ZERO_SHARE = 0.02  # a zero is as surprising as a reading of this share of the expected count
_EXACT_ONSET_ODDS = _ONSET_ODDS / 2
_EXACT_PENALTY = 1  # nats
_LOG_LAGS = math.log(_DAYS) / 2  # the penalty for taking the best of many lags

# Noisy replays. The cap on an hour's log-ratio keeps a weekly market from passing for a replay.
_LOG_RATIO_RANGE = -10, 1.2
_SMALL_COUNT = 40.0  # a match with this count gives half the evidence: small counts match by chance

# A copy's age counts from the hour when its evidence passed these, in nats.
_EXACT_START = 1
_NOISY_START = _ONSET_ODDS + 2


@dataclass(frozen=True)
class CopyLikelihoods:
    """How the readings of T hours compare with earlier ones.

    Attributes:
        counts: [B, 336 + T, N]; −1 where masked.
        surprisal: [B, T, N] −log of the probability that an honest counter reads just that.
        noisy_ratios: [B, T, N, 28] the log-likelihood ratio of each noisy replay.
    """

    counts: Tensor
    surprisal: Tensor
    noisy_ratios: Tensor


class Copies(nn.Module):
    """Looks for exact repeats at every lag up to two weeks, and noisy ones at whole days.

    A repeat counts by how unlikely the reading was, so a run of zeros at night counts for little.
    The hypotheses are, in order: stuck, an exact replay, and a noisy replay for each day and noise.

    Its state:
        counts: [B, 336, N] the last two weeks; −1 where masked.
        runs: [B, 336, N] for each lag, longest first, the nats of the current run of repeats.
        noisy: [B, N, 28] the log-odds of each noisy replay.
        hours: [B, N, 30] for how long each hypothesis has had evidence.
    """

    noises: Tensor
    lag_priors: Tensor
    priors: Tensor
    kinds: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors, self.n_noisy = n_sensors, _DAYS * len(_NOISES)
        lags = torch.arange(_REACH, 1, -1)
        family_sizes = torch.tensor([1, 1] + [self.n_noisy] * self.n_noisy)
        register_constants(
            self,
            noises=torch.tensor(_NOISES),
            # A replay by whole days is the likelier one, as only that keeps the daily rhythm.
            lag_priors=torch.where(lags % 24 == 0, 0.0, -math.log(24))[:, None],
            priors=_FAMILY_PRIOR - family_sizes.log(),
            kinds=kind_indices("stuck", "replay", *["replay"] * self.n_noisy),
        )

    def initial_state(self, n_streams: int) -> State:
        full, by_counter = self.priors.new_full, (n_streams, self.n_sensors)
        return {
            "copies.counts": full((n_streams, _REACH, self.n_sensors), _MISSING),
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
        """Compare all T hours with earlier ones.

        Args:
            implied: [B, T, N] the count that the reference and the other counters suggest.
            offset: [N] pedestrians that are added before a logarithm.
        """
        counts = stream.counts.masked_fill(~stream.mask, _MISSING)
        counts, kept = extend_history(state["copies.counts"], counts)
        log_honest = residual.log_density()  # of the log count
        with_offset = stream.counts + offset
        # Cap the surprisal: a continuous density underrates how often small whole numbers recur.
        max_surprisal = _TEMPERING * (stream.counts + _ZERO_SHARE * implied).log1p()
        surprisal = (with_offset.log() - log_honest).clamp(min=0).minimum(max_surprisal)

        # Under a noisy replay, the log count is normal around that of its source, whole days ago.
        earlier = counts[:, :-1].unfold(1, _REACH, 1)[..., ::24, None]  # [B, T, N, days, 1]
        source = earlier.clamp(min=0)
        source_with_offset = source + offset[:, None, None]
        variance = (source + 1 + (self.noises * source).square()) / source_with_offset.square()
        distance = (with_offset[..., None, None] / source_with_offset).log().square() / variance
        log_replayed = -(distance + (2 * math.pi * variance).log()) / 2
        ratio = (log_replayed - log_honest[..., None, None]).clamp(*_LOG_RATIO_RANGE)
        ratio = torch.where(ratio > 0, ratio * source / (source + _SMALL_COUNT), ratio)
        both_read = (earlier >= 0) & stream.mask[..., None, None]
        noisy_ratios = (_TEMPERING * ratio * both_read).flatten(3)
        return CopyLikelihoods(counts, surprisal, noisy_ratios), {"copies.counts": kept}

    def advance(
        self, likelihoods: CopyLikelihoods, hour: int, state: State
    ) -> tuple[Tensor, State]:
        """Return [B, N, K] the log-odds of every kind of copy after `hour`, and the next state."""
        earlier = likelihoods.counts[:, hour : hour + _REACH]
        now = likelihoods.counts[:, None, hour + _REACH]
        # These two are 1 or 0, since arithmetic on floats is several times faster here than masks.
        either_missing = torch.minimum(earlier, now).detach().clamp_(_MISSING, 0).neg_()
        is_equal = torch.eq(earlier, now, out=torch.empty_like(either_missing))
        # A repeat lengthens a run, another reading ends it, and a masked hour leaves it as it is.
        surprisal = likelihoods.surprisal[:, None, hour].detach()
        runs = (state["copies.runs"] + surprisal).clamp_(max=_MAX_ODDS) * is_equal
        runs = runs.lerp_(state["copies.runs"], either_missing)
        stuck = runs[:, -1]  # a lag of one hour
        replayed = (runs[:, :-1] + self.lag_priors).amax(dim=1) - _LOG_LAGS
        exact = torch.stack([stuck, replayed], dim=-1)

        # Shiryaev's recursion: a noisy replay either goes on, or starts in this hour.
        ratios = likelihoods.noisy_ratios[:, hour]
        prior_odds = _ONSET_ODDS + nn.functional.softplus(state["copies.noisy"] - _ONSET_ODDS)
        noisy = (prior_odds + ratios).clamp(max=_MAX_ODDS / 2)
        # Skip masked hours, or the onset prior alone would raise the odds during an outage.
        noisy = torch.where(ratios == 0, state["copies.noisy"], noisy)
        odds = torch.cat([exact + _EXACT_ONSET_ODDS - _EXACT_PENALTY, noisy], dim=-1)

        has_evidence = torch.cat([exact > _EXACT_START, noisy > _NOISY_START], dim=-1)
        hours = (state["copies.hours"] + 1) * has_evidence
        return odds, {"copies.runs": runs, "copies.noisy": noisy, "copies.hours": hours}

    def hypotheses(self, odds: Tensor, hours: Tensor, known: Tensor) -> Hypotheses:
        """`known` [B, N] marks the counters that are already in quarantine for copying."""
        new_odds = odds.masked_fill(known[..., None], RULED_OUT)
        age = (hours - 1).clamp(min=0)
        return Hypotheses.all_active(odds, new_odds, self.priors, self.kinds, age)
