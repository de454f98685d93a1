"""Conservation as a detector."""

from collections.abc import Sequence
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from pedtwin._core.console import note
from pedtwin.components.masked import extend_history
from pedtwin.components.transform import Transform
from pedtwin.data.city import Site
from pedtwin.data.stream import Stream
from pedtwin.detector import Ability, Detector, Scores, State
from pedtwin.errors import ConfigError
from pedtwin.graph.sensor_network import Balances
from pedtwin.models.balance.relations import Relations
from pedtwin.models.balance.zones import Zones

_MIN_NOISE = 0.002  # on the transformed scale
_MIN_COUNT_NOISE = 0.05  # in logs: a counter that was stuck in training is no exact instrument


class Balance(Detector):
    """Tests the balances that the sensors close, and the steady relations between the sensors.

    A zone whose every way in is metered gives one residual: its net inflow, less what its tanks
    gained, less its usual demand. Each sensor gives another: its reading, less what all the others
    and the row before imply. Both are fitted on clean data in closed form. The score adds up the
    strongest evidence, over several lengths of time, that a residual has left zero.

    A sensor's evidence is that of its own relation, plus the lesser of its zones' balances, since a
    lying meter breaks both. A missing reading is left out of the relations, and its zones are not
    tested in that row. A zone with a reservoir has no balance.

    Args:
        balances, relations: Use those residuals. Either may be left out, as an ablation.
        accuracy: No reading is trusted to better than this share of its sensor's usual size.
            Otherwise a file that is rounded to two decimals would break the tightest relations.
        spans: The numbers of rows over which residuals are added up.
        top: How many residuals' evidence makes the score.

    Attributes:
        spreads: [spans, N + R] the size of each residual's sums on clean data.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    threshold_rule = "guarded"
    offset: Tensor
    spreads: Tensor

    def __init__(
        self,
        site: Site,
        *,
        balances: bool = True,
        relations: bool = True,
        accuracy: PositiveFloat = 0.002,
        spans: Annotated[list[PositiveInt], Field(min_length=1)] = [2, 4, 12],  # noqa: B006
        top: PositiveInt = 5,
    ) -> None:
        super().__init__(site)
        closed = Balances.of(site.sensor_network)
        self.zones = Zones(closed) if balances and len(closed) else None
        self.relations = Relations(site.n_sensors) if relations else None
        if not (self.zones or self.relations):
            raise ConfigError("The sensors close no balance; leave out model.relations=false")
        self.transform = Transform.of(site)
        self.accuracy, self.spans, self.wants_balances = accuracy, spans, balances
        self.warmup_hours = max(spans)
        tests = site.n_sensors + (len(closed) if self.zones else 0)
        self.top = min(top, tests)
        self.register_buffer("offset", torch.ones(site.n_sensors))
        self.register_buffer("spreads", torch.ones(len(spans), tests))

    def setup(self, stage: str) -> None:
        if self.trainer.strategy.root_device.type == "mps":
            raise ConfigError(
                "Balance needs 64-bit numbers, which Apple's GPU lacks; set trainer.accelerator=cpu"
            )

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        whole = Stream.concatenate(train)
        self.offset.copy_(self.transform.offset(whole))
        blocks = [self._pairs(block, self.initial_state(1))[:2] for block in train]
        pairs, known = (torch.cat(parts) for parts in zip(*blocks, strict=True))
        read = whole.mask[0].any(dim=1)
        pairs, known, slot = pairs[read], known[read], whole.slot[0, read]
        size = (whole.counts[0].double().square().sum(dim=0) / whole.mask[0].sum(dim=0)).sqrt()
        noise = self.accuracy * size.nan_to_num()
        if self.zones:
            self.zones.fit(pairs, known, slot, noise.maximum(_MIN_NOISE * self.offset))
        elif self.wants_balances:
            note("The sensors close no balance, so only the relations between them are tested")
        if self.relations:
            if self.site.has_counts:
                noise = torch.full_like(noise, _MIN_COUNT_NOISE)
            else:
                noise = (noise / self.offset).clamp(min=_MIN_NOISE)
            self.relations.fit(self._transformed(pairs), known, slot, noise)

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        """Measure the sums' spread, since residuals are correlated, and larger on new hours."""
        self.spreads.fill_(1)
        for streams in train, [validation]:
            sums = torch.cat([self._sums(each, self.initial_state(1))[0][0] for each in streams])
            rows = (sums != 0).sum(dim=0).clamp(min=1)
            self.spreads.clamp_(min=(sums.square().sum(dim=0) / rows).sqrt())

    def initial_state(self, n_streams: int) -> State:
        last = self.offset.new_zeros(n_streams, 1, self.site.n_sensors)
        earlier = last.new_zeros(n_streams, max(self.spans) - 1, self.spreads.shape[1])
        return {"last": last, "last_mask": last.bool(), "residuals": earlier}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        sums, state = self._sums(stream, state)
        tests = (sums / self.spreads).square().amax(dim=2)
        evidence, of_zones = tests.tensor_split([self.site.n_sensors], dim=2)
        if self.zones:
            evidence = evidence + self.zones.sensor_evidence(of_zones)
        score = tests.topk(self.top).values.sum(dim=2)
        return Scores(score, evidence=evidence * stream.mask), state

    def _sums(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, spans, N + R] the residuals' sums over the root of each span."""
        pairs, known, state = self._pairs(stream, state)
        slot = stream.slot.flatten()
        if self.relations:
            parts = [self.relations(self._transformed(pairs), known, slot)]
        else:
            parts = [pairs.new_zeros(len(pairs), self.site.n_sensors)]
        if self.zones:
            parts.append(self.zones(pairs, known, slot))
        residuals = torch.cat(parts, dim=1).unflatten(0, stream.time.shape).to(self.spreads)
        joined, kept = extend_history(state["residuals"], residuals)
        recent = joined.unfold(1, max(self.spans), 1)
        sums = [recent[..., -span:].sum(dim=-1) / span**0.5 for span in self.spans]
        return torch.stack(sums, dim=2), state | {"residuals": kept}

    def _pairs(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return [B · T, 2N] each row's readings and then the last row's, and which are known."""
        sides, state = [], dict(state)
        for name, now in ("last", stream.counts * stream.mask), ("last_mask", stream.mask):
            joined, state[name] = extend_history(state[name], now)
            sides.append(torch.cat([now, joined[:, :-1]], dim=2).flatten(end_dim=1))
        return sides[0].double(), sides[1], state

    def _transformed(self, pairs: Tensor) -> Tensor:
        return self.transform(pairs, self.offset.repeat(2))
