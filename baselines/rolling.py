"""A seasonal reference that follows the city."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from baselines.history import History, quantiles
from pedtwin.components import Transform
from pedtwin.data import Site, Stream
from pedtwin.detector import State

_MAD_TO_SIGMA = 1.4826
_MIN_SPREAD = 0.03  # in log counts
_CLIP = 3.0
# With fewer, the median would follow a single liar.
_MIN_PEERS = 3


class RollingReference(nn.Module):
    """Standardised residuals against each counter's own last `weeks`.

    A residual is the log count, less its median at that hour of the week, less the median of that
    difference over the counters, which takes out weather and holidays. It is divided by a robust
    spread and clipped at 3, so that one crowded hour cannot fill a chart. A change that lasts half
    of `weeks` becomes the reference, and one that most counters share is not seen.

    Attributes:
        offset: [N] pedestrians added before the logarithm.
        spread: [24, N] by hour of the day, fitted on the training split.
    """

    offset: Tensor
    spread: Tensor

    def __init__(self, site: Site, weeks: int) -> None:
        super().__init__()
        self.transform, self.day, n_sensors = Transform.of(site), site.rows_per_day, site.n_sensors
        self.weeks, self.hours = weeks, 7 * self.day * weeks
        self.register_buffer("offset", torch.ones(n_sensors))
        self.register_buffer("spread", torch.ones(24, n_sensors))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        self.offset.copy_(self.transform.offset(stream))
        parts = [self.differences(block, self.initial_state(1)) for block in train]
        differences = torch.cat([part[0] for part in parts], dim=1)
        known = torch.cat([part[1] for part in parts], dim=1)
        own = less_the_median(differences, known)
        self.spread.copy_(hourly_spread(own[0], known[0], stream.slot[0]))

    def initial_state(self, n_streams: int) -> State:
        return History.empty(n_streams, 7 * self.weeks, self.offset, self.day)

    def forward(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return [B, T, N] residuals, [B, T, N] where they are known, and the next state.

        A residual is 0 where the reading is masked, or all of the earlier ones are.
        """
        differences, known, state = self.differences(stream, state)
        own = less_the_median(differences, known)
        return standardised(own, self.spread, stream.slot), known, state

    def differences(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return the same for the log counts less their weekly medians alone."""
        logs = self.transform(stream.counts, self.offset)
        history, state = History.extend(state, logs, stream, self.day)
        usual, seen = history.weekly_median(stream)
        known = stream.mask & seen
        return (logs - usual) * known, known, state


def less_the_median(differences: Tensor, known: Tensor) -> Tensor:
    """Return [B, T, N] `differences` less their median over the counters; 0 where unknown."""
    common = quantiles(differences, known, 2, 0.5)[0] * (known.sum(dim=2) >= _MIN_PEERS)
    return (differences - common[..., None]) * known


def hourly_spread(differences: Tensor, known: Tensor, slot: Tensor) -> Tensor:
    """Return [24, N] a robust standard deviation of `differences` [T, N], by hour of the day."""
    sizes = differences.abs()
    overall = sizes[known].median() if known.any() else 1 / _MAD_TO_SIGMA
    spread = sizes.new_zeros(24, sizes.shape[1]) + overall
    for hour in range(24):
        usable = known & (slot[:, None] % 24 == hour)
        rows = usable.any(dim=1)
        if rows.any():
            (median,) = quantiles(sizes[rows], usable[rows], 0, 0.5)
            spread[hour] = median.where(usable.any(dim=0), overall)
    return (_MAD_TO_SIGMA * spread).clamp(min=_MIN_SPREAD)


def standardised(differences: Tensor, spread: Tensor, slot: Tensor) -> Tensor:
    """Return [B, T, N] `differences` in units of `spread` [24, N], clipped."""
    return (differences / spread[slot % 24]).clamp(-_CLIP, _CLIP)
