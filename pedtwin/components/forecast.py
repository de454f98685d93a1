"""Predictive distributions of counts, and of real values."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from pedtwin.data.stream import Hourly, Stream


@dataclass(frozen=True)
class Forecast(Hourly, ABC):
    """A distribution for every entry of `mean` [B, T, N], in pedestrians.

    `log_prob` is for training. The other methods are for evaluation, and return float64 on the CPU.
    """

    mean: Tensor

    @abstractmethod
    def log_prob(self, counts: Tensor) -> Tensor:
        """Return the log-probability of each count."""

    @abstractmethod
    def cdf(self, counts: Tensor) -> Tensor:
        """Return the probability of at most `counts`."""

    @abstractmethod
    def quantile(self, level: float) -> Tensor:
        """Return the smallest count whose `cdf` reaches `level`."""

    @abstractmethod
    def crps(self, counts: Tensor) -> Tensor:
        """Return the continuous ranked probability score of each count, in pedestrians."""


@dataclass(frozen=True)
class NegativeBinomial(Forecast):
    """Counts with variance mean + mean² / size. `size` has the shape of `mean`."""

    size: Tensor

    def log_prob(self, counts: Tensor) -> Tensor:
        logits = self.mean.log() - self.size.log()
        law = torch.distributions.NegativeBinomial(self.size, logits=logits, validate_args=False)
        return law.log_prob(counts)

    def cdf(self, counts: Tensor) -> Tensor:
        return torch.as_tensor(
            stats.nbinom.cdf(_float64(counts), *self._size_and_p()), device="cpu"
        )

    def quantile(self, level: float) -> Tensor:
        return torch.as_tensor(stats.nbinom.ppf(level, *self._size_and_p()), device="cpu")

    def crps(self, counts: Tensor) -> Tensor:
        # CRPS = E|X − y| − E|X − X′| / 2.
        y, mean, (size, p) = _float64(counts), _float64(self.mean), self._size_and_p()
        below = y * stats.nbinom.cdf(y, size, p) - mean * stats.nbinom.cdf(y - 1, size + 1, p)
        crps = 2 * below + mean - y - _mean_difference(mean, size) / 2
        return torch.as_tensor(crps, device="cpu")

    def _size_and_p(self) -> tuple[np.ndarray, np.ndarray]:
        size = _float64(self.size)
        return size, size / (size + _float64(self.mean))


@dataclass(frozen=True)
class Normal(Forecast):
    """Real values. Their standard deviation `spread` has the shape of `mean`."""

    spread: Tensor

    def log_prob(self, counts: Tensor) -> Tensor:
        law = torch.distributions.Normal(self.mean, self.spread, validate_args=False)
        return law.log_prob(counts)

    def cdf(self, counts: Tensor) -> Tensor:
        return torch.as_tensor(stats.norm.cdf(self._standard(counts)), device="cpu")

    def quantile(self, level: float) -> Tensor:
        values = _float64(self.mean) + stats.norm.ppf(level) * _float64(self.spread)
        return torch.as_tensor(values, device="cpu")

    def crps(self, counts: Tensor) -> Tensor:
        z = self._standard(counts)
        standard = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
        return torch.as_tensor(standard * _float64(self.spread), device="cpu")

    def _standard(self, values: Tensor) -> np.ndarray:
        return (_float64(values) - _float64(self.mean)) / _float64(self.spread)


def likeliest_sizes(mean: Tensor, stream: Stream) -> Tensor:
    """Return [N] the negative binomial size that best fits each counter around `mean` [B, T, N]."""

    def log_likelihood(size: Tensor) -> Tensor:
        law = NegativeBinomial(mean, size.expand_as(mean))
        return (law.log_prob(stream.counts) * stream.mask).sum(dim=(0, 1))

    # A counter with no reading ties everywhere, and so gets the first and widest.
    sizes = torch.logspace(0, 3, 61, device=mean.device)
    return sizes[torch.stack([log_likelihood(size) for size in sizes]).argmax(dim=0)]


def _mean_difference(mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return E|X − X′| for two independent draws.

    The usual hypergeometric form overflows at realistic sizes. The characteristic function gives
    (1/π) ∫ 1 − (1 + c / (1 + u²))^−size du over u > 0, with c = 4 variance / size. In log u that
    integrand is smooth and decays at both ends, so the trapezoid rule is exact to rounding.
    """
    c = 4 * (mean + mean**2 / size) / size
    step, total = 0.2, np.zeros_like(mean)
    for u in np.exp(np.arange(-28, 40, step)):
        total -= u * np.expm1(-size * np.log1p(c / (1 + u * u)))
    return total * step / np.pi


def _float64(tensor: Tensor) -> np.ndarray:
    return tensor.detach().cpu().numpy().astype(np.float64)
