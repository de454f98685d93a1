"""The exponentially weighted moving average chart."""

import math
from collections.abc import Sequence
from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State


class Ewma(SeasonalDetector):
    """The largest standardised moving average of any counter's seasonal residual.

    Roberts, "Control chart tests based on geometric moving averages", Technometrics 1, 1959.

    Args:
        smoothing: The weight of the newest residual.
        rescale: A departure. Residuals are autocorrelated, by a different amount at each counter,
            so divide each chart by its spread in training; otherwise one counter owns the maximum.
        recent_weeks: Fit on the last weeks of training alone; null takes them all.
        reference_weeks: Compare each hour with its median in this many past weeks, and with the
            other counters, as `rolling_cusum` does. With null, the typical week is frozen.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    spread: Tensor

    def __init__(
        self,
        site: Site,
        *,
        smoothing: Annotated[float, Field(gt=0, le=1)] = 0.2,
        rescale: bool = True,
        recent_weeks: PositiveInt | None = None,
        reference_weeks: PositiveInt | None = None,
    ) -> None:
        super().__init__(site, recent_weeks, reference_weeks)
        self.smoothing, self.rescale = smoothing, rescale
        self.warmup_hours += math.ceil(10 / smoothing)
        self.register_buffer("spread", torch.ones(site.n_sensors))

    def fit_model(self, train: Sequence[Stream]) -> None:
        if self.rescale:
            charts = torch.cat([self._chart(block, self.initial_state(1))[0][0] for block in train])
            readings = torch.cat([block.mask[0] for block in train]).sum(dim=0).clamp(min=1)
            self.spread.copy_((charts.square().sum(dim=0) / readings).sqrt().clamp(min=1))

    def initial_state(self, n_streams: int) -> State:
        zeros = self.spread.new_zeros(n_streams, self.site.n_sensors)
        return super().initial_state(n_streams) | {"average": zeros, "variance": zeros}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        chart, state = self._chart(stream, state)
        evidence = chart.abs() / self.spread
        return Scores(evidence.amax(dim=-1), evidence=evidence), state

    def _chart(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] the average over its standard deviation for independent input."""
        residuals, known, state = self.residuals(stream, state)
        average, variance, chart = state["average"], state["variance"], []
        # A masked hour has no weight, so its counter keeps its state.
        weights = self.smoothing * known
        for z, weight in zip(residuals.unbind(1), weights.unbind(1), strict=True):
            average = weight * z + (1 - weight) * average
            variance = weight**2 + (1 - weight) ** 2 * variance
            chart.append(average / variance.clamp(min=self.smoothing**2).sqrt())
        return torch.stack(chart, dim=1) * known, state | {"average": average, "variance": variance}
