"""How busy each street is: a Gaussian process on the logs of the counted streets' mean flows."""

from collections.abc import Collection

import numpy as np
from scipy import linalg, optimize

from pedtwin.flows.predictors import Predictors

# Of each part of the covariance. Sixty streets cannot support many parts, so most start small.
_USUAL_SIZES = {"district": 0.3, "nearby": 0.4, "stroke": 0.3, "own": 0.3}
_SMALL_SIZE, _SIZE_DOUBT = 0.12, 0.9  # the latter in logs
# Without them, a step of the search can reach a covariance that has no inverse.
_SIZE_LIMITS = np.log([1e-3, 20])
_MEAN_DOUBT = 4.0  # the variance of the city's own level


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
        best = optimize.minimize(self._surprise, start, (stack, start), jac=True, bounds=limits)
        *variances, self.nugget = np.exp(2 * best.x)
        self.variances = dict(zip(kinds, variances, strict=True))
        self._precision = linalg.inv(np.tensordot(np.exp(2 * best.x), stack, 1) + _MEAN_DOUBT)

    def predict(self, streets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the median flow of each of `streets`, and the standard error of its logarithm."""
        across = self.prior(streets, self.streets)
        weights, own = across @ self._precision, self.predictors.own_likeness()
        variance = sum(size * own[kind][streets] for kind, size in self.variances.items())
        variance = variance + _MEAN_DOUBT + self.nugget - (weights * across).sum(axis=1)
        return np.expm1(self.centre + weights @ self.logs).clip(min=0), np.sqrt(variance)

    def left_out_errors(self) -> np.ndarray:
        """Return [N] each counted street's error, were it left out, in standard errors."""
        return self._precision @ self.logs / np.sqrt(self._precision.diagonal())

    def prior(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the covariance of those streets' log flows, less the nugget."""
        parts = self.predictors.likeness(rows, columns)
        return (
            np.sum([size * parts[kind] for kind, size in self.variances.items()], 0) + _MEAN_DOUBT
        )

    def posterior(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return what the counted streets leave of that covariance."""
        known = self.prior(rows, self.streets) @ self._precision @ self.prior(self.streets, columns)
        return self.prior(rows, columns) - known

    def _surprise(
        self, sizes: np.ndarray, stack: np.ndarray, usual: np.ndarray
    ) -> tuple[float, np.ndarray]:
        variances, odd = np.exp(2 * sizes), (sizes - usual) / _SIZE_DOUBT
        covariance = np.tensordot(variances, stack, 1) + _MEAN_DOUBT
        precision = linalg.inv(covariance)
        pull = precision @ self.logs
        value = self.logs @ pull + np.linalg.slogdet(covariance)[1] + odd @ odd
        slope = variances * np.tensordot(stack, precision - np.outer(pull, pull))
        return value / 2, slope + odd / _SIZE_DOUBT
