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
from pedtwin.models.hardened.invention import Invention
from pedtwin.models.hardened.quarantine import Quarantine
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.shifts import Shifts
from pedtwin.models.hardened.standing import with_floor

T = TypeVar("T")


class HourlyTests(Protocol):
    """The parts that judge an hour. One that is None is left out."""

    reference: Reference
    shifts: Shifts
    copies: Copies | None
    invention: Invention | None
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
    """Return [B, T] scores, [B, T, N] evidence and the attribution, and update `state` in place."""
    features = update(state, tests.conditional.features(stream, seasonal, state))
    residual, reference = tests.conditional(features), tests.reference
    effects = update(
        state, tests.shifts.effects(stream, seasonal.level, residual, state, reference)
    )
    implied = reference.to_counts(seasonal.level + features.implied)
    if tests.copies:
        likelihoods = update(
            state, tests.copies.likelihoods(stream, implied, residual, state, reference.offset)
        )
    if tests.invention:
        closeness = tests.conditional.peers.closeness
        inputs = tests.invention.inputs(seasonal, features, residual, closeness, state)
        made_up = update(state, tests.invention(update(state, inputs), state))

    def decide(hour: int) -> tuple[Tensor, Tensor, Attribution]:
        held, copying = state["quarantine.held"], state["quarantine.copying"]
        ratios = tests.shifts.advance(effects, hour, state["shifts.ratios"])
        state["shifts.ratios"] = ratios
        tested = [tests.shifts.hypotheses(ratios, held, state["quarantine.quiet_hours"])]
        copies = torch.zeros_like(held)
        if tests.copies:
            copy_odds = update(state, tests.copies.advance(likelihoods, hour, state))
            tested.append(tests.copies.hypotheses(copy_odds, state["copies.hours"], copying))
            copies = copy_odds.amax(dim=-1) > 0
        if tests.invention:
            tested.append(tests.invention.hypotheses(made_up[:, hour], copying))
            # Its totals may well agree with the believed ones, which must not release it.
            copies = copies | (tested[-1].odds[..., 0] > 0)
        believed = implied[:, hour] * state["quarantine.level"].exp()
        readings = stream.counts[:, hour], stream.mask[:, hour], believed
        if tests.drift:
            drifts = tests.drift.hypotheses(*readings, features.noise[:, hour], state)
            tested.append(update(state, drifts))
        posterior = posterior_of(Hypotheses.join(tested), tests.pooled)
        if watch:
            watch(posterior, state)
        score = tests.quarantine.score(posterior, state)
        attribution = update(state, tests.quarantine(posterior, copies, *readings, state))
        return score, posterior.odds, attribution

    # The tensors are small, so autograd's bookkeeping is much of the time.
    with nullcontext() if torch.is_grad_enabled() else torch.inference_mode():
        scores, odds, attributions = zip(*map(decide, range(stream.n_hours)), strict=True)
    # An attacker may later differentiate from this state.
    state.update({key: value.clone() for key, value in state.items() if value.is_inference()})
    evidence = torch.nn.functional.softplus(torch.stack(odds, dim=1)) * stream.mask
    fields = zip(*(vars(each).values() for each in attributions), strict=True)
    attribution = Attribution(*(torch.stack(field, dim=1) for field in fields))
    score = torch.stack(scores, dim=1)
    return with_floor(score, evidence) if tests.standing_evidence else score, evidence, attribution


def update(state: State, result: tuple[T, State]) -> T:
    """Merge a part's next state into `state`, in place, and return the part's output."""
    state.update(result[1])
    return result[0]
