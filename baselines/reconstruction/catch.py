"""CATCH."""

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.layers import (
    require_multiple,
    require_within_window,
    spectral_error,
    window_moments,
)
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Stream, Windows
from pedtwin.plugins import Fraction

_AUXILIARY_WEIGHT, _SPECTRAL_SCORE_WEIGHT = 0.005, 0.05
_TEMPERATURE = 0.07


class Catch(WindowDetector):
    """Cuts the spectrum into bands, within which counters attend through a learned binary mask.

    Wu et al., "CATCH: Channel-Aware Multivariate Time Series Anomaly Detection via Frequency
    Patching", ICLR 2025. The mask has its own, slower optimiser, as published. Departures from the
    authors' code: the mask is not sampled outside training, it does not leak, and both rates fall
    linearly.

    Args:
        band, band_stride: In frequency bins.
        head_width: Features of a band in each of the two heads.
        normalise: Standardise each counter within the window, as published. That hides an offset.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 48,
        band: PositiveInt = 16,
        band_stride: PositiveInt = 8,
        width: PositiveInt = 32,
        head_width: PositiveInt = 16,
        heads: PositiveInt = 2,
        layers: PositiveInt = 1,
        feed_forward: PositiveInt = 32,
        dropout: Fraction = 0.0,
        normalise: bool = True,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 6,
        learning_rate: PositiveFloat = 0.002,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        require_multiple(width, heads, "heads")
        require_within_window("band", band, window)
        self.automatic_optimization = False
        self.band, self.band_stride, self.normalise = band, band_stride, normalise
        self.mask_logits = nn.Linear(2 * band, site.n_sensors, bias=False)
        nn.init.zeros_(self.mask_logits.weight)
        self.embed, self.project = nn.Linear(2 * band, width), nn.Linear(width, head_width)
        self.layers = nn.ModuleList(
            _Layer(width, heads, feed_forward, dropout) for _ in range(layers)
        )
        bands = (window - band) // band_stride + 1
        self.real, self.imaginary = (_Head(bands, head_width, window) for _ in range(2))
        self.to_hours = nn.Linear(2 * window, window)

    def channel_mask(self, bands: Tensor) -> Tensor:
        """Return [..., N, N] who may attend to whom, given `bands` [..., N, 2 band]."""
        logits = self.mask_logits(bands)
        if self.training:
            # A hard Gumbel-softmax over (ℓ, −ℓ): the two draws differ by logistic noise.
            soft = (2 * logits + torch.rand_like(logits).logit(1e-7)).sigmoid()
            mask = (soft > 0.5).to(soft) + (soft - soft.detach())
        else:
            mask = (logits >= 0).to(logits)
        return mask.masked_fill(torch.eye(mask.shape[-1], device=mask.device).bool(), 1)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return the reconstruction of `values` [M, L, N], and the frequency and mask losses."""
        mean, deviation = window_moments(values) if self.normalise else (0.0, 1.0)
        spectrum = torch.fft.fft(((values - mean) / deviation).mT)
        parts = [p.unfold(-1, self.band, self.band_stride) for p in (spectrum.real, spectrum.imag)]
        bands = torch.cat(parts, dim=-1).transpose(1, 2)
        mask, hidden, clustering = self.channel_mask(bands), self.embed(bands), []
        for layer in self.layers:
            hidden, term = layer(hidden, mask)
            clustering.append(term)
        features = self.project(hidden).transpose(1, 2)
        predicted = torch.complex(self.real(features), self.imaginary(features))
        signal = torch.fft.ifft(predicted)
        output = self.to_hours(torch.cat([signal.real, signal.imag], dim=-1)).mT
        auxiliary = (predicted - spectrum).abs().mean() + torch.stack(clustering).mean()
        return output * deviation + mean, auxiliary

    def loss(self, window: Window) -> Tensor:
        output, auxiliary = self(window.values)
        return window.mean((output - window.values).square()) + _AUXILIARY_WEIGHT * auxiliary

    def estimate(self, window: Window) -> Tensor:
        return self(window.values)[0][:, -1]

    def errors(self, window: Window) -> Tensor:
        residuals = (self(window.values)[0] - window.values) * window.mask
        return residuals[:, -1].square() + _SPECTRAL_SCORE_WEIGHT * spectral_error(residuals)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        rest = [p for p in self.parameters() if p is not self.mask_logits.weight]
        return [
            torch.optim.Adam(rest, self.learning_rate),
            torch.optim.Adam(self.mask_logits.parameters(), self.learning_rate / 10),
        ]

    def training_step(self, batch: Stream, batch_idx: int) -> None:
        loss, optimizers = self.loss(self.as_window(batch)), self.optimizers()
        assert isinstance(optimizers, list)
        self.manual_backward(loss)
        batches = int(self.trainer.num_training_batches)
        # The last batch steps too, or a resumed run would lose the mask's pending gradient.
        due = (batch_idx + 1) % max(1, min(batches // 10, 100)) == 0 or batch_idx + 1 == batches
        decay = 1 - (self.current_epoch + batch_idx / batches) / (self.trainer.max_epochs or 1)
        for optimizer in optimizers if due else optimizers[:1]:
            optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * decay
            optimizer.step()
            optimizer.zero_grad()
        self.log("train/loss", loss, on_step=False, on_epoch=True, batch_size=batch.n_streams)


class _Layer(nn.Module):
    """A pre-norm Transformer layer over the counters of each band."""

    def __init__(self, width: int, heads: int, feed_forward: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Sequential(nn.Linear(width, width), nn.Dropout(dropout))
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, feed_forward),
            nn.GELU(),
            nn.Dropout(dropout),
            nn.Linear(feed_forward, width),
        )

    def forward(self, hidden: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """Return the next `hidden` [M, bands, N, width], and the clustering loss of `mask`."""
        projected = self.project(hidden).unflatten(-1, (3, self.heads, -1))
        query, key, value = projected.permute(3, 0, 1, 4, 2, 5)
        logits, allowed = query / query.shape[-1] ** 0.5 @ key.mT, mask[:, :, None]
        # Multiplying by the mask, where −∞ would also do, lets a gradient reach its generator.
        largest = logits.detach().masked_fill(allowed == 0, -torch.inf).amax(-1, keepdim=True)
        weights = (logits - largest).clamp(-60, 5).exp() * allowed
        attended = (weights @ value) / weights.sum(dim=-1, keepdim=True)
        hidden = hidden + self.merge(attended.transpose(2, 3).flatten(start_dim=3))
        return hidden + self.feed_forward(hidden), self._clustering(query, key, mask)

    def _clustering(self, query: Tensor, key: Tensor, mask: Tensor) -> Tensor:
        query, key = (nn.functional.normalize(x, dim=-1).transpose(2, 3) for x in (query, key))
        affinity = (query.flatten(3) @ key.flatten(3).mT / (self.heads * _TEMPERATURE)).exp()
        kept = (affinity * mask).sum(dim=-1) / affinity.sum(dim=-1)
        density = (mask.sum(dim=-1) - 1).mean() / max(1, mask.shape[-1] - 1)
        return 0.5 * density - kept.log().mean()


class _Head(nn.Module):
    """Maps [M, N, bands, width] to one part of the spectrum, [M, N, L]."""

    def __init__(self, bands: int, width: int, hours: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(width, width), nn.Linear(bands * width, hours)
        self.steps = nn.ModuleList(nn.Linear(bands * width, bands * width) for _ in range(3))

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first(features).flatten(start_dim=2)
        for step in self.steps:
            hidden = hidden + step(hidden).relu()
        return self.last(hidden)
