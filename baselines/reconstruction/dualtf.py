"""DualTF."""

from collections.abc import Sequence
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.attention import TokenEmbedding, divergence
from baselines.layers import require_multiple, require_within_window
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Stream, Windows


class DualTf(WindowDetector):
    """Two Anomaly Transformers: one for the window, one for the spectra of the windows within it.

    Nam et al., "Breaking the Time-Frequency Granularity Discrepancy in Time-Series Anomaly
    Detection", WWW 2024. Departures: only the last hour and the last inner window are scored, and
    the range that scales each branch is frozen on validation.

    Args:
        inner: Hours of an inner window: the dominant period.
        minimax_weight: Of the divergence between attention and its prior, in the loss.
        sharpness: Of the softmax over tokens that weights the error by that divergence.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    unit_range = True
    score_range: Tensor

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 32,
        inner: Annotated[int, Field(ge=2)] = 24,
        width: PositiveInt = 32,
        heads: PositiveInt = 2,
        layers: PositiveInt = 2,
        minimax_weight: NonNegativeFloat = 5.0,
        sharpness: NonNegativeFloat = 50.0,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 6,
        learning_rate: PositiveFloat = 0.002,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        require_multiple(width, heads, "heads")
        require_within_window("inner", inner, window)
        self.inner, self.minimax_weight, self.sharpness = inner, minimax_weight, sharpness
        self.in_time, self.in_frequency = (
            AnomalyTransformer(tokens, site.n_sensors, width, heads, layers)
            for tokens in (window, (window - inner + 1) * (inner // 2))
        )
        self.register_buffer("score_range", torch.ones(2))

    def spectra(self, window: Window) -> Window:
        """Return the bins of every inner window as tokens, masked where its last hour is."""
        bins = self.inner // 2
        amplitudes = torch.fft.rfft(window.values.unfold(1, self.inner, 1)).abs()[..., :bins]
        mask = window.mask[:, self.inner - 1 :].repeat_interleave(bins, dim=1)
        return Window(amplitudes.mT.flatten(1, 2) / self.inner, mask, window.covariates)

    def loss(self, window: Window) -> Tensor:
        losses = []
        for branch, tokens in self._branches(window):
            errors, maps = branch(tokens.values)
            game = [divergence(p, s.detach()) - divergence(s, p.detach()) for s, p in maps]
            losses.append(2 * tokens.mean(errors) + self.minimax_weight * torch.stack(game).mean())
        return torch.stack(losses).sum()

    def branch_scores(self, window: Window) -> Tensor:
        """Return [M, 2 + N]: the score in time, that in frequency, and each counter's error."""
        weighted, last_errors = [], []
        for branch, tokens in self._branches(window):
            errors, maps = branch(tokens.values)
            total = torch.stack([divergence(*pair).mean(dim=1) for pair in maps]).sum(dim=0)
            mean = (errors * tokens.mask).sum(dim=-1) / tokens.mask.sum(dim=-1).clamp(min=1)
            # In 32 bits most of these weights would be zero, and only the CPU is sure to have 64.
            weighted.append((-self.sharpness * total.cpu().double()).softmax(dim=1) * mean.cpu())
            last_errors.append(errors[:, -1].cpu())
        in_frequency = (2 * weighted[1][:, -(self.inner // 2) :].norm(dim=1)).expm1()
        return torch.column_stack([weighted[0][:, -1], in_frequency, last_errors[0]])

    def judge(self, window: Window) -> tuple[Tensor, Tensor]:
        # Subtracting each branch's minimum would change no order, and would round away digits.
        scores = self.branch_scores(window)
        return (scores[:, :2] / self.score_range.cpu()).sum(dim=1), scores[:, 2:]

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        scores = self.slide(self.branch_scores, *self.warm_up(validation))[0][0, :, :2]
        self.score_range.copy_((scores.amax(dim=0) - scores.amin(dim=0)).clamp(min=1e-30))

    def _branches(self, window: Window) -> list[tuple[nn.Module, Window]]:
        return [(self.in_time, window), (self.in_frequency, self.spectra(window))]


class AnomalyTransformer(nn.Module):
    """An encoder whose layers each set a learned Gaussian prior beside their attention."""

    def __init__(self, tokens: int, n_sensors: int, width: int, heads: int, layers: int) -> None:
        super().__init__()
        self.embed = TokenEmbedding(tokens, n_sensors, width)
        self.layers = nn.ModuleList(_Layer(width, heads) for _ in range(layers))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, n_sensors))

    def forward(self, values: Tensor) -> tuple[Tensor, list[tuple[Tensor, Tensor]]]:
        """Return squared errors, and each layer's maps of attention and prior, [M, heads, L, L]."""
        hidden, maps = self.embed(values), []
        for layer in self.layers:
            hidden, attention, prior = layer(hidden)
            maps.append((attention, prior))
        return (self.head(hidden) - values).square(), maps


class _Layer(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.project, self.merge = nn.Linear(width, 3 * width), nn.Linear(width, width)
        self.spread = nn.Linear(width, heads)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, width), nn.GELU(), nn.Linear(width, width)
        )
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))

    def forward(self, hidden: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        query, key, value = (
            self.project(hidden).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        )
        attention = (query / query.shape[-1] ** 0.5 @ key.mT).softmax(dim=-1)
        sigma = 3 ** ((5 * self.spread(hidden)).sigmoid() + 1e-5) - 1
        position = torch.arange(hidden.shape[1], device=hidden.device)
        exponents = (position[:, None] - position).square() * (-0.5 / sigma.mT[..., None] ** 2)
        prior = exponents.clamp(min=-60).softmax(dim=-1)  # denormal numbers are very slow
        hidden = self.norms[0](hidden + self.merge((attention @ value).transpose(1, 2).flatten(2)))
        return self.norms[1](hidden + self.feed_forward(hidden)), attention, prior
