"""The scale on which readings are compared: logs for counts, and a plain one for real values."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from pedtwin.components.forecast import Forecast, NegativeBinomial, Normal, likeliest_sizes
from pedtwin.components.seasonal import log_offset, mean_counts, spreads
from pedtwin.data.city import Site
from pedtwin.data.stream import Stream

# A forecast of exactly 0 would call any walker impossible.
_MIN_COUNT, _MAX_LOG_COUNT = 0.1, 20.0
_MIN_ERROR = 1e-3  # of a sensor's own spread


class Transform(ABC):
    """Makes changes in readings of any size comparable, given an `offset` [N] for each sensor."""

    @staticmethod
    def of(site: Site) -> "Transform":
        """Return the transform that suits the readings of `site`."""
        return CountTransform() if site.has_counts else RealTransform()

    @abstractmethod
    def offset(self, stream: Stream) -> Tensor:
        """Return [N] the parameter of the transform, from training hours."""

    @abstractmethod
    def __call__(self, readings: Tensor, offset: Tensor) -> Tensor:
        """Transform `readings` [..., N]."""

    @abstractmethod
    def undo(self, values: Tensor, offset: Tensor) -> Tensor:
        """Return the readings that `values` [..., N] stand for, as the mean of a forecast."""

    @abstractmethod
    def residual(self, readings: Tensor, expected: Tensor, offset: Tensor) -> Tensor:
        """Return the transformed `readings` less the transformed `expected`."""

    @abstractmethod
    def possible(self, mean: Tensor) -> Tensor:
        """Return the nearest mean that a forecast can have."""

    @abstractmethod
    def sizes(self, mean: Tensor, stream: Stream) -> Tensor:
        """Return [N] the dispersion that best fits each sensor around `mean` [B, T, N]."""

    @abstractmethod
    def forecast(self, mean: Tensor, size: Tensor) -> Forecast:
        """Return the distribution around `mean` [B, T, N] with those `sizes`."""


class CountTransform(Transform):
    """log(count + offset), with negative binomial forecasts."""

    def offset(self, stream: Stream) -> Tensor:
        return log_offset(mean_counts(stream))

    def __call__(self, readings: Tensor, offset: Tensor) -> Tensor:
        return (readings + offset).log()

    def undo(self, values: Tensor, offset: Tensor) -> Tensor:
        return self.possible(values.clamp(max=_MAX_LOG_COUNT).exp() - offset)

    def residual(self, readings: Tensor, expected: Tensor, offset: Tensor) -> Tensor:
        return ((readings + offset) / (expected + offset)).log()

    def possible(self, mean: Tensor) -> Tensor:
        return mean.clamp(min=_MIN_COUNT)

    def sizes(self, mean: Tensor, stream: Stream) -> Tensor:
        return likeliest_sizes(mean, stream)

    def forecast(self, mean: Tensor, size: Tensor) -> Forecast:
        return NegativeBinomial(mean, size.expand_as(mean))


class RealTransform(Transform):
    """The reading in standard deviations of its sensor, with normal forecasts."""

    def offset(self, stream: Stream) -> Tensor:
        return spreads(stream)

    def __call__(self, readings: Tensor, offset: Tensor) -> Tensor:
        return readings / offset

    def undo(self, values: Tensor, offset: Tensor) -> Tensor:
        return values * offset

    def residual(self, readings: Tensor, expected: Tensor, offset: Tensor) -> Tensor:
        return (readings - expected) / offset

    def possible(self, mean: Tensor) -> Tensor:
        return mean

    def sizes(self, mean: Tensor, stream: Stream) -> Tensor:
        squares = ((stream.counts - mean).square() * stream.mask).sum(dim=(0, 1))
        errors = (squares / stream.mask.sum(dim=(0, 1)).clamp(min=1)).sqrt()
        return torch.maximum(errors, _MIN_ERROR * spreads(stream))

    def forecast(self, mean: Tensor, size: Tensor) -> Forecast:
        return Normal(mean, size.expand_as(mean))
