"""The hardened twin as a detector."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Annotated, TypeVar

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from pedtwin.components.optimiser import cosine_adam
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Ability, Attribution, Detector, Response, Scores, State
from pedtwin.findings.certificate import Certificate
from pedtwin.models.hardened import coverage
from pedtwin.models.hardened.conditional import STORED_NAME, ConditionalModel
from pedtwin.models.hardened.copies import Copies
from pedtwin.models.hardened.daily import Daily
from pedtwin.models.hardened.drift import Drift
from pedtwin.models.hardened.flows import Flows
from pedtwin.models.hardened.forecaster import Forecaster, ForecastFeatures
from pedtwin.models.hardened.guard import Guarding
from pedtwin.models.hardened.hypotheses import Hypotheses, Posterior, posterior_of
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

T = TypeVar("T")


class HardenedTwin(Detector):
    """Tests, each hour, the ways in which a few counters could be lying, and names them.

    The score is a log Bayes factor, less the threshold at which counters are quarantined.
    `docs/hardened.md` explains the method, and what each part is worth.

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
        guard_width: Multiplies the limits behind the certificate. None leaves the guard out.
        action_rate: The share of hours with a quarantine. Keep it under the threshold's α.
        quarantine_hours: A shift that lasts this long becomes the counter's new level.
        fit_steps: Of each of the two small networks, at most.
        street_flows: Estimate flows on every street, if the city has streets. They take most of
            the training time, and change no score.
        gain_limit, lambda_tr: Of the twin that estimates those flows.
    """

    abilities = frozenset(Ability)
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
        self.guarding = Guarding(n, guard_width) if guard_width else None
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
        for plain in self.quarantine, self.daily, self.guarding, coverage:
            state |= plain.initial_state(n_streams, self.reference.mean) if plain else {}
        parts = self.reference, self.forecaster, self.conditional, self.shifts
        for part in (*parts, self.copies, self.drift, self.streets):
            state |= part.initial_state(n_streams) if part else {}
        return state

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        state, parts = dict(state), []
        if "unreported" not in state:  # it was stored before there were daily tests
            state = self.initial_state(stream.n_streams) | state
        for part in stream.chunks(_SCORING_HOURS):
            seasonal = _update(state, self.reference(part, state))
            features = _update(state, self._forecast_features(part, seasonal, state))
            score, evidence, attribution = self.judge_hours(part, seasonal, state)
            if self.streets:
                state |= self.streets.record(
                    part, attribution.quarantined, attribution.believed, state
                )
            forecast = self.forecaster(features, self.reference)
            # Neither moves the score, so an attacker's gradient steps need not wait for them.
            if not part.counts.requires_grad:
                forecast = _update(state, coverage.adapt(forecast, part, state))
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
        """Return [B, T, N] the evidence of the daily tests and the guard, and update `state`."""
        evidence = _update(state, self.daily(stream, state))
        if self.guarding:
            evidence = evidence.maximum(_update(state, self.guarding(stream, state)))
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
        features = _update(state, self.conditional.features(stream, seasonal, state))
        residual, reference = self.conditional(features), self.reference
        effects = _update(
            state, self.shifts.effects(stream, seasonal.level, residual, state, reference)
        )
        implied = reference.to_counts(seasonal.level + features.implied)
        if self.copies:
            likelihoods = _update(
                state, self.copies.likelihoods(stream, implied, residual, state, reference.offset)
            )

        def decide(hour: int) -> tuple[Tensor, Tensor, Attribution]:
            held, copying = state["quarantine.held"], state["quarantine.copying"]
            ratios = self.shifts.advance(effects, hour, state["shifts.ratios"])
            state["shifts.ratios"] = ratios
            tested = [self.shifts.hypotheses(ratios, held, state["quarantine.quiet_hours"])]
            copies = torch.zeros_like(held)
            if self.copies:
                copy_odds = _update(state, self.copies.advance(likelihoods, hour, state))
                tested.append(self.copies.hypotheses(copy_odds, state["copies.hours"], copying))
                copies = copy_odds.amax(dim=-1) > 0
            believed = implied[:, hour] * state["quarantine.level"].exp()
            readings = stream.counts[:, hour], stream.mask[:, hour], believed
            if self.drift:
                drifts = self.drift.hypotheses(*readings, features.noise[:, hour], state)
                tested.append(_update(state, drifts))
            posterior = posterior_of(Hypotheses.join(tested), self.pooled)
            if watch:
                watch(posterior, state)
            score = self.quarantine.score(posterior, state)
            attribution = _update(state, self.quarantine(posterior, copies, *readings, state))
            return score, posterior.odds, attribution

        # The tensors are small, so autograd's bookkeeping is much of the time.
        with nullcontext() if torch.is_grad_enabled() else torch.inference_mode():
            scores, odds, attributions = zip(*map(decide, range(stream.n_hours)), strict=True)
        # An attacker may later differentiate from this state.
        state.update({key: value.clone() for key, value in state.items() if value.is_inference()})
        evidence = torch.nn.functional.softplus(torch.stack(odds, dim=1)) * stream.mask
        fields = zip(*(vars(each).values() for each in attributions), strict=True)
        attribution = Attribution(*(torch.stack(field, dim=1) for field in fields))
        return torch.stack(scores, dim=1), evidence, attribution

    def _forecast_features(
        self, stream: Stream, seasonal: Seasonal, state: State
    ) -> tuple[ForecastFeatures, State]:
        return self.forecaster.features(stream, seasonal, state, self.reference)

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
                seasonal = _update(state, self.reference(stream, state))
                part = _update(state, describe(stream, seasonal, state))
                parts.append(part if chosen is None else part.take(chosen[done:][: stream.n_hours]))
                done += stream.n_hours
        return parts[0].concatenate(parts)


def _update(state: State, result: tuple[T, State]) -> T:
    """Merge a part's next state into `state`, in place, and return the part's output."""
    state.update(result[1])
    return result[0]
