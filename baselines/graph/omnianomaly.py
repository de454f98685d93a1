"""OmniAnomaly."""

import torch
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.distributions import MultivariateNormal, Normal

from baselines.layers import perceptron
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Windows

_MIN_DEVIATION = 1e-4


class OmniAnomaly(WindowDetector):
    """A recurrent VAE with linked latents, planar flows and a state-space prior.

    Su et al., "Robust Anomaly Detection for Multivariate Time Series through Stochastic Recurrent
    Neural Network", KDD 2019. It trains on the publication's whole objective, part of which the
    authors' code omits. The score is the negative log-likelihood of the last hour. Departure:
    scoring takes the posterior's mean in place of a sample, so that it is repeatable.

    Args:
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True
    prior_factor: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 12,
        width: PositiveInt = 64,
        latent: PositiveInt = 3,
        flows: NonNegativeInt = 6,
        batch_size: PositiveInt = 50,
        stride: PositiveInt = 2,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        self.latent = latent
        self.encoder = _Recurrent(site.n_sensors, width)
        self.posterior = nn.Linear(width + latent, 2 * latent)
        self.planar_flows = nn.ModuleList(PlanarFlow(latent) for _ in range(flows))
        self.decoder = nn.Sequential(
            _Recurrent(latent, width), nn.Linear(width, 2 * site.n_sensors)
        )
        # A random walk of unit steps, seen through unit noise.
        time = torch.arange(1.0, window + 1)
        covariance = torch.minimum(time, time[:, None]) + torch.eye(window)
        self.register_buffer("prior_factor", torch.linalg.cholesky(covariance), persistent=False)

    def infer(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return latents [M, L, latent] for `values` [M, L, N], and [M] their log q."""
        z, path = values.new_zeros(len(values), self.latent), []
        log_q = values.new_zeros(len(values))
        for encoded in self.encoder(values).unbind(1):
            law = _gaussian(self.posterior(torch.cat([encoded, z], dim=-1)))
            z = law.rsample() if self.training else law.mean
            log_q = log_q + law.log_prob(z).sum(dim=-1)
            path.append(z)
        latents = torch.stack(path, dim=1)
        for flow in self.planar_flows:
            latents, log_determinant = flow(latents)
            log_q = log_q - log_determinant.sum(dim=1)
        return latents, log_q

    def log_prior(self, latents: Tensor) -> Tensor:
        """Return [M] log p of `latents` [M, L, latent]."""
        mean = torch.zeros_like(self.prior_factor[0])
        law = MultivariateNormal(mean, scale_tril=self.prior_factor, validate_args=False)
        return law.log_prob(latents.mT).sum(dim=1)

    def loss(self, window: Window) -> Tensor:
        """The negative evidence lower bound, for each entry of the window."""
        latents, log_q = self.infer(window.values)
        log_likelihood = _gaussian(self.decoder(latents)).log_prob(window.values) * window.mask
        bound = log_likelihood.sum() + (self.log_prior(latents) - log_q).sum()
        return -bound / window.values.numel()

    def estimate(self, window: Window) -> Tensor:
        return _gaussian(self.decoder(self.infer(window.values)[0])[:, -1]).mean

    def errors(self, window: Window) -> Tensor:
        decoded = self.decoder(self.infer(window.values)[0])[:, -1]
        return -_gaussian(decoded).log_prob(window.values[:, -1])


class PlanarFlow(nn.Module):
    """z + û tanh(w·z + b), with û held where that can be inverted."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.w, self.u = (nn.Parameter(torch.randn(size) / size**0.5) for _ in range(2))
        self.b = nn.Parameter(torch.zeros(()))

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return the image of `z` [..., size], and [...] the log-determinant of the Jacobian."""
        overlap = self.w @ self.u
        u = self.u + (nn.functional.softplus(overlap) - 1 - overlap) * self.w / (self.w @ self.w)
        bend = (z @ self.w + self.b).tanh()
        return z + bend[..., None] * u, ((1 - bend.square()) * (u @ self.w)).log1p()


class _Recurrent(nn.Module):
    """A GRU, then two dense layers."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.gru = nn.GRU(inputs, width, batch_first=True)
        self.dense = perceptron([width] * 3)

    def forward(self, sequence: Tensor) -> Tensor:
        return self.dense(self.gru(sequence)[0]).relu()


def _gaussian(parameters: Tensor) -> Normal:
    mean, deviation = parameters.chunk(2, dim=-1)
    return Normal(mean, nn.functional.softplus(deviation) + _MIN_DEVIATION, validate_args=False)
