"""The steady relations between sensors: each one, given all the others now and a step ago."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from pedtwin.data.stream import WEEK_HOURS

# The mean of an hour of the week is shrunk to that of its hour of the day, as if by so many rows.
_PRIOR_ROWS = 4
_MAX_ROUNDS = 12
_CONVERGED = 1.05  # the fit ends when no precision changes by more than this factor


class TypicalWeek(nn.Module):
    """The mean of D series in each hour of the week. Medians would break linear relations."""

    means: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("means", torch.zeros(WEEK_HOURS, size, dtype=torch.float64))

    def fit(self, values: Tensor, weights: Tensor, slot: Tensor) -> None:
        """Fit on `values` [T, D], with their `weights` [T, D], in the hours `slot` [T]."""
        # Weights of about 1 on average, so that the prior is in rows.
        weights = weights / (weights.sum(dim=0) / (weights > 0).sum(dim=0)).nan_to_num(1)
        totals, rows = (
            torch.zeros_like(self.means).index_add(0, slot, x) for x in (values * weights, weights)
        )
        overall = totals.sum(dim=0) / rows.sum(dim=0).clamp(min=1e-9)
        day_totals, day_rows = (x.unflatten(0, (7, 24)).sum(dim=0) for x in (totals, rows))
        daily = ((day_totals + _PRIOR_ROWS * overall) / (day_rows + _PRIOR_ROWS)).repeat(7, 1)
        self.means.copy_((totals + _PRIOR_ROWS * daily) / (rows + _PRIOR_ROWS))

    def forward(self, slot: Tensor) -> Tensor:
        return self.means[slot]


class Relations(nn.Module):
    """A joint normal of N sensors' deviations from their typical week, now and a step ago.

    Attributes:
        precision: [2N, 2N] its inverse covariance. Tight relations need its 64 bits.
    """

    precision: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.week = TypicalWeek(2 * n_sensors)
        self.register_buffer("precision", torch.eye(2 * n_sensors, dtype=torch.float64))

    def fit(self, pairs: Tensor, known: Tensor, slot: Tensor, noise: Tensor) -> None:
        """Fit by expectation-maximisation, as gaps filled with means would weaken the relations.

        Args:
            pairs, known: [T, 2N] the transformed readings, and then those of the row before.
            noise: [N] the least error of each sensor. No relation is trusted more than that.
        """
        floor = noise.repeat(2).square().diag()
        self.week.fit(pairs, known.double(), slot)
        filled, gap_covariance = pairs.where(known, self.week(slot)), torch.zeros_like(floor)
        for _ in range(_MAX_ROUNDS):
            deviations, before = filled - self.week(slot), self.precision.diagonal().clone()
            covariance = (deviations.T @ deviations + gap_covariance) / len(pairs)
            self.precision.copy_(torch.linalg.inv(covariance + floor))
            if (self.precision.diagonal() / before).log().abs().max() < math.log(_CONVERGED):
                break
            # The expectation step: each gap's mean and covariance, given the row's other readings.
            deviations, gap_covariance = deviations * known, torch.zeros_like(floor)
            weighted = deviations @ self.precision
            for rows, gaps, conditional in self._gaps(known):
                deviations[rows[:, None], gaps] = -weighted[rows[:, None], gaps] @ conditional
                gap_covariance[gaps[:, None], gaps] += len(rows) * conditional
            filled = deviations + self.week(slot)
            self.week.fit(filled, torch.ones_like(filled), slot)

    def forward(self, pairs: Tensor, known: Tensor, slot: Tensor) -> Tensor:
        """Return [T, N] each reading's standardised residual given all known ones; 0 if masked."""
        weighted = ((pairs - self.week(slot)) * known) @ self.precision
        weight = self.precision.diagonal().repeat(len(pairs), 1)
        correction = torch.zeros_like(weighted)
        for rows, gaps, conditional in self._gaps(known):  # the Schur complement drops the gaps
            slopes = conditional @ self.precision[gaps]
            correction[rows] = weighted[rows[:, None], gaps] @ slopes
            weight[rows] -= (self.precision[gaps] * slopes).sum(dim=0)
        residuals = (weighted - correction) * known / weight.where(known, 1).sqrt()
        return residuals[:, : pairs.shape[1] // 2]

    def _gaps(self, known: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Yield each pattern of gaps: its rows, its columns, and their conditional covariance."""
        rows = (~known).any(dim=1).nonzero()[:, 0]
        if len(rows):
            patterns, which = known[rows].unique(dim=0, return_inverse=True)
            groups = rows[which.argsort(stable=True)].split(which.bincount().tolist())
            for pattern, of_pattern in zip(patterns, groups, strict=True):
                gaps = (~pattern).nonzero()[:, 0]
                yield of_pattern, gaps, torch.linalg.inv(self.precision[gaps[:, None], gaps])
