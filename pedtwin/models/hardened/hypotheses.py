"""Ways in which counters may be lying, and how the odds of each are pooled over the city."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.detector import KINDS

RULED_OUT = -30.0
"""Log-odds that stand for minus infinity."""

_EXPECTED_LIARS = 2.5  # under each hypothesis
# Beyond this many nats, one counter's contribution grows only as a square root, since real
# faults of single counters are common.
_SATURATION = 6.0
# The most nats that the other counters' agreement can add to one counter's log-odds.
_MAX_SUPPORT = 6.0
# A copy also looks like a shift, but is the more specific diagnosis, so it outranks any shift.
_COPY_PRECEDENCE = 100


@dataclass(frozen=True)
class Hypotheses:
    """K hypotheses in one hour. Each says that a few counters, whichever they are, lie one way.

    Attributes:
        odds: [B, N, K] log-odds that the counter is one of them.
        new_odds: [B, N, K] the same, without the evidence that has already led to a quarantine.
        prior: [K] log-odds of each against the hypothesis that all counters are honest.
        active: [B, K] false if a quarantine has been imposed since the onset.
        kind: [K] an index into `KINDS`.
        age: [B, N, K] hours since the onset.
    """

    odds: Tensor
    new_odds: Tensor
    prior: Tensor
    active: Tensor
    kind: Tensor
    age: Tensor

    @classmethod
    def all_active(
        cls, odds: Tensor, new_odds: Tensor, prior: Tensor, kind: Tensor, age: Tensor
    ) -> "Hypotheses":
        """Return hypotheses that no quarantine ends. `age` may also be [K]."""
        active = odds.new_ones(len(odds), len(prior), dtype=torch.bool)
        return cls(odds, new_odds, prior, active, kind, age.expand_as(odds))

    @classmethod
    def join(cls, parts: Sequence["Hypotheses"]) -> "Hypotheses":
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(torch.cat(tensors, dim=-1) for tensors in by_field))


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
    totals = log_likelihood_ratios(hypotheses.new_odds, pooled)
    weights = (totals + hypotheses.prior).masked_fill(~hypotheses.active, RULED_OUT)
    with torch.no_grad():
        joint = hypotheses.new_odds.sigmoid() * weights.softmax(dim=-1)[:, None]

        # A counter is likelier to lie in some way if the others seem to lie in that way too.
        support = hypotheses.prior
        if pooled:
            nats = _contributions(hypotheses.odds)
            support = nats.sum(dim=1, keepdim=True) - nats + support
        odds = hypotheses.odds + support.clamp(max=_MAX_SUPPORT)

        kinds = hypotheses.kind
        is_copy = (kinds == KINDS.index("replay")) | (kinds == KINDS.index("stuck"))
        is_likely = hypotheses.odds.sign().relu()  # 1 or 0: floats are far quicker here than masks
        ranking = odds.addcmul(is_likely, _COPY_PRECEDENCE * is_copy.float())
        best = ranking.max(dim=-1).indices
    return Posterior(
        log_bayes_factor=weights.logsumexp(dim=-1),
        responsibility=joint.sum(dim=-1),
        odds=odds.logsumexp(dim=-1),
        kind=kinds[best],
        age=hypotheses.age.gather(-1, best[..., None])[..., 0],
        weights=weights,
    )


def log_likelihood_ratios(odds: Tensor, pooled: bool) -> Tensor:
    """Return [B, K] the nats that counters with the log-odds [B, N, K] give each hypothesis."""
    nats = _contributions(odds)
    return nats.sum(dim=1) if pooled else nats.amax(dim=1)


def liar_priors(n_sensors: int) -> tuple[float, float]:
    """Return the log-odds that a given counter lies, and the log-probability that none does."""
    share = _EXPECTED_LIARS / (n_sensors + 2 * _EXPECTED_LIARS)
    return math.log(share / (1 - share)), n_sensors * math.log(1 - share)


def kind_indices(*kinds: str) -> Tensor:
    """Return [K] the places of `kinds` in `KINDS`."""
    return torch.tensor([KINDS.index(kind) for kind in kinds])


def register_constants(module: nn.Module, **constants: Tensor) -> None:
    """Give `module` tensors that follow it between devices, and that no checkpoint stores."""
    for name, values in constants.items():
        module.register_buffer(name, values, persistent=False)


def _contributions(odds: Tensor) -> Tensor:
    nats = (1 + odds.exp()).log()
    return nats * (1 + nats / _SATURATION).rsqrt()
