"""How busy each street is: a Gaussian process on the logs of the counted streets' mean flows."""

from collections.abc import Collection

import numpy as np
from scipy import linalg, optimize

from pedtwin.flows.predictors import Predictors

# Of each part of the covariance. Sixty streets cannot support many parts, so most start small.
_USUAL_SIZES = {"district": 0.3, "nearby": 0.4, "stroke": 0.3, "own": 0.3}
_SMALL_SIZE = 0.12
_SIZE_PRIOR_SD = 0.9  # in logs
# Without them, a step of the search can reach a covariance that has no inverse.
_SIZE_LIMITS = np.log([1e-3, 20])
_MEAN_VARIANCE = 4.0  # the variance of the city's own level


class Levels:
    """Fits how much each kind of likeness counts, by the marginal likelihood under a weak prior.

    Args:
        streets: [N] distinct counted streets.
        flows: [N] their mean hourly flows.
        without: Kinds of likeness to leave out.
    """

    def __init__(
        self,
        predictors: Predictors,
        streets: np.ndarray,
        flows: np.ndarray,
        without: Collection[str] = (),
    ) -> None:
        self.predictors, self.streets = predictors, streets
        logs = np.log1p(flows)
        self.centre, self.logs = logs.mean(), logs - logs.mean()
        parts = predictors.likeness(streets, streets)
        kinds = [kind for kind in parts if kind not in without]
        stack = np.stack([*(parts[kind] for kind in kinds), np.eye(len(streets))])
        start = np.log([_USUAL_SIZES.get(kind, _SMALL_SIZE) for kind in (*kinds, "own")])
        limits = optimize.Bounds(*_SIZE_LIMITS)
        best = optimize.minimize(self._loss, start, (stack, start), jac=True, bounds=limits)
        *variances, self.nugget = np.exp(2 * best.x)
        self.variances = dict(zip(kinds, variances, strict=True))
        self._precision = linalg.inv(np.tensordot(np.exp(2 * best.x), stack, 1) + _MEAN_VARIANCE)

    def predict(self, streets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the median flow of each of `streets`, and the standard error of its logarithm."""
        across = self.prior(streets, self.streets)
        weights = across @ self._precision
        diagonals = self.predictors.variances()
        variance = sum(size * diagonals[kind][streets] for kind, size in self.variances.items())
        variance = variance + _MEAN_VARIANCE + self.nugget - (weights * across).sum(axis=1)
        return np.expm1(self.centre + weights @ self.logs).clip(min=0), np.sqrt(variance)

    def left_out_errors(self) -> np.ndarray:
        """Return [N] each counted street's error, were it left out, in standard errors."""
        return self._precision @ self.logs / np.sqrt(self._precision.diagonal())

    def prior(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the covariance of those streets' log flows, less the nugget."""
        parts = self.predictors.likeness(rows, columns)
        return (
            np.sum([size * parts[kind] for kind, size in self.variances.items()], 0)
            + _MEAN_VARIANCE
        )

    def posterior(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return what the counted streets leave of that covariance."""
        known = self.prior(rows, self.streets) @ self._precision @ self.prior(self.streets, columns)
        return self.prior(rows, columns) - known

    def _loss(
        self, sizes: np.ndarray, stack: np.ndarray, usual: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return minus the log posterior of the log `sizes`, and its gradient."""
        variances = np.exp(2 * sizes)
        prior_z = (sizes - usual) / _SIZE_PRIOR_SD
        covariance = np.tensordot(variances, stack, 1) + _MEAN_VARIANCE
        precision = linalg.inv(covariance)
        weights = precision @ self.logs
        value = self.logs @ weights + np.linalg.slogdet(covariance)[1] + prior_z @ prior_z
        slope = variances * np.tensordot(stack, precision - np.outer(weights, weights))
        return value / 2, slope + prior_z / _SIZE_PRIOR_SD
