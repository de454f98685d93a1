"""Spreads the counted streets' hours over all streets."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from pedtwin.figures.carrying import conformal_reach
from pedtwin.flows.levels import Levels
from pedtwin.flows.predictors import Predictors

SHAPE_NUGGET = 0.5
"""The variance of the part of a street's hourly shape that it shares with no other street."""

_SHAPE_KINDS = "nearby", "stroke", "shared walks", "places", "routes"
_COMMON_SHAPE = 10.0


class Estimator:
    """A street's flow is its level times an hourly shape, which similar streets share.

    Args:
        streets: [N] distinct counted streets.
        hours: [T, N] their flows, with no gap.
        without: Kinds of likeness to leave out.
    """

    def __init__(
        self,
        predictors: Predictors,
        streets: np.ndarray,
        hours: np.ndarray,
        without: Collection[str] = (),
    ) -> None:
        self.predictors = predictors
        self.streets = streets
        self.hours = hours
        self.without = without

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.predictors, self.streets, self.hours.mean(axis=0), self.without)

    def means(self, streets: np.ndarray) -> np.ndarray:
        """Return [3, streets] the mean flow, and the ends of its interval, as if uncounted."""
        flow, error = self.levels.predict(streets)
        reach = error * conformal_reach(self.levels.left_out_errors())
        return np.expm1(np.log1p(flow) + np.stack([np.zeros_like(error), -reach, reach])).clip(
            min=0
        )

    def hourly(self, streets: np.ndarray) -> np.ndarray:
        """Return [T, streets] flows, as if uncounted."""
        known = self.shape_likeness(self.streets, self.streets)
        known += SHAPE_NUGGET * np.eye(len(known))
        weights = np.linalg.solve(known, self.shape_likeness(self.streets, streets))
        roots = np.sqrt(self.hours / self.hours.mean(axis=0).clip(min=1e-9))
        shapes = (roots @ weights).clip(min=0) ** 2
        return shapes / shapes.mean(axis=0).clip(min=1e-9) * self.levels.predict(streets)[0]

    def shape_likeness(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the covariance of those streets' hourly shapes."""
        return self._shared(self.predictors.likeness(rows, columns))

    def shape_variances(self) -> np.ndarray:
        """Return [S] the diagonal of that."""
        return self._shared(self.predictors.variances())

    def _shared(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        kept = [parts[kind] for kind in _SHAPE_KINDS if kind not in self.without]
        return np.mean(kept, axis=0) + _COMMON_SHAPE
