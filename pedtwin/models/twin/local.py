"""The twin on one neighbourhood, with the rest of the city frozen. Attacks are optimised on it."""

from collections.abc import Callable
from dataclasses import replace

import torch

from pedtwin.data.stream import Stream
from pedtwin.detector import State
from pedtwin.models.twin.network import Estimate, TwinNetwork
from pedtwin.models.twin.region import Region


def localise(
    network: TwinNetwork, whole: Region, region: Region, clean: Stream, state: State
) -> Callable[[Stream], Estimate]:
    """Return an estimator over `region` for streams that start from `state`, as `clean` does.

    Cutting the region out distorts its edge. So the estimate is the whole graph's for `clean`,
    plus the change that a stream makes within the region.
    """
    start = state | {"segments": state["segments"][:, region.segments]}
    with torch.no_grad():
        exact, cut = network(clean, state, whole)[0], network(clean, start, region)[0]
    mean_offset = exact.forecast.mean - cut.forecast.mean
    flow_offset = exact.flows[..., region.segments] - cut.flows
    residual_offset = exact.residual[..., region.balances] - cut.residual

    def estimate_of(stream: Stream) -> Estimate:
        states = {k: v.expand(stream.n_streams, *v.shape[1:]) for k, v in start.items()}
        found = network(stream, states, region)[0]
        forecast = replace(found.forecast, mean=found.forecast.mean + mean_offset)
        return Estimate(forecast, found.flows + flow_offset, found.residual + residual_offset)

    return estimate_of
