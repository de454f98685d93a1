"""Splits one daily series into its normal, its passing ups and downs, and given changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky_banded, lapack

from pedtwin._core.robust import filled, running_median
from pedtwin.auditing.noise import Noise

_ROUGHNESS = 0.08  # of a fault's size, by which it varies from day to day
_ODD = 2.0  # standard deviations, beyond which a day weighs less


@dataclass(frozen=True)
class Change:
    """The days from `start` up to `stop`, which are off by `size` from the normal.

    Attributes:
        is_break: It is a part of the normal. It runs to the series' end, and its size is against
            the days before it.
        ramp: The days that it takes to reach its size.
    """

    start: int
    stop: int
    is_break: bool = False
    ramp: int = 1
    size: float = 0.0
    strength: float = 0.0

    @property
    def days(self) -> int:
        return self.stop - self.start


class Smoother:
    """The generalised least squares fit to [D] `values` of any of K `changes`."""

    def __init__(self, values: np.ndarray, changes: Sequence[Change], noise: Noise) -> None:
        days = len(values)
        self.is_break = np.array([change.is_break for change in changes], bool)
        self.columns = np.zeros((days, len(changes) + 1), order="F")
        for column, change in enumerate(changes):
            progress = np.arange(1, change.days + 1) / change.ramp
            self.columns[change.start : change.stop, column] = np.minimum(progress, 1)
        self.columns[:, -1] = filled(values)
        weight = _weights(values, changes, noise)

        # The unknowns are each day's normal and wander in turn, so their precision has two bands.
        bands = np.zeros((3, 2 * days), order="F")
        drift_precision, shock_precision = 1 / noise.drift, 1 / noise.shocks
        drift_precision[0] = 1e-3
        shock_precision[0] = 1 / noise.wander[0]
        bands[0, 0::2] = weight + drift_precision + np.append(drift_precision[1:], 0)
        bands[0, 1::2] = (
            weight + shock_precision + noise.memory**2 * np.append(shock_precision[1:], 0)
        )
        bands[1, 0::2] = weight
        bands[2, 0:-2:2] = -drift_precision[1:]
        bands[2, 1:-2:2] = -noise.memory * shock_precision[1:]
        self._root = cholesky_banded(bands, lower=True, check_finite=False)
        weighted = weight[:, None] * self.columns
        # Half of the solution gives the moments. Only `without` needs the rest, for one column.
        both = np.repeat(weighted.T, 2, axis=1).T
        self._halfway = lapack.dtbtrs(self._root, both, uplo="L", overwrite_b=True)[0]
        self._moments = weighted.T @ self.columns - self._halfway.T @ self._halfway
        self._ridged = self._moments + 1e-3 * np.eye(len(self._moments))

    def sizes(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the size of each of the changes `kept`, and its standard error."""
        covariance = np.linalg.inv(self._ridged[kept[:, None], kept])
        return covariance @ self._moments[kept, -1], np.sqrt(covariance.diagonal())

    def gain(self, kept: np.ndarray) -> float:
        """Return the nats that the changes `kept` explain."""
        return float(self.sizes(kept)[0] @ self._moments[kept, -1] / 2)

    def without(self, kept: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Return [D] the drifting normal with its passing ups and downs.

        Of the changes `kept`, it follows the breaks and passes over the faults. Changes with
        the same number in `shared` get one size.
        """
        sizes = np.zeros(self.columns.shape[1])
        groups = (shared[:, None] == np.unique(shared)).astype(float)
        moments = groups.T @ self._moments[kept][:, kept] @ groups + 1e-3 * np.eye(groups.shape[1])
        sizes[kept] = groups @ np.linalg.solve(moments, groups.T @ self._moments[kept, -1])
        steps = self.columns[:, :-1] @ (sizes[:-1] * self.is_break)
        rest = np.append(-sizes[:-1], 1)
        parts = lapack.dtbtrs(self._root, self._halfway @ rest, uplo="L", trans="T")[0]
        return parts[0::2] + parts[1::2] + steps


def _weights(values: np.ndarray, changes: Sequence[Change], noise: Noise) -> np.ndarray:
    """Return [D] one over each day's variance, with less for odd days and for those of faults."""
    present = ~np.isnan(values)
    nearby = running_median(values, 3)
    variance = noise.white.copy()
    errors = filled(abs(values - nearby))
    for change in changes:
        start, stop = change.start, change.stop
        inside = values[start:stop][present[start:stop]]
        if change.is_break or change.ramp > 1 or not len(inside):
            continue
        level = np.sort(inside)[len(inside) // 2]
        beside = nearby[max(start - 4, 0)]
        if np.isnan(beside) or start < 4:
            beside = nearby[min(stop + 3, len(values) - 1)]
        variance[start:stop] += filled((_ROUGHNESS * (level - beside)) ** 2)
        # A brief fault is odd among the days round it, but not among its own.
        errors[start:stop] = np.minimum(errors[start:stop], filled(abs(values[start:stop] - level)))
    return present / np.maximum(variance, (errors / _ODD) ** 2)
