"""Keeps the score up for as long as several counters go on lying.

A quarantine takes its counters out of the Bayes factor, so that one long fault costs few alarms.
Their evidence stands all the same, and real faults seldom leave it against several at once.
"""

from torch import Tensor

_SUSPECTS = 5
_BREAK_EVEN = 9.0  # about four counters with overwhelming evidence, or five with strong
_SLOPE = 0.25  # nats of the score
_CEILING = 1.5  # under an action's bonus, so that a new lie always outranks a known one


def with_floor(score: Tensor, evidence: Tensor) -> Tensor:
    """Raise `score` [B, T] to its floor, which does not hide its gradient from an attacker."""
    return score + (standing_score(evidence) - score.detach()).relu()


def standing_score(evidence: Tensor) -> Tensor:
    """Return [B, T] a floor for the score, from the `evidence` [B, T, N] of the hourly tests."""
    strongest = evidence.topk(min(_SUSPECTS, evidence.shape[-1])).values
    # The strongest is left out, since one faulty counter is common.
    excess = _SLOPE * (strongest[..., 1:].log1p().sum(dim=-1) - _BREAK_EVEN)
    return excess.minimum(_CEILING * (excess.relu() / _CEILING).tanh())
