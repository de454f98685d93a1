"""The hourly tests of a few counters, for all hours at once: an attacker's quick stand-in.

The reference, the other counters' odds, the copy checks and the quarantine stay as they are on the
clean stream. With no quarantine to decide, the B × T hours are tested as so many separate streams.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.models.hardened.hourly import HourlyTests, judge_hours, with_floor
from pedtwin.models.hardened.hypotheses import (
    RULED_OUT,
    Hypotheses,
    Posterior,
    log_likelihood_ratios,
)

_FROZEN = "bar", "quiet_hours", "held", "copying", "level", "excused"  # of the quarantine's state


class LocalModel:
    """Follows streams that differ from the one stream `clean` only in the κ `sensors`.

    Attributes:
        clean: [T, ...] the quarantine's state before each clean hour, and that hour's posterior
            `weights` and `odds`.
    """

    @torch.no_grad()
    def __init__(
        self, tests: HourlyTests, clean: Stream, state: State, sensors: Sequence[int]
    ) -> None:
        self.tests, self.state, self.sensors = tests, state, list(sensors)
        hours: list[State] = []

        def keep(posterior: Posterior, before: State) -> None:
            frozen = {name: before[f"quarantine.{name}"] for name in _FROZEN}
            hours.append(frozen | {"weights": posterior.weights, "odds": posterior.odds})

        self.seasonal = tests.reference(clean, state)[0]
        judge_hours(tests, clean, self.seasonal, dict(state), keep)
        self.clean = {name: torch.cat([hour[name] for hour in hours]) for name in hours[0]}
        self._clean_totals, self._clean_odds = self._test(clean)

    def __call__(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T] scores, and [B, T, 0] in place of the flows."""
        return self.with_evidence(stream)[0], stream.counts[..., :0]

    def with_evidence(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T] scores and [B, T, κ] evidence: the clean ones, plus what `stream` adds."""
        totals, odds = self._test(stream)
        is_active = self.clean["weights"] > RULED_OUT
        weights = self.clean["weights"] + (totals - self._clean_totals) * is_active
        score = weights.logsumexp(dim=-1) - self.clean["bar"]

        all_odds = self.clean["odds"].repeat(stream.n_streams, 1, 1)
        all_odds[..., self.sensors] += odds - self._clean_odds
        evidence = nn.functional.softplus(all_odds)
        if self.tests.standing_evidence:
            score = with_floor(score, evidence * stream.mask)
        return score, evidence[..., self.sensors]

    def _test(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T, K] what the counters add to each hypothesis, and [B, T, κ] their odds."""
        tested = self._hypotheses(stream)
        joined = Hypotheses.join(tested)
        totals = log_likelihood_ratios(joined.new_odds, self.tests.pooled)
        # In the full model the copy checks come after the shifts. Here they add nothing.
        n_shifts = len(tested[0].prior)
        n_copies = self.clean["weights"].shape[-1] - len(joined.prior)
        of_copies = totals.new_zeros(len(totals), n_copies)
        totals = torch.cat([totals[:, :n_shifts], of_copies, totals[:, n_shifts:]], dim=-1)
        odds = (joined.odds + joined.prior).logsumexp(dim=-1)
        return totals.unflatten(0, stream.time.shape), odds.unflatten(0, stream.time.shape)

    def _hypotheses(self, stream: Stream) -> list[Hypotheses]:
        """Return those of each test, over B × T streams and κ counters."""
        tests, reference, sensors = self.tests, self.tests.reference, self.sensors
        n_streams = stream.n_streams

        def of_sensors(tensor: Tensor) -> Tensor:
            has_counter_axis = tensor.ndim > 2
            return tensor[:, :, sensors] if has_counter_axis else tensor

        def frozen(name: str) -> Tensor:
            values = self.clean[name]
            has_counter_axis = values.ndim > 1
            return torch.cat([values[:, sensors] if has_counter_axis else values] * n_streams)

        state = {key: x.expand(n_streams, *x.shape[1:]) for key, x in self.state.items()}
        seasonal = self.seasonal.map(lambda tensor: tensor.expand(n_streams, -1, -1))
        logs = reference.to_logs(stream.counts)
        seasonal = replace(seasonal, residual=(logs - seasonal.level) * stream.mask)
        features = tests.conditional.features(stream, seasonal, state)[0]
        implied = reference.to_counts(seasonal.level + features.implied)[..., sensors]
        features = features.map(of_sensors)
        residual = tests.conditional(features)

        shifts = tests.shifts
        effects = shifts.effects(stream, seasonal.level, residual, state, reference, sensors)[0]
        ratios = shifts.advance_all(effects, state["shifts.ratios"][:, sensors]).flatten(end_dim=1)
        tested = [shifts.hypotheses(ratios, frozen("held"), frozen("quiet_hours"))]

        if invention := tests.invention:
            past = {key: of_sensors(x) for key, x in state.items() if key.startswith("invention.")}
            closeness = tests.conditional.peers.closeness
            inputs = invention.inputs(seasonal, features, residual, closeness, past, sensors)[0]
            ratios = invention(inputs, past)[0].flatten(end_dim=1)
            tested.append(invention.hypotheses(ratios, frozen("copying")))

        if drift := tests.drift:
            believed = implied * self.clean["level"][:, sensors].exp()
            counts = stream.counts[..., sensors]
            terms = drift.terms(counts, features.mask, believed, features.noise)
            recent = drift.advance_all(terms, state["drift.recent"][:, sensors]).flatten(end_dim=1)
            tested.append(drift.hypotheses(recent, frozen("excused")))
        return tested
