"""Each counter's typical week."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pedtwin.data.stream import WEEK_HOURS, Stream

_MAD_TO_SIGMA = 1.4826
# In log counts. Without it, a slot that happened to be steady in training would own every score.
_MIN_SCALE = 0.1
_ROUNDING = 1e-7  # of 32-bit numbers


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


def spreads(stream: Stream) -> Tensor:
    """Return [N] each sensor's standard deviation. One that never moved takes its size, or 1."""
    values, readings = stream.counts.double(), stream.mask.sum(dim=(0, 1)).clamp(min=1)
    mean = values.sum(dim=(0, 1)) / readings
    spread = (((values - mean).square() * stream.mask).sum(dim=(0, 1)) / readings).sqrt()
    size = mean.abs().where(mean != 0, 1)
    return spread.where(spread > _ROUNDING * mean.abs(), size).to(stream.counts)


class SeasonalProfile(nn.Module):
    """A robust centre and scale of log(1 + count), by counter and slot, frozen after training.

    Args:
        real: The readings are real values. They are then divided by their `unit`, with no log.
    """

    centre: Tensor
    scale: Tensor
    unit: Tensor | None

    def __init__(self, n_sensors: int, real: bool = False) -> None:
        super().__init__()
        self.register_buffer("unit", torch.ones(n_sensors) if real else None)
        self.register_buffer("centre", torch.zeros(WEEK_HOURS, n_sensors))
        self.register_buffer("scale", torch.ones(WEEK_HOURS, n_sensors))

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        if self.unit is not None:
            self.unit.copy_(spreads(stream))
        logs = self.transformed(stream.counts)
        self.centre.copy_(slot_medians(logs, stream))
        deviation = slot_medians((logs - self.centre[stream.slot]).abs(), stream)
        # No count is steadier than a Poisson one, whose log has a spread of 1 / √mean.
        floor = (-self.centre / 2).exp() if self.unit is None else self._plain_scale(logs, stream)
        self.scale.copy_(torch.maximum(_MAD_TO_SIGMA * deviation, floor.clamp(min=_MIN_SCALE)))

    def transformed(self, readings: Tensor) -> Tensor:
        """Return `readings` [..., N] on the scale of `centre`."""
        return readings.log1p() if self.unit is None else readings / self.unit

    def typical(self, slot: Tensor) -> Tensor:
        """Return [..., N] the typical readings in the hours `slot` [...]."""
        return self.centre[slot].expm1() if self.unit is None else self.centre[slot] * self.unit

    def forward(self, stream: Stream) -> Tensor:
        """Return [B, T, N] standardised seasonal residuals z; 0 where masked."""
        slot = stream.slot
        deviation = self.transformed(stream.counts) - self.centre[slot]
        return deviation / self.scale[slot] * stream.mask

    def _plain_scale(self, values: Tensor, stream: Stream) -> Tensor:
        """Return [N] the mean deviation. A pump that is mostly off has a median one of 0."""
        deviation = (values - self.centre[stream.slot]).abs() * stream.mask
        return deviation.sum(dim=(0, 1)) / stream.mask.sum(dim=(0, 1)).clamp(min=1)
