"""The hardened twin's sequential tests, as a head for any model."""

from collections.abc import Sequence

import torch
from pydantic import PositiveInt

from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import Ability, Scores, State
from pedtwin.heads import Head, Residuals
from pedtwin.models.hardened.conditional import ConditionalFeatures, ConditionalModel
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.hourly import judge_hours, update
from pedtwin.models.hardened.invented import InventedCounts
from pedtwin.models.hardened.quarantine import Quarantine
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.regression import MAX_TABLE_READINGS, fit_table
from pedtwin.models.hardened.shifts import Shifts

# The hardened twin's defaults.
_ONSET_HOURS = 48
_ACTION_RATE = 0.005
_SCORING_HOURS = 48  # bounds the tensors that scoring holds at once


class SequentialHead(Head):
    """The hardened twin's hourly tests, with a model's expectation in place of its reference.

    It regresses each residual on the other counters', fits a Student's t to what is left, pools
    the likelihood ratios of several lies over the counters, and quarantines. Its score stays
    up while several counters lie. The twin's other tests take no residuals, so it lacks them.

    Args:
        copy_checks: Also look for stuck and replayed readings. That test reads the counts
            themselves, so with it even a placebo finds replays.
        fit_steps: Of its small network, at most.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.ATTRIBUTION, Ability.GRADIENTS})
    threshold_rule = "guarded"
    invention: InventedCounts | None = None  # it would need the model's residuals on planted counts

    def __init__(
        self, site: Site, *, copy_checks: bool = False, fit_steps: PositiveInt = 2000
    ) -> None:
        super().__init__(site)
        site.require_counts("head=sequential", "use head=robust")
        n = site.n_sensors
        self.fit_steps = fit_steps
        self.pooled = self.standing_evidence = True
        self.reference = Reference(n, weeks=0)  # for its logarithms alone
        self.conditional = ConditionalModel(n)
        self.shifts = Shifts(n, _ONSET_HOURS, self.conditional.own_lags.weights)
        self.copies = Copies(n) if copy_checks else None
        self.drift: Drift | None = Drift(n)
        self.quarantine = Quarantine(n, _ACTION_RATE, WEEK_HOURS, _ONSET_HOURS)
        self.warmup_hours = self.conditional.noise_lags.reach

    def fit(self, past: Sequence[Residuals]) -> None:
        whole = Residuals.concatenate(past)
        self.reference.fit(whole.stream)
        self.conditional.peers.fit(whole.values[0], whole.stream.mask[0], whole.stream.slot[0])
        kept_share, parts = MAX_TABLE_READINGS / whole.values.numel(), []
        for block in past:
            state = self.conditional.initial_state(1)
            for start in range(0, block.stream.n_hours, WEEK_HOURS):
                week = block.hours(start, start + WEEK_HOURS)
                found = self.conditional.features(week.stream, self._seasonal(week), state)
                is_kept = torch.rand(week.stream.n_hours) < kept_share
                parts.append(update(state, found).take(is_kept))
        table = ConditionalFeatures.concatenate(parts)
        hours = table.slot.shape[1]
        fit_table(self.conditional, self.conditional.loss, table, hours, self.fit_steps)

    def initial_state(self, n_streams: int) -> State:
        state = self.quarantine.initial_state(n_streams, self.reference.mean)
        for part in self.conditional, self.shifts, self.copies, self.drift:
            if part is not None:
                state |= part.initial_state(n_streams)
        return state

    def score(self, residuals: Residuals, state: State) -> tuple[Scores, State]:
        state, parts = dict(state), []
        for start in range(0, residuals.stream.n_hours, _SCORING_HOURS):
            part = residuals.hours(start, start + _SCORING_HOURS)
            seasonal = self._seasonal(part)
            score, evidence, attribution = judge_hours(self, part.stream, seasonal, state)
            parts.append(Scores(score, None, evidence, attribution))
        return Scores.concatenate(parts), state

    def _seasonal(self, residuals: Residuals) -> Seasonal:
        """Put the model's expectation in the reference's place; the typical week where masked."""
        stream, values = residuals.stream, residuals.values
        expected = self.reference.to_logs(stream.counts) - values
        level = expected.where(stream.mask, self.reference.profile[stream.slot]).clamp(min=0)
        zeros = torch.zeros_like(values)
        return Seasonal(level, values, drift=zeros, spread=zeros, support=zeros, recent_days=zeros)
