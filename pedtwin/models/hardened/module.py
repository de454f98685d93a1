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

from pedtwin._core.console import note
from pedtwin.components.fitting import cosine_adam
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Ability, Attribution, Detector, Response, Scores, State
from pedtwin.findings.certificate import Certificate
from pedtwin.models.hardened import coverage
from pedtwin.models.hardened.conditional import STORED_NAME, ConditionalModel
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.creep import Creep
from pedtwin.models.hardened.daily import Daily
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.flows import Flows
from pedtwin.models.hardened.forecaster import Forecaster, ForecastFeatures
from pedtwin.models.hardened.forgeries import forge
from pedtwin.models.hardened.guard import Guarding
from pedtwin.models.hardened.hypotheses import Posterior
from pedtwin.models.hardened.invention import Invention
from pedtwin.models.hardened.judging import judge_hours, update
from pedtwin.models.hardened.local import LocalModel
from pedtwin.models.hardened.quarantine import Quarantine
from pedtwin.models.hardened.reference import Reference, Seasonal
from pedtwin.models.hardened.regression import Table, fit_table
from pedtwin.models.hardened.screening import without_faults
from pedtwin.models.hardened.shifts import Shifts
from pedtwin.models.twin.module import Twin

# Bounds the [streams, hours, counters, lags] tensors that scoring holds at once.
_SCORING_HOURS = coverage.DELAY_HOURS
# Bounds the memory of fitting. A longer history is thinned at random.
_MAX_TABLE_READINGS = 1_500_000
# The counter-weeks in which forgeries are planted, and the copies of one week at most.
_FORGERY_SERIES, _MOST_COPIES = 24_000, 32
_HONEST_KEPT = 0.25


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
        self.creep = Creep(n) if creep_check else None
        self.guarding = Guarding(n, guard_width) if guard_width else None
        self.invention = Invention(n) if invention_check else None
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
        """Fit all that detects. Only the flows are left to the trainer."""
        train = without_faults(train, self.site)
        whole = Stream.concatenate(train)
        self.reference.fit(whole)
        if self.given_others:
            seasonal = self._tabulate(train, lambda _, found, __: (found, {}), None)
            self.conditional.peers.fit(seasonal.residual[0], whole.mask[0], whole.slot[0])

        rows = torch.randperm(whole.n_hours)[: _MAX_TABLE_READINGS // self.site.n_sensors]
        chosen = torch.zeros(whole.n_hours, dtype=torch.bool).index_fill(0, rows, True)
        loss = partial(self.forecaster.loss, reference=self.reference)
        forecast_table = self._tabulate(train, self._forecast_features, chosen)
        fit_table(self.forecaster, loss, forecast_table, len(rows), self.fit_steps)
        conditional_table = self._tabulate(train, self.conditional.features, chosen)
        fit_table(
            self.conditional, self.conditional.loss, conditional_table, len(rows), self.fit_steps
        )
        if self.invention:
            self._fit_invention(self.invention, train)
        if self.streets:
            self.streets.fit(train)

    def training_step(self, batch: Stream, batch_idx: int) -> Tensor:
        assert self.streets
        return self.streets.twin.logged_loss(batch, self)

    def validation_step(self, batch: Stream, batch_idx: int) -> None:
        assert self.streets
        twin = self.streets.twin
        # Its lead-in is cut to the twin's, or padded with masked hours.
        rows = torch.arange(
            self.warmup_hours - twin.warmup_hours, batch.n_hours, device=self.device
        )
        recent = batch.take(rows.clamp(min=0))
        recent = replace(recent, mask=recent.mask & (rows >= 0)[:, None])
        self.log("validation/loss", twin.forecast_errors(recent)["validation/loss"], batch_size=1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        if not self.streets:
            return super().configure_optimizers()
        return cosine_adam(self, self.streets.twin.learning_rate)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        table = self._tabulate([validation], self._forecast_features, None)
        features = table.hours(self.warmup_hours, None)
        self.forecaster.calibrate(self.forecaster(features, self.reference), features.stream)

    def initial_state(self, n_streams: int) -> State:
        state: State = {}
        state["unreported"] = self.reference.mean.new_zeros(n_streams, self.site.n_sensors)
        for plain in self.quarantine, self.daily, self.creep, self.guarding, coverage:
            state |= plain.initial_state(n_streams, self.reference.mean) if plain else {}
        parts = self.reference, self.forecaster, self.conditional, self.shifts
        for part in (*parts, self.copies, self.invention, self.drift, self.streets):
            state |= part.initial_state(n_streams) if part else {}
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
                state |= self.streets.record(
                    part, attribution.quarantined, attribution.believed, state
                )
            forecast = self.forecaster(features, self.reference)
            # Neither moves the score, so an attacker's gradient steps need not wait for them.
            if not part.counts.requires_grad:
                forecast = update(state, coverage.adapt(forecast, part, state))
                evidence = evidence.maximum(self._close_days(part, state))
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
        if not self.guarding:
            return None
        return self.guarding.certify(clean, state, list(sensors), ceiling)

    def _close_days(self, stream: Stream, state: State) -> Tensor:
        """Return [B, T, N] the evidence of the tests that speak once a day, and update `state`."""
        evidence = update(state, self.daily(stream, state))
        if self.creep:
            usual = self.reference.profile, self.reference.offset
            evidence = evidence.maximum(update(state, self.creep(stream, *usual, state)))
        if self.guarding:
            evidence = evidence.maximum(update(state, self.guarding(stream, state)))
        # It waits for the counter's next reading, or withholding one hour a day would silence it.
        waiting, hours = state["unreported"], []
        for new, read in zip(evidence.unbind(1), stream.mask.unbind(1), strict=True):
            waiting = waiting.maximum(new)
            hours.append(waiting * read)
            waiting = waiting - hours[-1]
        state["unreported"] = waiting
        return torch.stack(hours, dim=1)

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

    def _forecast_features(
        self, stream: Stream, seasonal: Seasonal, state: State
    ) -> tuple[ForecastFeatures, State]:
        return self.forecaster.features(stream, seasonal, state, self.reference)

    def _fit_invention(self, invention: Invention, train: Sequence[Stream]) -> None:
        """Plant forgeries in copies of each training week, and learn to tell them."""
        closeness, series, labels = self.conditional.peers.closeness, [], []
        weeks = sum(block.n_hours // WEEK_HOURS for block in train)
        copies = min(-(-_FORGERY_SERIES // (max(weeks, 1) * self.site.n_sensors)), _MOST_COPIES)

        def inputs_of(stream: Stream, state: State) -> Tensor:
            seasonal = update(state, self.reference(stream, state))
            features = update(state, self.conditional.features(stream, seasonal, state))
            residual = self.conditional(features)
            return update(state, invention.inputs(seasonal, features, residual, closeness, state))

        for block in train:
            state = self.initial_state(1)
            for index, week in enumerate(block.chunks(WEEK_HOURS)):
                if index and week.n_hours == WEEK_HOURS:
                    stream, forged = forge(block, index * WEEK_HOURS, copies, closeness)
                    branches = {k: v.expand(copies, *v.shape[1:]) for k, v in state.items()}
                    # Honest counters are far more, and much the same in every copy.
                    kept = forged.any(dim=1) | (torch.rand(forged[:, 0].shape) < _HONEST_KEPT)
                    series.append(inputs_of(stream, branches).transpose(1, 2)[kept])
                    labels.append(forged.transpose(1, 2)[kept])
                inputs_of(week, state)
        if sum(map(len, series)):
            invention.fit(torch.cat(series), torch.cat(labels), self.fit_steps)
        else:
            note("Left out the check for made-up counts: it needs two unbroken weeks of training")
            invention.silence()

    def _tabulate(
        self,
        blocks: Sequence[Stream],
        describe: Callable[[Stream, Seasonal, State], tuple[Table, State]],
        chosen: Tensor | None,
    ) -> Table:
        """Return `describe`'s features of the `chosen` hours of `blocks`, or of all."""
        parts, done = [], 0
        for block in blocks:
            state = self.initial_state(1)
            for stream in block.chunks(WEEK_HOURS):
                seasonal = update(state, self.reference(stream, state))
                part = update(state, describe(stream, seasonal, state))
                parts.append(part if chosen is None else part.take(chosen[done:][: stream.n_hours]))
                done += stream.n_hours
        return parts[0].concatenate(parts)
