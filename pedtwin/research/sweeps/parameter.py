"""A parameter of a W&B sweep file."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pedtwin._core.options import Settings

Trial = dict[str, Any]
"""A value for every parameter."""


class Parameter(Settings):
    """One axis of the search. Every kind is a map from [0, 1) to its values."""

    value: Any = None
    values: list[Any] = Field([], min_length=1)
    min: int | float | None = None
    max: int | float | None = None
    distribution: (
        Literal["constant", "categorical", "uniform", "int_uniform", "log_uniform_values"] | None
    ) = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.model_fields_set - {"distribution"} not in ({"value"}, {"values"}, {"min", "max"}):
            raise ValueError("give a value, a list of values, or both min and max")
        if self.distribution == "log_uniform_values" and (self.min or 0) <= 0:
            raise ValueError("a logarithmic range needs a positive min")
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("its min is above its max; swap them")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.min or 0, self.max or 0

    @property
    def choices(self) -> Sequence[Any] | None:
        """All the values; None for a continuous range."""
        if self.min is None or self.max is None:
            return self.values or [self.value]
        whole = isinstance(self.min, int) and isinstance(self.max, int)
        if self.distribution == "int_uniform" or (whole and self.distribution is None):
            return range(int(self.min), int(self.max) + 1)
        return None

    def at(self, position: float) -> Any:
        if choices := self.choices:
            return choices[int(position * len(choices))]
        low, high = self.bounds
        if self.distribution == "log_uniform_values":
            return self.rounded(low * (high / low) ** position)
        return self.rounded(low + (high - low) * position)

    @staticmethod
    def rounded(value: float) -> float:
        """Keep four digits, since a trial's values name its folder."""
        return float(f"{value:.4g}")
