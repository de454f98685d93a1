"""The rolling CUSUM chart, as a head for any model."""

from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from baselines.classical.rolling_cusum import chart_state, peer_adjustment, run_chart
from baselines.rolling import hourly_spread, less_the_median, standardised
from pedtwin.data import Site
from pedtwin.detector import Ability, Scores, State
from pedtwin.heads import Head, Residuals


class RobustHead(Head):
    """Scores a model's residuals as `rolling_cusum` scores those of its weekly medians.

    It takes off the median over the counters, scales by the hour of the day and clips. It then
    removes what the other counters explain and the counter's recent mean, and adds up the largest
    CUSUMs. The options are those of `rolling_cusum`.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    spread: Tensor
    adjustment: Tensor

    def __init__(
        self,
        site: Site,
        *,
        ridge: PositiveFloat | None = 0.1,
        level_hours: NonNegativeInt = 168,
        allowance: NonNegativeFloat = 0.5,
        memory_hours: PositiveInt = 24,
        top: PositiveInt = 5,
    ) -> None:
        super().__init__(site)
        self.ridge, self.level_hours, self.allowance = ridge, level_hours, allowance
        self.memory_hours, self.top = memory_hours, min(top, site.n_sensors)
        self.warmup_hours = level_hours + memory_hours
        self.register_buffer("spread", torch.ones(24, site.n_sensors))
        self.register_buffer("adjustment", torch.eye(site.n_sensors))

    def fit(self, past: Sequence[Residuals]) -> None:
        whole = Residuals.concatenate(past)
        known, slot = whole.stream.mask, whole.stream.slot
        differences = less_the_median(whole.values, known)
        self.spread.copy_(hourly_spread(differences[0], known[0], slot[0]))
        z = standardised(differences, self.spread, slot)
        self.adjustment.copy_(peer_adjustment(z[0], known[0], self.ridge))

    def initial_state(self, n_streams: int) -> State:
        return chart_state(n_streams, self.adjustment, self.level_hours, self.memory_hours)

    def score(self, residuals: Residuals, state: State) -> tuple[Scores, State]:
        known, slot = residuals.stream.mask, residuals.stream.slot
        z = standardised(less_the_median(residuals.values, known), self.spread, slot)
        return run_chart(z @ self.adjustment, known, self.allowance, self.top, state)
