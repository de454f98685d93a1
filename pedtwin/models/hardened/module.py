"""The hardened twin as a detector."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from pedtwin.components.fitting import cosine_adam
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Ability, Attribution, Detector, Response, Scores, State
from pedtwin.findings.certificate import Certificate
from pedtwin.models.hardened.conditional import STORED_NAME, ConditionalModel
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.creep import Creep
from pedtwin.models.hardened.daily import Daily
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.end_of_day import EndOfDayTest, at_next_reading
from pedtwin.models.hardened.flows import Flows
from pedtwin.models.hardened.forecaster import (
    DELAY_HOURS,
    Forecaster,
    ForecastFeatures,
    adapt_intervals,
)
from pedtwin.models.hardened.guard import GuardTest
from pedtwin.models.hardened.hourly import judge_hours, update
from pedtwin.models.hardened.hypotheses import Posterior
from pedtwin.models.hardened.invented import InventedCounts
from pedtwin.models.hardened.local import LocalModel
from pedtwin.models.hardened.quarantine import Quarantine
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.regression import MAX_TABLE_READINGS, Table, fit_table
from pedtwin.models.hardened.screening import without_faults
from pedtwin.models.hardened.shifts import Shifts
from pedtwin.models.hardened.synthetic import fit_on_planted_counts
from pedtwin.models.twin.module import Twin

# The most that `adapt_intervals` takes. It also bounds the tensors that scoring holds at once.
_SCORING_HOURS = DELAY_HOURS


class HardenedTwin(Detector):
    """Tests, each hour, the ways in which a few counters could be lying, and names them.

    The score is a log Bayes factor, less the threshold at which counters are quarantined.
    `docs/hardened.md` explains the method, and what each part is worth. `model=hardened_twin` turns
    on `invention_check` and `standing_evidence`; the defaults here rebuild older checkpoints.

    Args:
        seasonal_weeks: Past weeks in each counter's reference; 0 keeps the training profile.
        recent_residuals: Correct the forecast by the last hours and days.
        city_factor: And by those of the other counters.
        hourly_dispersion: If false, each counter has one dispersion.
        given_others: Judge each counter given what the others read in the same hour.
        onset_hours: How far back the onset of a shift is looked for.
        pooled: Add up the evidence of counters that start to lie together.
        copy_checks: Look for stuck and replayed readings.
        drift_check: And for totals that have drifted far from the expected ones.
        invention_check: And for counts that are made up, by whatever recipe.
        standing_evidence: Keep the score up while several counters lie, in quarantine or not.
        creep_check: Name a counter that moves steadily away from the others for months. Its
            findings count towards the load, so fewer faults may be found.
        guard_width: Multiplies the limits behind the certificate. None leaves the guard out.
        action_rate: The share of hours with a quarantine. Keep it under the threshold's α.
        quarantine_hours: A shift that lasts this long becomes the counter's new level.
        fit_steps: Of each of the two small networks, at most.
        street_flows: Estimate flows on every street, if the city has streets. They take most of
            the training time, and change no score.
        gain_limit, lambda_tr: Of the twin that estimates those flows.
    """

    abilities = frozenset(Ability)
    needs_counts = True
    threshold_rule = "guarded"

    def __init__(
        self,
        site: Site,
        *,
        seasonal_weeks: NonNegativeInt = 6,
        recent_residuals: bool = True,
        city_factor: bool = True,
        hourly_dispersion: bool = True,
        given_others: bool = True,
        onset_hours: Annotated[int, Field(ge=1, le=WEEK_HOURS)] = 48,
        pooled: bool = True,
        copy_checks: bool = True,
        drift_check: bool = True,
        invention_check: bool = False,
        standing_evidence: bool = False,
        creep_check: bool = False,
        guard_width: PositiveFloat | None = 1.0,
        action_rate: Annotated[float, Field(ge=0, lt=1)] = 0.005,
        quarantine_hours: PositiveInt = WEEK_HOURS,
        fit_steps: PositiveInt = 2000,
        street_flows: bool = True,
        gain_limit: PositiveFloat | None = 0.5,
        lambda_tr: NonNegativeFloat = 10.0,
    ) -> None:
        super().__init__(site)
        n = site.n_sensors
        self.given_others, self.pooled, self.fit_steps = given_others, pooled, fit_steps
        self.standing_evidence = standing_evidence
        self.reference = Reference(n, seasonal_weeks)
        self.forecaster = Forecaster(
            site.positions, recent_residuals, city_factor, hourly_dispersion
        )
        self.add_module(STORED_NAME, ConditionalModel(n))
        self.shifts = Shifts(n, onset_hours, self.conditional.own_lags.weights)
        self.copies = Copies(n) if copy_checks else None
        self.drift = Drift(n) if drift_check else None
        self.quarantine = Quarantine(n, action_rate, quarantine_hours, onset_hours)
        self.daily = Daily(n)
        self.creep = Creep(self.reference) if creep_check else None
        self.guard = GuardTest(n, guard_width) if guard_width else None
        self.invention = InventedCounts(n) if invention_check else None
        self.warmup_hours = self.reference.history_hours + WEEK_HOURS
        self.streets = None
        if street_flows and site.has_streets:
            self.streets = Flows(Twin(site, lambda_tr=lambda_tr, gain_limit=gain_limit))
            self.windows = self.streets.twin.windows
        else:
            self.abilities -= {Ability.FLOWS}

    @property
    def conditional(self) -> ConditionalModel:
        """The distribution of an honest reading."""
        return getattr(self, STORED_NAME)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        """Fit every part that the score depends on. Only the flows are left to the trainer."""
        train = without_faults(train, self.site)
        whole = Stream.concatenate(train)
        self.reference.fit(whole)
        if self.given_others:
            seasonal = self._tabulate(train, lambda stream, seasonal, state: (seasonal, {}))
            self.conditional.peers.fit(seasonal.residual[0], whole.mask[0], whole.slot[0])

        rows = torch.randperm(whole.n_hours)[: MAX_TABLE_READINGS // self.site.n_sensors]
        chosen = torch.zeros(whole.n_hours, dtype=torch.bool).index_fill(0, rows, True)
        loss = partial(self.forecaster.loss, reference=self.reference)
        forecast_table = self._tabulate(train, self._forecast_features, chosen)
        fit_table(self.forecaster, loss, forecast_table, len(rows), self.fit_steps)
        conditional_table = self._tabulate(train, self.conditional.features, chosen)
        fit_table(
            self.conditional, self.conditional.loss, conditional_table, len(rows), self.fit_steps
        )
        if self.invention:
            fit_on_planted_counts(
                self.invention, self.reference, self.conditional, train, self.fit_steps
            )
        if self.streets:
            self.streets.fit(train)

    def training_step(self, batch: Stream, batch_idx: int) -> Tensor:
        assert self.streets
        return self.streets.twin.logged_loss(batch, self)

    def validation_step(self, batch: Stream, batch_idx: int) -> None:
        assert self.streets
        twin = self.streets.twin
        # The batch has our lead-in. Cut it to that of `twin`, or pad it with masked hours.
        first = self.warmup_hours - twin.warmup_hours
        rows = torch.arange(first, batch.n_hours, device=self.device)
        recent = batch.take(rows.clamp(min=0))
        recent = replace(recent, mask=recent.mask & (rows >= 0)[:, None])
        self.log("validation/loss", twin.forecast_errors(recent)["validation/loss"], batch_size=1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        if not self.streets:
            return super().configure_optimizers()
        return cosine_adam(self, self.streets.twin.learning_rate)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        table = self._tabulate([validation], self._forecast_features)
        features = table.hours(self.warmup_hours, None)
        self.forecaster.calibrate(self.forecaster(features, self.reference), features.stream)

    def initial_state(self, n_streams: int) -> State:
        like = self.reference.mean
        state = {"unreported": like.new_zeros(n_streams, self.site.n_sensors)}
        state |= self.quarantine.initial_state(n_streams, like)
        for test in self._end_of_day_tests:
            state |= test.initial_state(n_streams, like)
        parts = self.reference, self.forecaster, self.conditional, self.shifts
        for part in (*parts, self.copies, self.invention, self.drift, self.streets):
            if part is not None:
                state |= part.initial_state(n_streams)
        return state

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        state, parts = dict(state), []
        if "unreported" not in state:  # it was stored before there were daily tests
            state = self.initial_state(stream.n_streams) | state
        for part in stream.chunks(_SCORING_HOURS):
            seasonal = update(state, self.reference(part, state))
            features = update(state, self._forecast_features(part, seasonal, state))
            score, evidence, attribution = self.judge_hours(part, seasonal, state)
            if self.streets:
                state |= self.streets.record(part, attribution, state)
            forecast = self.forecaster(features, self.reference)
            # Neither moves the score, so an attacker's gradient steps need not wait for them.
            if not part.counts.requires_grad:
                forecast = update(state, adapt_intervals(forecast, part, state))
                evidence = evidence.maximum(self._end_of_day_evidence(part, state))
            parts.append(Scores(score, forecast, evidence, attribution))
        return Scores.concatenate(parts), state

    def flows(self, state: State) -> Tensor:
        return self.streets(state) if self.streets else super().flows(state)

    def local_model(
        self, clean: Stream, state: State, sensors: Sequence[int], hops: int | None
    ) -> Response | None:
        """Return a stand-in for the scores. It gives no flows."""
        return LocalModel(self, clean, state, sensors)

    def certify(
        self, clean: Stream, state: State, sensors: Sequence[int], ceiling: np.ndarray
    ) -> Certificate | None:
        """Bound what `sensors` can falsify in the one stream `clean`, up to [κ] `ceiling`."""
        if not self.guard:
            return None
        return self.guard.certify(clean, state, list(sensors), ceiling)

    def judge_hours(
        self,
        stream: Stream,
        seasonal: Seasonal,
        state: State,
        watch: Callable[[Posterior, State], None] | None = None,
    ) -> tuple[Tensor, Tensor, Attribution]:
        """Return the scores, the evidence and the attribution, and update `state` in place.

        `watch` is shown each hour's posterior, with the state before the quarantine acts on it.
        """
        return judge_hours(self, stream, seasonal, state, watch)

    @property
    def _end_of_day_tests(self) -> list[EndOfDayTest]:
        return [test for test in (self.daily, self.creep, self.guard) if test is not None]

    def _end_of_day_evidence(self, stream: Stream, state: State) -> Tensor:
        """Return [B, T, N] the strongest evidence of those tests, and update `state` in place."""
        by_test = [update(state, test(stream, state)) for test in self._end_of_day_tests]
        strongest = torch.stack(by_test).amax(dim=0)
        evidence, state["unreported"] = at_next_reading(strongest, stream.mask, state["unreported"])
        return evidence

    def _forecast_features(
        self, stream: Stream, seasonal: Seasonal, state: State
    ) -> tuple[ForecastFeatures, State]:
        return self.forecaster.features(stream, seasonal, state, self.reference)

    def _tabulate(
        self,
        blocks: Sequence[Stream],
        describe: Callable[[Stream, Seasonal, State], tuple[Table, State]],
        chosen: Tensor | None = None,
    ) -> Table:
        """Return `describe`'s features of all hours of `blocks`, or those marked in `chosen`."""
        parts, done = [], 0
        for block in blocks:
            state = self.initial_state(1)
            for stream in block.chunks(WEEK_HOURS):
                seasonal = update(state, self.reference(stream, state))
                part = update(state, describe(stream, seasonal, state))
                if chosen is not None:
                    part = part.take(chosen[done : done + stream.n_hours])
                parts.append(part)
                done += stream.n_hours
        return parts[0].concatenate(parts)
