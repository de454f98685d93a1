"""The metrics as torchmetrics classes. They give tensors, so an undefined value is NaN here."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from pedtwin.components.forecast import Forecast
from pedtwin.metrics import delays, fidelity
from pedtwin.metrics.alarms import affiliation, point_adjusted_f1
from pedtwin.metrics.pate import pate
from pedtwin.metrics.vus import vus


class _Collecting(Metric):
    """Keeps rows of numbers, for a `measure` that needs them all. It is given the `options`."""

    measure: ClassVar[Callable[..., Any]]
    full_state_update = False
    rows: list[Tensor]

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options = options
        self.add_state("rows", [], dist_reduce_fx="cat")

    def compute(self) -> Tensor | dict[str, Tensor]:
        result = type(self).measure(*self._arguments(), **self.options)
        if result is None or isinstance(result, float):
            return self._tensor(result)
        return {name: self._tensor(value) for name, value in asdict(result).items()}

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(dim_zero_cat(self.rows).cpu().numpy().T) if len(self.rows) else ([], [])

    def _tensor(self, value: float | None) -> Tensor:
        return torch.tensor(np.nan if value is None else value, dtype=torch.float64, device="cpu")


class _Series(_Collecting):
    def update(self, preds: Tensor, target: Tensor) -> None:
        """Append [T] scores or alarms, and their labels. Updates must come in order of time."""
        self.rows.append(torch.stack([target, preds.detach()], dim=1))


class VusMetric(_Series):
    """`vus`: gives `pr` and `roc`."""

    measure = vus


class PateMetric(_Series):
    """`pate`."""

    measure = pate


class AffiliationMetric(_Series):
    """`affiliation`: gives `precision`, `recall` and `f1`."""

    measure = affiliation


class PointAdjustedF1Metric(_Series):
    """`point_adjusted_f1`."""

    measure = point_adjusted_f1


class DelayMetric(_Collecting):
    """`summarise_delays`: gives the fields of `DelaySummary`."""

    measure = delays.summarise_delays

    def update(self, alarms: Tensor, clean_alarms: Tensor | None = None) -> None:
        """Add episodes' `alarms` [episodes, H]. With `clean_alarms`, delays are attributable."""
        counted = alarms.bool() if clean_alarms is None else alarms.bool() & ~clean_alarms.bool()
        hours = delays.delay(counted.cpu().numpy())
        self.rows.append(torch.tensor(hours, dtype=torch.float32, device=alarms.device))

    def _arguments(self) -> tuple[Any, ...]:
        return (dim_zero_cat(self.rows).cpu().numpy() if len(self.rows) else np.zeros(0),)


class KlMetric(_Collecting):
    """`kl`. Its bins depend on all counts, so it keeps every forecast."""

    measure = fidelity.kl

    def update(self, forecast: Forecast, counts: Tensor, mask: Tensor) -> None:
        self._law = type(forecast)
        parameters = [getattr(forecast, field.name).detach() for field in fields(forecast)]
        self.rows.append(torch.stack([counts, mask, *parameters], dim=-1).flatten(end_dim=1))

    def compute(self) -> Tensor | dict[str, Tensor]:
        return super().compute() if len(self.rows) else self._tensor(None)

    def _arguments(self) -> tuple[Any, ...]:
        counts, mask, *parameters = dim_zero_cat(self.rows)[None].unbind(-1)
        return self._law(*parameters), counts, mask.bool()


class _MeanOverReadings(_Collecting):
    """Keeps each batch's mean and number of readings, which combine correctly across processes.

    Not every device has 64 bits, so a mean is kept as two numbers of 32.
    """

    def update(self, forecast: Forecast, counts: Tensor, mask: Tensor) -> None:
        if (mean := type(self).measure(forecast, counts, mask, **self.options)) is not None:
            rounded = float(np.float32(mean))
            row = [[rounded, mean - rounded, int(mask.sum())]]
            self.rows.append(torch.tensor(row, dtype=torch.float32, device=counts.device))

    def compute(self) -> Tensor:
        rows = dim_zero_cat(self.rows).cpu() if len(self.rows) else torch.zeros(0, 3)
        rounded, rest, readings = rows.double().T
        return (rounded + rest) @ readings / readings.sum()


class MaeMetric(_MeanOverReadings):
    """`mae`."""

    measure = fidelity.mae


class CrpsMetric(_MeanOverReadings):
    """`crps`."""

    measure = fidelity.crps


class CoverageMetric(_MeanOverReadings):
    """`coverage`."""

    measure = fidelity.coverage
