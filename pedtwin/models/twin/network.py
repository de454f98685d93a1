"""The twin as a filter: predict, compare with the counts, assimilate."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from pedtwin.components.forecast import Forecast
from pedtwin.data.stream import Hourly, Stream
from pedtwin.detector import State
from pedtwin.models.twin.kernel import Kernel
from pedtwin.models.twin.layers import Emission, Gain, Sinks, Step, Transition
from pedtwin.models.twin.levels import Levels
from pedtwin.models.twin.region import Region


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


class TwinNetwork(nn.Module, ABC):
    """What the filters for counts and for real values share.

    A subclass sets the parts below. Stored optimisers depend on the order in which it does so.

    Args:
        fast: Use the compiled kernel where that is possible.

    Attributes:
        gain: With None it assimilates nothing, and is a forecaster.
        history_hours: The hours of lead-in that its levels need.
    """

    transition: Transition
    sinks: Sinks
    gain: Gain | None
    history_hours = 0

    def __init__(self, fast: bool) -> None:
        super().__init__()
        self.fast = fast
        self.kernel = Kernel()

    @abstractmethod
    def fit_levels(self, train: Sequence[Stream]) -> None:
        """Fit the usual readings, relative to which it predicts."""

    @abstractmethod
    def initial_state(self, n_streams: int, region: Region) -> State:
        """Return the state before any hour has been seen."""

    @abstractmethod
    def forward(self, stream: Stream, state: State, region: Region) -> tuple[Estimate, State]:
        """Filter `stream` hour by hour, and return the next state too."""

    @abstractmethod
    def innovations(self, stream: Stream, mean: Tensor) -> Tensor:
        """Return [B, T, N] the errors of the forecast `mean` that are scored; 0 where masked."""

    @abstractmethod
    def typical_size(self) -> Tensor:
        """Return [N] the size of each sensor's readings, in the unit of `innovations`."""

    def state_after_lead_in(self, lead_in: Stream, region: Region) -> State:
        """Return the initial state, but with levels that have seen `lead_in`. No graph is run."""
        return self.initial_state(lead_in.n_streams, region)

    def bind_transition(self, region: Region, n_streams: int) -> Step:
        """Return the hourly step: the kernel's if it can serve, or else that of the PyG layers."""
        step = self.kernel.bind(self.transition, region) if self.fast else None
        return step or self.transition.bind(region, n_streams)


class CountNetwork(TwinNetwork):
    """The filter for counts: positive flows in both directions, and a negative binomial emission.

    Its state holds `segments` [B, E′, D], the last hour's `flows` [B, E′] in pedestrians, and the
    history of the `levels`.
    """

    def __init__(
        self,
        levels: Levels,
        transition: Transition,
        emission: Emission,
        sinks: Sinks,
        gain: Gain | None,
        fast: bool,
    ) -> None:
        super().__init__(fast)
        self.levels = levels
        self.transition = transition
        self.emission = emission
        self.sinks = sinks
        self.gain = gain
        self.history_hours = levels.history_hours

    def fit_levels(self, train: Sequence[Stream]) -> None:
        self.levels.fit(train)

    def initial_state(self, n_streams: int, region: Region) -> State:
        shape = n_streams, len(region.segments)
        return {
            "segments": self.levels.mean.new_zeros(*shape, self.transition.width),
            "flows": self.levels.mean.new_zeros(shape),
            **self.levels.initial_state(n_streams),
        }

    def state_after_lead_in(self, lead_in: Stream, region: Region) -> State:
        state = self.initial_state(lead_in.n_streams, region)
        _, _, level_state = self.levels.extend(lead_in, state)
        return state | level_state

    def innovations(self, stream: Stream, mean: Tensor) -> Tensor:
        return (stream.counts - mean) * stream.mask

    def typical_size(self) -> Tensor:
        return self.levels.mean

    def forward(self, stream: Stream, state: State, region: Region) -> tuple[Estimate, State]:
        levels, level_state = self.levels(stream, state)
        step = self.bind_transition(region, stream.n_streams)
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

    def localised(
        self, whole: Region, region: Region, clean: Stream, state: State
    ) -> Callable[[Stream], Estimate]:
        """Return an estimator over `region` for streams that start from `state`, as `clean` does.

        Attacks are optimised on it. Cutting the region out distorts its edge, so the estimate is
        the `whole` graph's for `clean`, plus the change that a stream makes within the region.
        """
        start = state | {"segments": state["segments"][:, region.segments]}
        with torch.no_grad():
            exact, cut = self(clean, state, whole)[0], self(clean, start, region)[0]
        mean_offset = exact.forecast.mean - cut.forecast.mean
        flow_offset = exact.flows[..., region.segments] - cut.flows
        residual_offset = exact.residual[..., region.balances] - cut.residual

        def estimate_of(stream: Stream) -> Estimate:
            states = {key: x.expand(stream.n_streams, *x.shape[1:]) for key, x in start.items()}
            local = self(stream, states, region)[0]
            forecast = replace(local.forecast, mean=local.forecast.mean + mean_offset)
            return Estimate(forecast, local.flows + flow_offset, local.residual + residual_offset)

        return estimate_of
