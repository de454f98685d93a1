"""Ways in which counters may be lying, and how the odds of each are pooled over the city."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pedtwin.detector import KINDS

RULED_OUT = -30.0  # log-odds

# One counter's share of the evidence grows only as a root beyond this many nats, since real
# faults of single counters are common.
_SATURATION = 6.0
# The most that the other counters' agreement can add to one counter's log-odds.
_MAX_SUPPORT = 6.0


@dataclass(frozen=True)
class Hypotheses:
    """K hypotheses in one hour. Each says that a few counters, whichever they are, lie one way.

    Attributes:
        odds: [B, N, K] log-odds that the counter is one of them.
        unanswered: [B, N, K] the same, without what a quarantine has already dealt with.
        prior: [B, K] log-weights, beside the hypothesis that all counters are honest.
        open: [B, K] false if the twin has acted since the onset.
        kind: [B, N, K] an index into `KINDS`.
        age: [B, N, K] hours since the onset.
    """

    odds: Tensor
    unanswered: Tensor
    prior: Tensor
    open: Tensor
    kind: Tensor
    age: Tensor

    def __add__(self, other: "Hypotheses") -> "Hypotheses":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Hypotheses(*(torch.cat(pair, dim=-1) for pair in pairs))


@dataclass(frozen=True)
class Case:
    """The case against the counters in one hour.

    Attributes:
        strength: [B] the log Bayes factor of the open hypotheses against honesty.
        blame: [B, N] the chance that the counter is behind it.
        odds: [B, N] log-odds that the counter lies, by all hypotheses.
        kind, age: [B, N] of its likeliest lie.
    """

    strength: Tensor
    blame: Tensor
    odds: Tensor
    kind: Tensor
    age: Tensor


def weigh(hypotheses: Hypotheses, pooled: bool) -> Case:
    """Pool the counters under each hypothesis, or else take the most suspicious alone."""
    new = _shares(hypotheses.unanswered)
    totals = new.sum(dim=1) if pooled else new.amax(dim=1)
    weights = (totals + hypotheses.prior).masked_fill(~hypotheses.open, RULED_OUT)
    with torch.no_grad():
        blame = (hypotheses.unanswered.sigmoid() * weights.softmax(dim=-1)[:, None]).sum(dim=-1)
        shares = _shares(hypotheses.odds)
        others = (shares.sum(dim=1, keepdim=True) - shares) * pooled
        odds = hypotheses.odds + (others + hypotheses.prior[:, None]).clamp(max=_MAX_SUPPORT)
        # A copy also looks like a shift, but is the more exact story.
        copies = (hypotheses.kind >= KINDS.index("replay")) & (hypotheses.odds > 0)
        best = (odds + 100 * copies).argmax(dim=-1, keepdim=True)
        kind, age = (each.gather(-1, best)[..., 0] for each in (hypotheses.kind, hypotheses.age))
    return Case(weights.logsumexp(dim=-1), blame, odds.logsumexp(dim=-1), kind, age)


def _shares(odds: Tensor) -> Tensor:
    nats = (1 + odds.exp()).log()
    return nats * (1 + nats / _SATURATION).rsqrt()
