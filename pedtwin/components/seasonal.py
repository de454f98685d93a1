"""Each counter's typical week."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pedtwin.data.stream import WEEK_HOURS, Stream

_MAD_TO_SIGMA = 1.4826
# In log counts. Without it, a slot that happened to be steady in training would own every score.
_MIN_SCALE = 0.1


def slot_medians(values: Tensor, stream: Stream) -> Tensor:
    """Return [168, N] the median of `values` [B, T, N] over each slot's observed hours.

    A slot with no reading takes the median of its hour of the day, or else of all hours.
    """
    values = values.masked_fill(~stream.mask, torch.nan).flatten(end_dim=1)
    slot = stream.slot.flatten()

    def median(rows: Tensor, fallback: Tensor) -> Tensor:
        found = values[rows].nanquantile(0.5, dim=0) if rows.any() else fallback
        return torch.where(found.isnan(), fallback, found)

    overall = values.nanmedian(dim=0).values.nan_to_num()
    daily = [median(slot % 24 == hour, overall) for hour in range(24)]
    return torch.stack([median(slot == index, daily[index % 24]) for index in range(WEEK_HOURS)])


def mean_counts(stream: Stream) -> Tensor:
    """Return [N] each counter's mean over its observed hours."""
    return stream.counts.sum(dim=(0, 1)) / stream.mask.sum(dim=(0, 1)).clamp(min=1)


def log_offset(mean: Tensor) -> Tensor:
    """Return [N] pedestrians to add before a logarithm, so that a quiet night is not all noise."""
    return (0.05 * mean).clamp(min=1)


class SeasonalProfile(nn.Module):
    """A robust centre and scale of log(1 + count), by counter and slot, frozen after training."""

    centre: Tensor
    scale: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(WEEK_HOURS, n_sensors))
        self.register_buffer("scale", torch.ones(WEEK_HOURS, n_sensors))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        logs = stream.counts.log1p()
        self.centre.copy_(slot_medians(logs, stream))
        deviation = slot_medians((logs - self.centre[stream.slot]).abs(), stream)
        # No count is steadier than a Poisson one, whose log has a spread of 1 / √mean.
        floor = (-self.centre / 2).exp().clamp(min=_MIN_SCALE)
        self.scale.copy_(torch.maximum(_MAD_TO_SIGMA * deviation, floor))

    def forward(self, stream: Stream) -> Tensor:
        """Return [B, T, N] standardised seasonal residuals z; 0 where masked."""
        slot = stream.slot
        return (stream.counts.log1p() - self.centre[slot]) / self.scale[slot] * stream.mask
