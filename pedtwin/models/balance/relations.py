"""The steady relations between sensors: each one, given all the others now and a step ago."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from pedtwin.data.stream import WEEK_HOURS

_PRIOR_ROWS = 4  # an hour of the week leaves its hour of the day's mean as its rows outnumber these
_MAX_ROUNDS, _SETTLED = 12, 1.05  # the latter is the ratio of a precision to its last


class TypicalWeek(nn.Module):
    """The mean of D series in each hour of the week. Unlike medians, means keep linear laws."""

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
    """A joint normal law of N sensors' deviations from their typical week, now and a step ago.

    Attributes:
        precision: [2N, 2N] its inverse covariance. Tight relations need its 64 bits.
    """

    precision: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.week = TypicalWeek(2 * n_sensors)
        self.register_buffer("precision", torch.eye(2 * n_sensors, dtype=torch.float64))

    def fit(self, pairs: Tensor, known: Tensor, slot: Tensor, noise: Tensor) -> None:
        """Fit by expectation and maximisation, as gaps filled with means would loosen every law.

        Args:
            pairs, known: [T, 2N] the transformed readings, and then those of the row before.
            noise: [N] the least error of each sensor. No relation is trusted more than that.
        """
        floor = noise.repeat(2).square().diag()
        self.week.fit(pairs, known.double(), slot)
        filled, doubt = pairs.where(known, self.week(slot)), torch.zeros_like(floor)
        for _ in range(_MAX_ROUNDS):
            deviations, before = filled - self.week(slot), self.precision.diagonal().clone()
            covariance = (deviations.T @ deviations + doubt) / len(pairs)
            self.precision.copy_(torch.linalg.inv(covariance + floor))
            if (self.precision.diagonal() / before).log().abs().max() < math.log(_SETTLED):
                break
            deviations, doubt = deviations * known, torch.zeros_like(floor)
            pull = deviations @ self.precision
            for rows, gaps, spread in self._gaps(known):
                deviations[rows[:, None], gaps] = -pull[rows[:, None], gaps] @ spread
                doubt[gaps[:, None], gaps] += len(rows) * spread
            filled = deviations + self.week(slot)
            self.week.fit(filled, torch.ones_like(filled), slot)

    def forward(self, pairs: Tensor, known: Tensor, slot: Tensor) -> Tensor:
        """Return [T, N] each reading's standardised residual given all known ones; 0 if masked."""
        pull = ((pairs - self.week(slot)) * known) @ self.precision
        weight = self.precision.diagonal().repeat(len(pairs), 1)
        correction = torch.zeros_like(pull)
        for rows, gaps, spread in self._gaps(known):  # the Schur complement drops the gaps
            through = spread @ self.precision[gaps]
            correction[rows] = pull[rows[:, None], gaps] @ through
            weight[rows] -= (self.precision[gaps] * through).sum(dim=0)
        residuals = (pull - correction) * known / weight.where(known, 1).sqrt()
        return residuals[:, : pairs.shape[1] // 2]

    def _gaps(self, known: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Yield the rows of each pattern of gaps, its columns, and their covariance."""
        rows = (~known).any(dim=1).nonzero()[:, 0]
        if len(rows):
            patterns, which = known[rows].unique(dim=0, return_inverse=True)
            groups = rows[which.argsort(stable=True)].split(which.bincount().tolist())
            for pattern, own in zip(patterns, groups, strict=True):
                gaps = (~pattern).nonzero()[:, 0]
                yield own, gaps, torch.linalg.inv(self.precision[gaps[:, None], gaps])
