"""The hourly tests of a few counters, for all hours at once: an attacker's quick stand-in.

The reference, the other counters' odds, the copy checks and the quarantine stay as they are on the
clean stream.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses, Posterior, contributions
from pedtwin.models.hardened.judging import HourlyTests, judge_hours
from pedtwin.models.hardened.shifts import ShiftEffects
from pedtwin.models.hardened.standing import with_floor

_FROZEN = "bar", "quiet_hours", "held", "copying", "level", "excused"


class LocalModel:
    """Follows streams that differ from the one stream `clean` only in the κ `sensors`."""

    @torch.no_grad()
    def __init__(
        self, twin: HourlyTests, clean: Stream, state: State, sensors: Sequence[int]
    ) -> None:
        self.twin, self.state, self.sensors = twin, state, list(sensors)
        hours: list[State] = []

        def keep(posterior: Posterior, before: State) -> None:
            frozen = {name: before[f"quarantine.{name}"] for name in _FROZEN}
            hours.append(frozen | {"weights": posterior.weights, "odds": posterior.odds})

        self.seasonal = twin.reference(clean, state)[0]
        judge_hours(twin, clean, self.seasonal, dict(state), keep)
        self.clean = {name: torch.cat([hour[name] for hour in hours]) for name in hours[0]}
        self._honest = self._test(clean)

    def __call__(self, stream: Stream) -> tuple[Tensor, Tensor]:
        return self.with_evidence(stream)[0], stream.counts[..., :0]

    def with_evidence(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T] scores and [B, T, κ] evidence."""
        totals, odds = (
            now - was for now, was in zip(self._test(stream), self._honest, strict=True)
        )
        weights = self.clean["weights"]
        weights = weights + totals * (weights > RULED_OUT)
        score = weights.logsumexp(dim=-1) - self.clean["bar"]
        everyone = self.clean["odds"].repeat(len(odds), 1, 1)
        everyone[..., self.sensors] += odds
        evidence = torch.nn.functional.softplus(everyone)
        if self.twin.standing_evidence:
            score = with_floor(score, evidence * stream.mask)
        return score, evidence[..., self.sensors]

    def _test(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T, K] what the counters add to each hypothesis, and [B, T, κ] their odds."""
        twin, own, (streams, hours) = self.twin, self.sensors, stream.time.shape
        state = {key: value.expand(streams, *value.shape[1:]) for key, value in self.state.items()}
        seasonal = self.seasonal.map(lambda tensor: tensor.expand(streams, -1, -1))
        logs = twin.reference.to_logs(stream.counts)
        seasonal = replace(seasonal, residual=(logs - seasonal.level) * stream.mask)
        features = twin.conditional.features(stream, seasonal, state)[0]
        believed = twin.reference.to_counts(seasonal.level + features.implied)[..., own]
        features = features.map(lambda tensor: tensor[:, :, own] if tensor.ndim > 2 else tensor)
        residual, mask = twin.conditional(features), features.mask

        def frozen(name: str) -> Tensor:
            values = self.clean[name]
            return torch.cat([values[:, own] if values.ndim > 1 else values] * streams)

        effects = twin.shifts.effects(stream, seasonal.level, residual, state, twin.reference, own)[
            0
        ]
        # From here on, each hour is a stream of its own.
        ratios = self._ratios(effects, state["shifts.ratios"][:, own])
        tested = [twin.shifts.hypotheses(ratios, frozen("held"), frozen("quiet_hours"))]
        if twin.invention:
            kept = {k: v[:, :, own] for k, v in state.items() if k.startswith("invention.")}
            closeness = twin.conditional.peers.closeness
            inputs = twin.invention.inputs(seasonal, features, residual, closeness, kept, own)[0]
            made_up = twin.invention(inputs, kept)[0].flatten(end_dim=1)
            tested.append(twin.invention.hypotheses(made_up, frozen("copying")))
        if twin.drift:
            believed = believed * self.clean["level"][:, own].exp()
            latest = torch.stack([stream.counts[..., own], believed, believed * features.noise], -1)
            past = state["drift.recent"][:, own].flip(-1).permute(0, 3, 1, 2)
            series = torch.cat([past, latest * mask[..., None]], dim=1)
            recent = series.unfold(1, past.shape[1], 1)[:, 1:].flip(-1).flatten(end_dim=1)
            tested.append(twin.drift.test(recent, frozen("excused")))
        found = Hypotheses.join(tested)
        added = contributions(found.new_odds)
        added = added.sum(dim=1) if twin.pooled else added.amax(dim=1)
        shifts = tested[0].prior.shape[-1]
        copies = added.new_zeros(len(added), self.clean["weights"].shape[-1] - added.shape[-1])
        totals = torch.cat([added[:, :shifts], copies, added[:, shifts:]], dim=-1)
        odds = (found.odds + found.prior[:, None]).logsumexp(dim=-1)
        return totals.unflatten(0, (streams, hours)), odds.unflatten(0, (streams, hours))

    def _ratios(self, effects: ShiftEffects, before: Tensor) -> Tensor:
        """Return [B × T, κ, D, A] what `Shifts.advance` would, from the ratios `before`."""
        shifts, (streams, hours, _) = self.twin.shifts, effects.error.shape
        on_logs = effects.on_logs.unfold(-1, shifts.onsets, 1).flip(-2)
        rest = effects.autoregression, effects.error, effects.inverse_scale, effects.power
        apart = ShiftEffects(
            on_logs.permute(0, 3, 1, 2, 4).flatten(end_dim=1),
            *(each.flatten(end_dim=1)[:, None] for each in rest),
        )
        gains = shifts.advance(apart, 0, before.new_zeros(shifts.onsets))
        gains = torch.cat([before[:, None], gains.unflatten(0, (streams, hours))], dim=1)
        # An onset is an hour older each hour, so its ratio is a sum along a diagonal.
        sums: list[Tensor] = []
        for gain in gains.movedim(-1, 0).contiguous().unbind():
            earlier = torch.nn.functional.pad(sums[-1][:, :-1], (0, 0, 0, 0, 1, 0)) if sums else 0
            sums.append(gain + earlier)
        return torch.stack(sums, dim=-1)[:, 1:].flatten(end_dim=1)
