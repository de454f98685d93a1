"""The squared Mahalanobis length of residuals, when some counters are masked."""

import torch
from sklearn.covariance import ledoit_wolf_shrinkage
from torch import Tensor, nn

from pedtwin.components.masked import by_mask_pattern

# Keeps Σ invertible in 32 bits when counters are constant or identical.
_MIN_SHRINKAGE = 0.01
_MIN_READINGS = 24


class Mahalanobis(nn.Module):
    """Holds Σ as each counter's root mean square residual and a shrunken correlation matrix.

    Args:
        floor: The least that a root mean square can be: one pedestrian, for residuals in counts.
    """

    scale: Tensor
    correlation: Tensor
    whitener: Tensor

    def __init__(self, n_sensors: int, floor: float = 1.0) -> None:
        super().__init__()
        self.floor = floor
        self.register_buffer("scale", torch.ones(n_sensors))
        self.register_buffer("correlation", torch.eye(n_sensors))
        self.register_buffer("whitener", torch.eye(n_sensors))

    def fit(self, residuals: Tensor, mask: Tensor, typical_count: Tensor) -> None:
        """Estimate Σ from `residuals` [B, T, N].

        A counter that was dark takes the others' ratio of error to `typical_count` [N].
        """
        mask = mask.flatten(end_dim=1)
        residuals = residuals.flatten(end_dim=1) * mask
        readings = mask.sum(dim=0)
        rms = (residuals.square().sum(dim=0) / readings.clamp(min=1)).sqrt()
        known = readings >= readings.max().clamp(max=_MIN_READINGS)
        typical_count = typical_count.clamp(min=1)
        guess = typical_count * (rms / typical_count)[known].median()
        self.scale.copy_(torch.where(known, rms, guess).clamp(min=self.floor))

        # Zeros stand in for the masked entries. Unlike pairwise estimates, that keeps the matrix
        # positive semi-definite, and it only weakens the correlations of counters with outages.
        unit = residuals / residuals.norm(dim=0).clamp(min=1e-6) * known
        shrinkage = _MIN_SHRINKAGE
        if len(unit) > 1 and unit.any():
            sample = unit.cpu().double().numpy()
            shrinkage = max(shrinkage, ledoit_wolf_shrinkage(sample, assume_centered=True))
        self.correlation.copy_((1 - shrinkage) * unit.T @ unit).fill_diagonal_(1)
        self.whitener.copy_(self._whiten(self.scale.reciprocal().diag(), slice(None)))

    def forward(self, residuals: Tensor, mask: Tensor) -> Tensor:
        """Return [B, T] νᵀΣ⁻¹ν over the observed block of Σ, times N / (number observed).

        The factor keeps the expected value at N whatever the number of outages.
        """
        if mask.all():  # the usual case needs no factorisation
            return (residuals @ self.whitener).square().sum(dim=-1)
        whitened = by_mask_pattern(self._whiten, residuals / self.scale, mask)
        return whitened.square().sum(dim=-1) * mask.shape[-1] / mask.sum(dim=-1).clamp(min=1)

    def contributions(self, residuals: Tensor, mask: Tensor) -> Tensor:
        """Return [B, T, N] how much νᵀΣ⁻¹ν falls when each counter is left out; 0 where masked.

        That is the square of its standardised residual given the other counters' residuals. An
        error in one counter alone gives no other counter more than that one.
        """
        return by_mask_pattern(self._given_the_others, residuals / self.scale, mask).square()

    def _given_the_others(self, residuals: Tensor, observed: Tensor) -> Tensor:
        precision = torch.linalg.inv(self.correlation[observed][:, observed])
        return residuals @ precision / precision.diagonal().sqrt()

    def _whiten(self, residuals: Tensor, observed: Tensor | slice) -> Tensor:
        factor = torch.linalg.cholesky(self.correlation[observed][:, observed])
        return torch.linalg.solve_triangular(factor, residuals.T, upper=False).T
