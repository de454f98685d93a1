"""The twin for real values: a signed flow on each link, and a normal emission.

A sensor that measures no flow hangs on a stub of its own. A tank's stub carries what the tank
stores, so the tank's node balances as any other does.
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
from pedtwin.models.twin.kernel import Kernel
from pedtwin.models.twin.layers import Gain, Transition
from pedtwin.models.twin.network import Estimate
from pedtwin.models.twin.region import Region
from pedtwin.models.twin.sinks import Sinks
from pedtwin.models.twin.wiring import GraphKind, Wiring, wire

_LEAST_ERROR = 0.02  # of a sensor's spread
# Of the state at each step. Training windows are too short to punish a slow drift.
_KEPT = 0.97


def wire_network(site: Site, kind: GraphKind, gain_hops: int) -> tuple[Wiring, Tensor, np.ndarray]:
    """Return the wiring, [E, 4] the segments' features, and [R, 2] those of the balances."""
    network = site.sensor_network
    on_stub, nodes = network.flow_sign == 0, len(network.nodes)
    stubs = np.column_stack([network.homes[on_stub], nodes + np.arange(on_stub.sum())])
    ends = np.concatenate([network.ends, stubs])
    links = np.where(on_stub, len(network.ends) + on_stub.cumsum() - 1, network.link_of)
    degrees = np.bincount(ends.ravel(), minlength=nodes + len(stubs))
    graph = replace(StreetGraph.empty(""), ends=ends, junction_features=degrees[:, None])
    wiring = wire(replace(site, graph=graph, streets=links, headings=0 * links), kind, gain_hops, 0)

    # Nothing is conserved at a reservoir, at a stub's loose end, or with no flow meter at all.
    balanced = np.flatnonzero(~network.is_source & ~on_stub.all() & (kind == "street"))
    wiring = replace(
        wiring,
        balance=wiring.balance[balanced],
        balance_junction=balanced,
        one_sided=wiring.one_sided[balanced],
    )
    marks = np.zeros((len(ends), 3))
    marks[links] = np.column_stack([~on_stub, network.is_level, on_stub])
    features = np.column_stack([marks.repeat(2, axis=0), np.arange(2 * len(ends)) % 2])
    has_tank = np.isin(balanced, network.node_of[network.is_level])
    return wiring, torch.tensor(features).float(), np.column_stack([degrees[balanced], has_tank])


class SignedLevels(nn.Module):
    """Each sensor's typical week, and the sizes of its readings.

    Attributes:
        spread, change: [N] the standard deviation of the readings, and of their steps.
        unit: The flow unit of the physics terms: the meters' mean absolute reading.
    """

    history_hours = 0
    profile: Tensor
    spread: Tensor
    change: Tensor
    unit: Tensor

    def __init__(self, network: SensorNetwork) -> None:
        super().__init__()
        self.meters, size = np.flatnonzero(network.flow_sign).tolist(), len(network.flow_sign)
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

    def remember(self, stream: Stream, state: State) -> tuple[None, None, State]:
        return None, None, {}


class SignedNetwork(nn.Module):
    """As `TwinNetwork`. Only the first segment of a link carries its flow, which has a sign."""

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
        super().__init__()
        self.levels, self.transition, self.sinks = SignedLevels(network), transition, sinks
        self.gain, self.fast, self.kernel = gain, fast, Kernel()
        size, self.links = len(network.flow_sign), len(network.ends)
        self.read_out = nn.Linear(transition.width, 1)
        self.log_error = nn.Parameter(torch.full((size,), -1.0))
        self.log_area = nn.Parameter(torch.full((size,), -1.0))
        self.register_buffer("flow_sign", torch.tensor(network.flow_sign).float(), persistent=False)
        self.register_buffer("is_level", torch.tensor(network.is_level).float(), persistent=False)

    def initial_state(self, n_streams: int, region: Region) -> State:
        zeros = self.levels.spread.new_zeros
        return {
            "segments": zeros(n_streams, len(region.segments), self.transition.width),
            "last": self.levels.profile.mean(dim=0).repeat(n_streams, 1, 1),
        }

    def forward(self, stream: Stream, state: State, region: Region) -> tuple[Estimate, State]:
        step = self.kernel.bind(self.transition, region) if self.fast else None
        step = step or self.transition.bind(region, stream.n_streams)
        assimilate = self.gain.bind(region) if self.gain else None
        levels, own = self.levels, region.metered[: len(self.flow_sign)]
        typical = levels.profile[stream.slot]
        hours = (stream.counts - typical) / levels.spread, stream.mask, stream.covariates

        segments, priors, posteriors = state["segments"], [], []
        for observed, mask, covariates in zip(*(x.unbind(1) for x in hours), strict=True):
            segments = step(_KEPT * segments, covariates)
            priors.append(self.read_out(segments.index_select(1, own))[..., 0])
            if assimilate:
                # Compressed as the counts' log ratio is, or a wrong gain would run away.
                segments = assimilate(segments, (observed - priors[-1]).asinh() * mask)
            posteriors.append(self.read_out(segments)[..., 0])

        mean, relative = (
            typical + levels.spread * torch.stack(priors, 1),
            torch.stack(posteriors, 1),
        )
        readings = typical + levels.spread * relative.index_select(2, own)
        rises = readings.diff(dim=1, prepend=state["last"]) / levels.change
        sensed = (
            self.flow_sign * readings / levels.unit + self.is_level * self.log_area.exp() * rises
        )
        free = (region.segments % 2 == 0) & (region.segments < 2 * self.links)
        flows = (relative * free.index_fill(0, own, False)).index_add(2, own, sensed)
        error = levels.spread * (self.log_error.exp() + _LEAST_ERROR)
        estimate = Estimate(
            forecast=Normal(mean, error.expand_as(mean)),
            flows=flows,
            residual=region.residual(flows, self.sinks(stream.covariates, region.balances)),
        )
        return estimate, {"segments": segments, "last": readings[:, -1:]}
