"""Keeps the forecast's intervals as wide as they claim, as a city grows calmer or wilder."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from pedtwin.components.forecast import NegativeBinomial
from pedtwin.data.stream import Stream
from pedtwin.detector import State

COVERAGE = 0.9
DELAY_HOURS = 24
"""A miss acts this much later, so that a day can be forecast in one pass."""

_GAIN = 0.02  # on the log of the size, for each hour; it settles within a month
_REACH = 1.5  # in logs


def covered(forecast: NegativeBinomial, counts: Tensor) -> Tensor:
    """Mark, on the CPU, the `counts` that lie in the central interval."""
    tail, at_most = (1 - COVERAGE) / 2, forecast.cdf(counts)
    exact = forecast.map(lambda tensor: tensor.detach().cpu().double())
    below = at_most - exact.log_prob(counts.cpu().double()).exp()  # quicker than a second `cdf`
    return (at_most >= tail) & (below < 1 - tail)


def initial_state(n_streams: int, like: Tensor) -> State:
    """`sharpening` is the log of a factor on the sizes, for each of the coming hours."""
    return {"coverage.sharpening": like.new_zeros(n_streams, DELAY_HOURS)}


def adapt(
    forecast: NegativeBinomial, stream: Stream, state: State
) -> tuple[NegativeBinomial, State]:
    """Scale the sizes of at most `DELAY_HOURS` hours, and learn from their misses."""
    coming, hours = state["coverage.sharpening"], stream.n_hours
    forecast = replace(forecast, size=forecast.size * coming[:, :hours, None].exp())
    mask = stream.mask.cpu()
    excess = ((covered(forecast, stream.counts).float() - COVERAGE) * mask).sum(dim=-1)
    steps = (_GAIN * excess / mask.sum(dim=-1).clamp(min=1)).numpy()
    logs = np.hstack([coming.cpu().numpy(), steps])
    for hour in range(DELAY_HOURS, logs.shape[1]):
        logs[:, hour] = (logs[:, hour] + logs[:, hour - 1]).clip(-_REACH, _REACH)
    return forecast, {"coverage.sharpening": torch.from_numpy(logs[:, hours:]).to(coming)}
