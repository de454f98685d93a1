"""Runs the hourly tests and the quarantine, for the hardened twin and for the sequential head."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol, TypeVar

import torch
from torch import Tensor

from pedtwin.data.stream import Stream
from pedtwin.detector import Attribution, State
from pedtwin.models.hardened.conditional import ConditionalModel
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.hypotheses import Hypotheses, Posterior, posterior_of
from pedtwin.models.hardened.invented import InventedCounts
from pedtwin.models.hardened.quarantine import Quarantine
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.shifts import Shifts

# The floor under the score. It is 0 when the logs of the suspects' evidence add up to the origin,
# which takes about four counters with overwhelming evidence, or five with strong evidence.
_FLOOR_SUSPECTS = 5
_FLOOR_ORIGIN = 9.0
_FLOOR_SLOPE = 0.25  # nats of the score
_MAX_FLOOR = 1.5  # under a new quarantine's bonus, so that a new lie always outranks a known one

T = TypeVar("T")


class HourlyTests(Protocol):
    """The parts that judge an hour. One that is None is left out."""

    reference: Reference
    shifts: Shifts
    copies: Copies | None
    invention: InventedCounts | None
    drift: Drift | None
    quarantine: Quarantine
    pooled: bool
    standing_evidence: bool

    @property
    def conditional(self) -> ConditionalModel: ...


def judge_hours(
    tests: HourlyTests,
    stream: Stream,
    seasonal: Seasonal,
    state: State,
    watch: Callable[[Posterior, State], None] | None = None,
) -> tuple[Tensor, Tensor, Attribution]:
    """Return [B, T] scores, [B, T, N] evidence and the attribution, and update `state` in place.

    The likelihoods are computed for all T hours at once. The decisions are made hour by hour,
    because a quarantine changes which evidence counts in the next hour.

    Args:
        watch: Is shown each hour's posterior, with the state before the quarantine acts on it.
    """
    reference, shifts = tests.reference, tests.shifts
    copies, invention, drift = tests.copies, tests.invention, tests.drift
    features = update(state, tests.conditional.features(stream, seasonal, state))
    residual = tests.conditional(features)
    effects = update(state, shifts.effects(stream, seasonal.level, residual, state, reference))
    implied = reference.to_counts(seasonal.level + features.implied)
    if copies:
        likelihoods = update(
            state, copies.likelihoods(stream, implied, residual, state, reference.offset)
        )
    if invention:
        closeness = tests.conditional.peers.closeness
        inputs = update(state, invention.inputs(seasonal, features, residual, closeness, state))
        invention_ratios = update(state, invention(inputs, state))

    def decide(hour: int) -> tuple[Tensor, Tensor, Attribution]:
        held, held_as_copy = state["quarantine.held"], state["quarantine.copying"]
        state["shifts.ratios"] = shifts.advance(effects, hour, state["shifts.ratios"])
        tested = [shifts.hypotheses(state["shifts.ratios"], held, state["quarantine.quiet_hours"])]

        # Copied or invented counts may add up to the believed totals, which must not release them.
        seems_fake = torch.zeros_like(held)
        if copies:
            copy_odds = update(state, copies.advance(likelihoods, hour, state))
            tested.append(copies.hypotheses(copy_odds, state["copies.hours"], held_as_copy))
            seems_fake = copy_odds.amax(dim=-1) > 0
        if invention:
            invented = invention.hypotheses(invention_ratios[:, hour], held_as_copy)
            tested.append(invented)
            seems_fake = seems_fake | (invented.odds[..., 0] > 0)

        counts, mask = stream.counts[:, hour], stream.mask[:, hour]
        believed = implied[:, hour] * state["quarantine.level"].exp()
        if drift:
            terms = drift.terms(counts, mask, believed, features.noise[:, hour])
            state["drift.recent"] = drift.advance(terms, state["drift.recent"])
            tested.append(drift.hypotheses(state["drift.recent"], state["quarantine.excused"]))

        posterior = posterior_of(Hypotheses.join(tested), tests.pooled)
        if watch:
            watch(posterior, state)
        score = tests.quarantine.score(posterior, state)
        decision = tests.quarantine(posterior, seems_fake, counts, mask, believed, state)
        return score, posterior.odds, update(state, decision)

    # The tensors are small, so autograd's bookkeeping is much of the time.
    with nullcontext() if torch.is_grad_enabled() else torch.inference_mode():
        scores, odds, attributions = zip(*map(decide, range(stream.n_hours)), strict=True)
    # An attacker may later differentiate from this state, which an inference tensor forbids.
    state.update({key: value.clone() for key, value in state.items() if value.is_inference()})

    evidence = torch.nn.functional.softplus(torch.stack(odds, dim=1)) * stream.mask
    by_field = zip(*(vars(each).values() for each in attributions), strict=True)
    attribution = Attribution(*(torch.stack(hours, dim=1) for hours in by_field))
    score = torch.stack(scores, dim=1)
    if tests.standing_evidence:
        score = with_floor(score, evidence)
    return score, evidence, attribution


def with_floor(score: Tensor, evidence: Tensor) -> Tensor:
    """Raise `score` [B, T] to its floor. Unlike a maximum, this keeps the gradient of `score`."""
    return score + (score_floor(evidence) - score.detach()).relu()


def score_floor(evidence: Tensor) -> Tensor:
    """Return [B, T] a floor that keeps the score up for as long as several counters go on lying.

    A quarantine takes its counters out of the Bayes factor, so that one long fault costs few
    alarms. Their `evidence` [B, T, N] stays high, and real faults seldom affect several at once.
    """
    strongest = evidence.topk(min(_FLOOR_SUSPECTS, evidence.shape[-1])).values
    # The strongest is left out, since one faulty counter is common.
    floor = _FLOOR_SLOPE * (strongest[..., 1:].log1p().sum(dim=-1) - _FLOOR_ORIGIN)
    saturating = _MAX_FLOOR * (floor.relu() / _MAX_FLOOR).tanh()
    return floor.minimum(saturating)


def update(state: State, result: tuple[T, State]) -> T:
    """Merge a part's next state into `state`, in place, and return the part's output."""
    output, next_state = result
    state.update(next_state)
    return output
