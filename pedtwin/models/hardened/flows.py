"""Flows on every street, from the paper's twin and the counts that the hardened twin trusts."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import Stream
from pedtwin.detector import Attribution, State
from pedtwin.flows.levels import Levels
from pedtwin.flows.predictors import Predictors
from pedtwin.models.twin.module import Twin
from pedtwin.models.twin.network import CountNetwork

# The graph runs for so many hours. Its state decays within hours, and training starts it from zero.
_RUN_HOURS = 8
_MIN_FLOW = 0.1  # pedestrians in an hour
_STATE_KEYS = {field.name: f"flows.{field.name}" for field in fields(Stream)}


class Flows(nn.Module):
    """Remembers the trusted counts, and runs the graph over the last of them only when asked."""

    def __init__(self, twin: Twin) -> None:
        super().__init__()
        self.twin = twin

    def fit(self, train: Sequence[Stream]) -> None:
        """Fit the twin, but give the unmetered streets their level by what predicts walking."""
        self.twin.fit_statistics(train)
        set_street_levels(self.twin)

    def initial_state(self, n_streams: int) -> State:
        levels = _network_of(self.twin).levels
        shape, zeros = (n_streams, levels.history_hours + _RUN_HOURS), levels.mean.new_zeros
        return {
            "flows.counts": zeros(*shape, len(levels.mean)),
            "flows.mask": zeros(*shape, len(levels.mean), dtype=torch.bool),
            "flows.covariates": zeros(*shape, len(COVARIATES)),
            "flows.time": zeros(shape, dtype=torch.long),
            "flows.week_hour": zeros(shape, dtype=torch.long),
        }

    def record(self, stream: Stream, attribution: Attribution, state: State) -> State:
        """Return its next state, with the believed counts in place of the quarantined readings."""
        counts = torch.where(attribution.quarantined, attribution.believed, stream.counts)
        trusted = replace(stream, counts=counts)
        return {
            key: extend_history(state[key], getattr(trusted, name))[1]
            for name, key in _STATE_KEYS.items()
        }

    def forward(self, state: State) -> Tensor:
        """Return [B, E] pedestrians in the last hour."""
        past = Stream(**{name: state[key] for name, key in _STATE_KEYS.items()})
        network, graph = self.twin.network, self.twin.whole_graph
        start = network.state_after_lead_in(past.hours(None, -_RUN_HOURS), graph)
        return network(past.hours(-_RUN_HOURS, None), start, graph)[1]["flows"]


def set_street_levels(twin: Twin, predictors: Predictors | None = None) -> None:
    """Put `Levels` of the counters' training means in place of the twin's interpolation."""
    graph, scales = twin.site.graph, _network_of(twin).levels
    counted, street_of_counter = np.unique(twin.site.streets, return_inverse=True)
    counted_flows = np.bincount(street_of_counter, scales.mean.cpu().numpy())
    levels = Levels(predictors or Predictors.of(graph), counted, counted_flows)
    flows = levels.predict(np.arange(len(graph.ends)))[0].clip(min=_MIN_FLOW)
    flows[counted] = 0  # their scales come from their counters
    scales.segment_mean.copy_(torch.from_numpy(flows).repeat_interleave(2) / 2)


def _network_of(twin: Twin) -> CountNetwork:
    assert isinstance(twin.network, CountNetwork), "flows on streets need counts"
    return twin.network
