"""The twin for real values: a signed flow on each link, and a normal emission.

A sensor that measures no flow gets a stub: a link of its own that leads nowhere. A tank's stub
carries what the tank stores, so the tank's node balances as any other does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.components.forecast import Normal
from pedtwin.components.seasonal import slot_medians, spreads
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import State
from pedtwin.graph.network import StreetGraph
from pedtwin.graph.sensor_network import SensorNetwork
from pedtwin.models.twin.layers import Gain, Sinks, Transition
from pedtwin.models.twin.network import Estimate, TwinNetwork
from pedtwin.models.twin.region import Region
from pedtwin.models.twin.wiring import GraphKind, Wiring, wire

_MIN_ERROR = 0.02  # of a sensor's spread
# Multiplies the state at each step, since training windows are too short to punish a slow drift.
_STATE_DECAY = 0.97


def wire_network(site: Site, kind: GraphKind, gain_hops: int) -> tuple[Wiring, Tensor, np.ndarray]:
    """Return the wiring, [E, 4] the segments' features, and [R, 2] those of the balances."""
    network = site.sensor_network
    on_stub, n_nodes = network.flow_sign == 0, len(network.nodes)
    stubs = np.column_stack([network.homes[on_stub], n_nodes + np.arange(on_stub.sum())])
    ends = np.concatenate([network.ends, stubs])
    links = np.where(on_stub, len(network.ends) + on_stub.cumsum() - 1, network.link_of)
    degrees = np.bincount(ends.ravel(), minlength=n_nodes + len(stubs))
    graph = replace(StreetGraph.empty(""), ends=ends, junction_features=degrees[:, None])
    as_streets = replace(site, graph=graph, streets=links, headings=np.zeros_like(links))
    wiring = wire(as_streets, kind, gain_hops, knn=0)

    # Nothing is conserved at a reservoir, at a stub's loose end, or with no flow meter at all.
    has_balances = kind == "street" and not on_stub.all()
    balanced = np.flatnonzero(~network.is_source & has_balances)
    wiring = replace(
        wiring,
        balance=wiring.balance[balanced],
        balance_junction=balanced,
        one_sided=wiring.one_sided[balanced],
    )
    sensor_kinds = np.zeros((len(ends), 3))
    sensor_kinds[links] = np.column_stack([~on_stub, network.is_level, on_stub])
    is_second_segment = np.arange(2 * len(ends)) % 2
    features = np.column_stack([sensor_kinds.repeat(2, axis=0), is_second_segment])
    has_tank = np.isin(balanced, network.node_of[network.is_level])
    return wiring, torch.tensor(features).float(), np.column_stack([degrees[balanced], has_tank])


class SignedLevels(nn.Module):
    """Each sensor's typical week, and the sizes of its readings.

    Attributes:
        spread, change: [N] the standard deviation of the readings, and of their steps.
        unit: The flow unit of the physics terms: the meters' mean absolute reading.
    """

    profile: Tensor
    spread: Tensor
    change: Tensor
    unit: Tensor

    def __init__(self, network: SensorNetwork) -> None:
        super().__init__()
        self.meters = np.flatnonzero(network.flow_sign).tolist()
        size = len(network.flow_sign)
        self.register_buffer("profile", torch.zeros(WEEK_HOURS, size))
        self.register_buffer("spread", torch.ones(size))
        self.register_buffer("change", torch.ones(size))
        self.register_buffer("unit", torch.ones(()))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        self.profile.copy_(slot_medians(stream.counts, stream))
        self.spread.copy_(spreads(stream))
        both = stream.mask[:, 1:] & stream.mask[:, :-1]
        steps = replace(stream.hours(1, None), counts=stream.counts.diff(dim=1), mask=both)
        self.change.copy_(spreads(steps))
        flows = stream.counts[..., self.meters][stream.mask[..., self.meters]]
        self.unit.fill_(flows.abs().mean() if flows.any() else 1)


class SignedNetwork(TwinNetwork):
    """The filter for real values. Only the first segment of a link carries its signed flow.

    Its state holds `segments` [B, E′, D], and the `last` [B, 1, N] estimate of the readings.

    Attributes:
        log_error: [N] the log of each forecast's standard deviation, in its sensor's spread.
        log_area: [N] the log of the flow that raises a tank's level by its usual step.
    """

    flow_sign: Tensor
    is_level: Tensor

    def __init__(
        self,
        network: SensorNetwork,
        transition: Transition,
        sinks: Sinks,
        gain: Gain | None,
        fast: bool,
    ) -> None:
        super().__init__(fast)
        self.levels = SignedLevels(network)
        self.transition = transition
        self.sinks = sinks
        self.gain = gain
        self.n_links = len(network.ends)
        size = len(network.flow_sign)
        self.read_out = nn.Linear(transition.width, 1)
        self.log_error = nn.Parameter(torch.full((size,), -1.0))
        self.log_area = nn.Parameter(torch.full((size,), -1.0))
        self.register_buffer("flow_sign", torch.tensor(network.flow_sign).float(), persistent=False)
        self.register_buffer("is_level", torch.tensor(network.is_level).float(), persistent=False)

    def fit_levels(self, train: Sequence[Stream]) -> None:
        self.levels.fit(train)

    def innovations(self, stream: Stream, mean: Tensor) -> Tensor:
        return (stream.counts - mean) * stream.mask / self.levels.spread

    def typical_size(self) -> Tensor:
        return torch.ones_like(self.levels.spread)

    def initial_state(self, n_streams: int, region: Region) -> State:
        zeros = self.levels.spread.new_zeros
        return {
            "segments": zeros(n_streams, len(region.segments), self.transition.width),
            "last": self.levels.profile.mean(dim=0).repeat(n_streams, 1, 1),
        }

    def forward(self, stream: Stream, state: State, region: Region) -> tuple[Estimate, State]:
        step = self.bind_transition(region, stream.n_streams)
        assimilate = self.gain.bind(region) if self.gain else None
        levels, metered = self.levels, region.metered[: len(self.flow_sign)]
        typical = levels.profile[stream.slot]
        hours = (stream.counts - typical) / levels.spread, stream.mask, stream.covariates

        segments, priors, posteriors = state["segments"], [], []
        for observed, mask, covariates in zip(*(x.unbind(1) for x in hours), strict=True):
            segments = step(_STATE_DECAY * segments, covariates)
            priors.append(self.read_out(segments.index_select(1, metered))[..., 0])
            if assimilate:
                # Compressed as the counts' log ratio is, or a wrong gain would run away.
                segments = assimilate(segments, (observed - priors[-1]).asinh() * mask)
            posteriors.append(self.read_out(segments)[..., 0])

        mean = typical + levels.spread * torch.stack(priors, dim=1)
        relative = torch.stack(posteriors, dim=1)
        readings = typical + levels.spread * relative.index_select(2, metered)

        # A meter's link carries its reading, a tank's stub what the tank gains, and a link with no
        # meter whatever the state says.
        rises = readings.diff(dim=1, prepend=state["last"]) / levels.change
        through_meters = self.flow_sign * readings / levels.unit
        into_tanks = self.is_level * self.log_area.exp() * rises
        sensed = through_meters + into_tanks
        carries_flow = (region.segments % 2 == 0) & (region.segments < 2 * self.n_links)
        is_unmetered = carries_flow.index_fill(0, metered, False)
        flows = (relative * is_unmetered).index_add(2, metered, sensed)
        error = levels.spread * (self.log_error.exp() + _MIN_ERROR)
        estimate = Estimate(
            forecast=Normal(mean, error.expand_as(mean)),
            flows=flows,
            residual=region.residual(flows, self.sinks(stream.covariates, region.balances)),
        )
        return estimate, {"segments": segments, "last": readings[:, -1:]}
