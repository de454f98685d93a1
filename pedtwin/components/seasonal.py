"""Each counter's typical week."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pedtwin._core.robust import MAD_TO_SD
from pedtwin.data.city import Site
from pedtwin.data.stream import WEEK_HOURS, Stream

# In log counts. Without it, a slot that was steady by chance in training would dominate the score.
_MIN_SCALE = 0.1
_ROUNDING = 1e-7  # of 32-bit numbers


def slot_medians(values: Tensor, stream: Stream) -> Tensor:
    """Return [168, N] the median of `values` [B, T, N] over each slot's observed hours.

    A slot with no reading takes the median of its hour of the day, or else of all hours.
    """
    values = values.masked_fill(~stream.mask, torch.nan).flatten(end_dim=1)
    slot = stream.slot.flatten()

    def medians(groups: Tensor, n_groups: int, fallback: Tensor) -> Tensor:
        by_group = values[groups.argsort()].split(groups.bincount(minlength=n_groups).tolist())
        padded = nn.utils.rnn.pad_sequence(list(by_group), padding_value=torch.nan)
        found = padded.nanquantile(0.5, dim=0)
        return torch.where(found.isnan(), fallback, found)

    overall = values.nanmedian(dim=0).values.nan_to_num()
    daily = medians(slot % 24, 24, overall)
    return medians(slot, WEEK_HOURS, daily.repeat(7, 1))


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

    Attributes:
        centre, scale: [168, N] on the scale of `transformed`.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(WEEK_HOURS, n_sensors))
        self.register_buffer("scale", torch.ones(WEEK_HOURS, n_sensors))

    @staticmethod
    def of(site: Site) -> "SeasonalProfile":
        """Return the profile that suits the readings of `site`: counts, or real values."""
        return SeasonalProfile(site.n_sensors) if site.has_counts else _RealProfile(site.n_sensors)

    def fit(self, train: Sequence[Stream]) -> None:
        stream = Stream.concatenate(train)
        values = self.transformed(stream.counts)
        self.centre.copy_(slot_medians(values, stream))
        deviations = (values - self.centre[stream.slot]).abs()
        floor = self._least_scale(deviations, stream.mask).clamp(min=_MIN_SCALE)
        self.scale.copy_(torch.maximum(MAD_TO_SD * slot_medians(deviations, stream), floor))

    def transformed(self, readings: Tensor) -> Tensor:
        """Return `readings` [..., N] on the scale of `centre`."""
        return readings.log1p()

    def typical(self, slot: Tensor) -> Tensor:
        """Return [..., N] the typical readings in the hours `slot` [...]."""
        return self.centre[slot].expm1()

    def forward(self, stream: Stream) -> Tensor:
        """Return [B, T, N] standardised seasonal residuals z; 0 where masked."""
        slot = stream.slot
        deviation = self.transformed(stream.counts) - self.centre[slot]
        return deviation / self.scale[slot] * stream.mask

    def _least_scale(self, deviations: Tensor, mask: Tensor) -> Tensor:
        """No count is steadier than a Poisson one, whose log has a spread of 1 / √mean."""
        return (-self.centre / 2).exp()


class _RealProfile(SeasonalProfile):
    """The same for real values. They are divided by their spread `unit` [N], with no logarithm."""

    unit: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__(n_sensors)
        self.register_buffer("unit", torch.ones(n_sensors))

    def fit(self, train: Sequence[Stream]) -> None:
        self.unit.copy_(spreads(Stream.concatenate(train)))
        super().fit(train)

    def transformed(self, readings: Tensor) -> Tensor:
        return readings / self.unit

    def typical(self, slot: Tensor) -> Tensor:
        return self.centre[slot] * self.unit

    def _least_scale(self, deviations: Tensor, mask: Tensor) -> Tensor:
        """Return [N] the mean deviation. A pump that is mostly off has a median one of 0."""
        return (deviations * mask).sum(dim=(0, 1)) / mask.sum(dim=(0, 1)).clamp(min=1)
