"""Flows on every street, from the paper's twin and the counts that the hardened twin trusts."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.data.covariates import COVARIATES
from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.flows.levels import Levels
from pedtwin.flows.predictors import Predictors
from pedtwin.models.twin.module import Twin

# Enough, as the graph state decays within hours and training also starts it from zero.
_RUN_HOURS = 8
_LEAST_FLOW = 0.1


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
        levels = self.twin.network.levels
        shape, zeros = (n_streams, levels.history_hours + _RUN_HOURS), levels.mean.new_zeros
        return {
            "flows.counts": zeros(*shape, len(levels.mean)),
            "flows.mask": zeros(*shape, len(levels.mean), dtype=torch.bool),
            "flows.covariates": zeros(*shape, len(COVARIATES)),
            "flows.time": zeros(shape, dtype=torch.long),
            "flows.week_hour": zeros(shape, dtype=torch.long),
        }

    def record(self, stream: Stream, suspect: Tensor, believed: Tensor, state: State) -> State:
        """Add `stream`, with what is `believed` in place of the `suspect` readings [B, T, N]."""
        trusted = replace(stream, counts=torch.where(suspect, believed, stream.counts))
        keys = {field.name: f"flows.{field.name}" for field in fields(Stream)}
        return {k: extend_history(state[k], getattr(trusted, name))[1] for name, k in keys.items()}

    def forward(self, state: State) -> Tensor:
        """Return [B, E] pedestrians in the last hour."""
        past = Stream(**{field.name: state[f"flows.{field.name}"] for field in fields(Stream)})
        network, start = self.twin.network, self.twin.initial_state(past.n_streams)
        start |= network.levels.remember(past.hours(None, -_RUN_HOURS), start)[2]
        return network(past.hours(-_RUN_HOURS, None), start, self.twin.whole_graph)[1]["flows"]


def set_street_levels(twin: Twin, predictors: Predictors | None = None) -> None:
    """Put `Levels` of the counters' training means in place of the twin's interpolation."""
    graph, scales = twin.site.graph, twin.network.levels
    streets, position = np.unique(twin.site.streets, return_inverse=True)
    flows = np.bincount(position, scales.mean.cpu().numpy())
    levels = Levels(predictors or Predictors.of(graph), streets, flows)
    flows = levels.predict(np.arange(len(graph.ends)))[0].clip(min=_LEAST_FLOW)
    flows[streets] = 0
    scales.segment_mean.copy_(torch.from_numpy(flows).repeat_interleave(2) / 2)
