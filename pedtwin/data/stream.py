"""What a detector sees: consecutive hours of readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from pedtwin._core.clock import WEEK_HOURS
from pedtwin.data.covariates import COVARIATES

__all__ = ["WEEK_HOURS", "Hourly", "Stream"]

_SUNDAY = 144


@dataclass(frozen=True)
class Hourly:
    """Base of the records whose tensors all have the axes [B streams, T hours, ...]."""

    @classmethod
    def _combine(cls, items: Sequence[Self], join: Callable[[list[Tensor]], Tensor]) -> Self:
        combined: dict[str, Any] = {}
        for field in fields(items[0]):
            values = [getattr(item, field.name) for item in items]
            if isinstance(values[0], Hourly):
                combined[field.name] = Hourly._combine(values, join)
            elif values[0] is not None:
                combined[field.name] = join(values)
        return replace(items[0], **combined)

    @classmethod
    def concatenate(cls, items: Sequence[Self]) -> Self:
        """Join records along the hour axis."""
        if len(items) == 1:
            return items[0]
        return cls._combine(items, lambda tensors: torch.cat(tensors, dim=1))

    @classmethod
    def stack(cls, items: Sequence[Self]) -> Self:
        """Join records along the stream axis."""
        return cls._combine(items, torch.cat)

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """Apply `function` to every tensor."""
        return self._combine([self], lambda tensors: function(tensors[0]))

    def hours(self, start: int | None, stop: int | None) -> Self:
        """Slice the hour axis."""
        return self.map(lambda tensor: tensor[:, start:stop])

    def take(self, rows: Tensor) -> Self:
        """Pick hours by index or by mask."""
        return self.map(lambda tensor: tensor[:, rows])

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move to a device."""
        return self.map(lambda tensor: tensor.to(*args, **kwargs))


@dataclass(frozen=True)
class Stream(Hourly):
    """B streams of T consecutive hours from N counters.

    Attributes:
        counts: [B, T, N] pedestrians. A masked entry is set to 0, whatever it held.
        mask: [B, T, N] true where there is a reading.
        covariates: [B, T, P] in the order of `COVARIATES`.
        time: [B, T] the start of each hour, in seconds since 1970 UTC.
        week_hour: [B, T] the local hour of the week, from 0 (Monday 00:00) to 167.
    """

    counts: Tensor
    mask: Tensor
    covariates: Tensor
    time: Tensor
    week_hour: Tensor

    def __post_init__(self) -> None:
        # Done once here, so that no detector can come to depend on a masked value.
        object.__setattr__(self, "counts", self.counts.masked_fill(~self.mask, 0))

    @property
    def n_streams(self) -> int:
        return self.time.shape[0]

    @property
    def n_hours(self) -> int:
        return self.time.shape[1]

    def chunks(self, hours: int) -> list[Self]:
        """Cut the stream into consecutive pieces of at most `hours`."""
        if self.n_hours <= hours:
            return [self]
        return [self.hours(start, start + hours) for start in range(0, self.n_hours, hours)]

    @cached_property
    def slot(self) -> Tensor:
        """[B, T] the hour of the week for seasonal profiles: a holiday counts as a Sunday."""
        holiday = self.covariates[..., COVARIATES.index("holiday")] > 0
        return torch.where(holiday, _SUNDAY + self.week_hour % 24, self.week_hour)
