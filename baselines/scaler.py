"""Turns counts into network inputs, and fills outages from the past."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pedtwin.components import Transform, slot_medians
from pedtwin.data import WEEK_HOURS, Site, Stream

_MIN_SCALE = 0.1
_MAX_REAL = 50.0  # about what a log leaves of the wildest count; more overflows some networks


class Scaler(nn.Module):
    """The site's `Transform`, standardised on the training split. Counts are not clipped.

    Args:
        unit_range: Map the training range to [0, 1] instead, for networks that end in a sigmoid.
        deseasonalise: Give each reading's deviation from the typical week, standardised.
    """

    offset: Tensor
    centre: Tensor
    scale: Tensor
    typical: Tensor

    def __init__(self, site: Site, unit_range: bool, deseasonalise: bool) -> None:
        super().__init__()
        self.transform, n_sensors = Transform.of(site), site.n_sensors
        self.is_real = not site.has_counts
        self.unit_range, self.deseasonalise = unit_range, deseasonalise
        self.register_buffer("offset", torch.ones(n_sensors))
        self.register_buffer("centre", torch.zeros(n_sensors))
        self.register_buffer("scale", torch.ones(n_sensors))
        self.register_buffer("typical", torch.zeros(WEEK_HOURS, n_sensors))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        self.offset.copy_(self.transform.offset(stream))
        logs = self.transform(stream.counts, self.offset)
        typical = slot_medians(logs, stream)
        logs = torch.where(stream.mask, logs, typical[stream.slot])[0]
        if self.unit_range:
            centre, scale = logs.amin(dim=0), logs.amax(dim=0) - logs.amin(dim=0)
        else:
            varying = logs - typical[stream.slot[0]] if self.deseasonalise else logs
            centre, scale = logs.mean(dim=0), varying.std(dim=0, correction=0)
        self.centre.copy_(centre)
        self.scale.copy_(scale.clamp(min=_MIN_SCALE))
        self.typical.copy_((typical - self.centre) / self.scale)

    def standardise(self, stream: Stream) -> Tensor:
        """Return [B, T, N] scaled readings, with the season left in and no outage filled."""
        values = (self.transform(stream.counts, self.offset) - self.centre) / self.scale
        return values.clamp(-_MAX_REAL, _MAX_REAL) if self.is_real else values

    def forward(
        self, stream: Stream, deviation: Tensor, typical: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return [B, T, N] scaled readings, and the `deviation` [B, N] to pass to the next call.

        A masked hour gets the counter's typical value for its slot, plus the deviation from the
        typical week that the counter showed at its latest reading. `typical` [B, T, N] takes the
        place of the training split's typical week.
        """
        typical = self.typical[stream.slot] if typical is None else typical
        values = self.standardise(stream)
        position = torch.arange(1, stream.n_hours + 1, device=values.device)
        latest = (position[:, None] * stream.mask).cummax(dim=1).values
        deviations = torch.cat([deviation[:, None], values - typical], dim=1).gather(1, latest)
        return deviations if self.deseasonalise else typical + deviations, deviations[:, -1]

    def to_counts(self, values: Tensor) -> Tensor:
        """Return the readings that scaled `values` [..., N] stand for."""
        return self.transform.undo(values * self.scale + self.centre, self.offset)
