"""Ways in which counters may be lying, and how the odds of each are pooled over the city."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pedtwin.detector import KINDS

RULED_OUT = -30.0  # log-odds

# Beyond this many nats, one counter's contribution grows only as a square root, since real
# faults of single counters are common.
_SATURATION = 6.0
# The most that the other counters' agreement can add to one counter's log-odds.
_MAX_SUPPORT = 6.0
# A copy also looks like a shift, but is the more specific diagnosis, so it outranks any shift.
_COPY_PRECEDENCE = 100


@dataclass(frozen=True)
class Hypotheses:
    """K hypotheses in one hour. Each says that a few counters, whichever they are, lie one way.

    Attributes:
        odds: [B, N, K] log-odds that the counter is one of them.
        new_odds: [B, N, K] the same, without the evidence that has already led to a quarantine.
        prior: [B, K] log-weights, beside the hypothesis that all counters are honest.
        active: [B, K] false if a quarantine has been imposed since the onset.
        kind: [B, N, K] an index into `KINDS`.
        age: [B, N, K] hours since the onset.
    """

    odds: Tensor
    new_odds: Tensor
    prior: Tensor
    active: Tensor
    kind: Tensor
    age: Tensor

    @classmethod
    def join(cls, parts: Sequence["Hypotheses"]) -> "Hypotheses":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(torch.cat(column, dim=-1) for column in columns))


@dataclass(frozen=True)
class Posterior:
    """All hypotheses of one hour, pooled.

    Attributes:
        log_bayes_factor: [B] of the active hypotheses against honesty.
        responsibility: [B, N] the probability that the counter lies, given that one of them holds.
        odds: [B, N] log-odds that the counter lies, by all hypotheses.
        kind, age: [B, N] of its likeliest lie.
        weights: [B, K] the log of each hypothesis's part of the Bayes factor.
    """

    log_bayes_factor: Tensor
    responsibility: Tensor
    odds: Tensor
    kind: Tensor
    age: Tensor
    weights: Tensor


def posterior_of(hypotheses: Hypotheses, pooled: bool) -> Posterior:
    """Pool the counters under each hypothesis, or else take the most suspicious alone."""
    new = contributions(hypotheses.new_odds)
    totals = new.sum(dim=1) if pooled else new.amax(dim=1)
    weights = (totals + hypotheses.prior).masked_fill(~hypotheses.active, RULED_OUT)
    with torch.no_grad():
        joint = hypotheses.new_odds.sigmoid() * weights.softmax(dim=-1)[:, None]
        own = contributions(hypotheses.odds)
        others = (own.sum(dim=1, keepdim=True) - own) * pooled
        odds = hypotheses.odds + (others + hypotheses.prior[:, None]).clamp(max=_MAX_SUPPORT)
        # A hypothesis has one kind for all counters. Floats are far quicker here than masks.
        kinds = hypotheses.kind[:, :1]
        copied = (kinds == KINDS.index("replay")) | (kinds == KINDS.index("stuck"))
        precedence = _COPY_PRECEDENCE * copied.float()
        best = odds.addcmul(hypotheses.odds.sign().relu(), precedence).max(-1, keepdim=True).indices
        kind, age = (each.gather(-1, best)[..., 0] for each in (hypotheses.kind, hypotheses.age))
    return Posterior(
        weights.logsumexp(dim=-1), joint.sum(dim=-1), odds.logsumexp(dim=-1), kind, age, weights
    )


def contributions(odds: Tensor) -> Tensor:
    """Return the nats that a counter with these log-odds adds to a hypothesis."""
    nats = (1 + odds.exp()).log()
    return nats * (1 + nats / _SATURATION).rsqrt()
