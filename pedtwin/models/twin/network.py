"""The twin as a filter: predict, compare with the counts, assimilate."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pedtwin.components.forecast import Forecast
from pedtwin.data.stream import Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.twin.kernel import Kernel
from pedtwin.models.twin.layers import Emission, Gain, Transition
from pedtwin.models.twin.levels import Levels
from pedtwin.models.twin.region import Region
from pedtwin.models.twin.sinks import Sinks


@dataclass(frozen=True)
class Estimate(Hourly):
    """What the twin makes of a stream, over one region.

    Attributes:
        forecast: Made before each hour is assimilated; otherwise it would copy its input.
        flows: [B, T, E′] φ, in flow units, after assimilation.
        residual: [B, T, R′] r = Bφ − ŝ, in flow units. It sees the hour's own readings.
    """

    forecast: Forecast
    flows: Tensor
    residual: Tensor


class TwinNetwork(nn.Module):
    """Joins the parts. With no `gain` it is a forecaster; `fast` allows the compiled kernel."""

    def __init__(
        self,
        levels: Levels,
        transition: Transition,
        emission: Emission,
        sinks: Sinks,
        gain: Gain | None,
        fast: bool,
    ) -> None:
        super().__init__()
        self.levels = levels
        self.transition = transition
        self.emission = emission
        self.sinks = sinks
        self.gain = gain
        self.fast = fast
        self.kernel = Kernel()

    def initial_state(self, n_streams: int, region: Region) -> State:
        shape = n_streams, len(region.segments)
        return {
            "segments": self.levels.mean.new_zeros(*shape, self.transition.width),
            "flows": self.levels.mean.new_zeros(shape),
            **self.levels.initial_state(n_streams),
        }

    def forward(self, stream: Stream, state: State, region: Region) -> tuple[Estimate, State]:
        levels, level_state = self.levels(stream, state)
        step = self.kernel.bind(self.transition, region) if self.fast else None
        step = step or self.transition.bind(region, stream.n_streams)
        assimilate = self.gain.bind(region) if self.gain else None
        offset = self.levels.offset
        hours = levels, (stream.counts + offset).log(), stream.mask, stream.covariates

        segments, means, relative_flows = state["segments"], [], []
        for level, observed, mask, covariates in zip(*(x.unbind(1) for x in hours), strict=True):
            segments = step(segments, covariates)
            # Cφ, times the counter's share of its street.
            metered = self.emission(segments.index_select(1, region.metered))
            mean = level * metered.unflatten(1, (2, -1)).mean(dim=1)
            if assimilate:
                # A ratio, so that one gain suits a lane at night and a station at rush hour.
                innovation = (observed - (mean + offset).log()) * mask
                segments = assimilate(segments, innovation)
            means.append(mean)
            relative_flows.append(self.emission(segments))

        unit = self.levels.unit
        scales = self.levels.segment_scales(levels, stream.slot, region) / unit
        flows = torch.stack(relative_flows, dim=1) * scales
        estimate = Estimate(
            forecast=self.emission.distribution(torch.stack(means, dim=1)),
            flows=flows,
            residual=region.residual(flows, self.sinks(stream.covariates, region.balances)),
        )
        return estimate, {"segments": segments, "flows": flows[:, -1] * unit, **level_state}
