"""The scale of every flow, in pedestrians per hour.

Counts span four orders of magnitude and the twin's state does not, so the emission gives flows
relative to a level. A metered street's level is that of its counters. The others are interpolated
from the counters' training means and follow the city's typical week.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pedtwin.components.masked import extend_history
from pedtwin.components.seasonal import log_offset, mean_counts, slot_medians
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import State
from pedtwin.models.twin.region import Region

_MIN_LEVEL = 0.1
_INTERPOLATION_SOFTENING_M = 50.0


class Levels(nn.Module):
    """Each counter's seasonal level, and the scale of each segment.

    Args:
        weeks: A counter's level is the mean, in logs, of its readings at the same hour of the
            week in this many past weeks and of its training median for that hour. With 0, it is
            the training mean at every hour, as in the paper.

    Attributes:
        mean: [N] each counter's training mean.
        unit: The flow unit of the physics terms: the mean of `mean`.
        offset: [N] pedestrians added before a logarithm.
        profile: [168, N] the training median of log(count + offset).
        rhythm: [168] the city's typical week, with a mean of 1.
        segment_mean: [E] the mean flow that interpolation gives each segment; 0 where metered.
    """

    mean: Tensor
    unit: Tensor
    offset: Tensor
    profile: Tensor
    rhythm: Tensor
    segment_mean: Tensor

    def __init__(self, site: Site, weeks: int) -> None:
        super().__init__()
        self.site = site
        self.history_hours = WEEK_HOURS * weeks
        self.register_buffer("mean", torch.ones(site.n_sensors))
        self.register_buffer("unit", torch.ones(()))
        self.register_buffer("offset", torch.ones(site.n_sensors))
        self.register_buffer("profile", torch.zeros(WEEK_HOURS, site.n_sensors))
        self.register_buffer("rhythm", torch.ones(WEEK_HOURS))
        self.register_buffer("segment_mean", torch.ones(site.graph.n_segments))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        self.mean.copy_(mean_counts(stream).clamp(min=_MIN_LEVEL))
        self.unit.copy_(self.mean.mean())
        self.offset.copy_(log_offset(self.mean))
        if self.history_hours:
            self.profile.copy_(slot_medians((stream.counts + self.offset).log(), stream))
            week = self._from_log(self.profile).sum(dim=1)
            self.rhythm.copy_(week / week.mean())

        # Inverse-distance weights use no street, so the graph ablations share these scales.
        offsets = self.site.graph.midpoints[:, None] - self.site.positions
        weights = self.mean.new_tensor(1 / ((offsets**2).sum(-1) + _INTERPOLATION_SOFTENING_M**2))
        street_mean = (weights @ self.mean.log() / weights.sum(dim=1)).exp()
        street_mean[self.site.streets.tolist()] = 0
        self.segment_mean.copy_(street_mean.repeat_interleave(2) / 2)

    def initial_state(self, n_streams: int) -> State:
        """An hour of `past` holds N deviations from the profile, then N ones or zeros: its mask."""
        shape = n_streams, self.history_hours
        return {
            "past": self.mean.new_zeros(*shape, 2 * len(self.mean)),
            "past_slot": self.mean.new_zeros(shape, dtype=torch.long),
        }

    def extend(self, stream: Stream, state: State) -> tuple[Tensor, Tensor, State]:
        """Return `past` and `past_slot` with the hours of `stream` added, and the next state."""
        deviation = ((stream.counts + self.offset).log() - self.profile[stream.slot]) * stream.mask
        past, kept = extend_history(state["past"], torch.cat([deviation, stream.mask], dim=-1))
        past_slot, kept_slot = extend_history(state["past_slot"], stream.slot)
        return past, past_slot, {"past": kept, "past_slot": kept_slot}

    def forward(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        """Return [B, T, N] each counter's level, from earlier hours alone, and the next state."""
        past, past_slot, state = self.extend(stream, state)
        if not self.history_hours:
            return self.mean.expand_as(stream.counts), state
        # Matching slots, and not lags of 168 hours, keeps to local time when the clocks change.
        alike = (stream.slot[..., None] == past_slot[:, None]).to(past.dtype)
        # Hour t is column t + history_hours, so this band is the history just before it.
        alike = alike.triu().tril(self.history_hours - 1)
        totals, readings = (alike @ past).chunk(2, dim=-1)
        # The profile counts as one more reading, with a deviation of 0.
        return self._from_log(self.profile[stream.slot] + totals / (readings + 1)), state

    def segment_scales(self, levels: Tensor, slot: Tensor, region: Region) -> Tensor:
        """Return [B, T, E′] segment scales, from `levels` [B, T, N] in the hours `slot` [B, T].

        Each direction gets half of its street. Counters on one street add up: each sees a share.
        """
        scales = self.rhythm[slot][..., None] * self.segment_mean.index_select(0, region.segments)
        return scales.index_add_(-1, region.metered, levels.repeat(1, 1, 2), alpha=0.5)

    def _from_log(self, logs: Tensor) -> Tensor:
        return (logs.exp() - self.offset).clamp(min=_MIN_LEVEL)
