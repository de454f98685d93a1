"""A STAR-style adapter on DADA."""

import math
from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.attention import sinusoids
from baselines.foundation.dada_network import (
    ADVICE,
    DadaNetwork,
    Size,
    as_hours,
    imbalance,
    top_softmax,
)
from baselines.foundation.dada_pretraining import pretraining_loss
from baselines.foundation.weights import PretrainedWeights
from baselines.layers import perceptron, spectral_error
from baselines.windowed import Window, WindowDetector
from pedtwin.data import COVARIATES, Site, Stream, Windows

_STATE_WIDTH, _ROUTED, _CHOSEN, _ALWAYS = 32, 25, 7, 3
_TEMPERATURE, _SPECTRAL_WEIGHT, _SPECTRAL_HOURS = 0.07, 0.05, 32


class _Adapted(WindowDetector):
    """Calendar states steer a low-rank update of the backbone's decoder."""

    windows_at_once = 8

    def __init__(
        self, site: Site, size: Size, alpha: float, windows: Windows, learning_rate: float
    ) -> None:
        super().__init__(site, windows, learning_rate)
        self.backbone = DadaNetwork(size)
        self.states = _StateEncoder(size.patch)
        self.summarise = perceptron([size.width, _STATE_WIDTH, _STATE_WIDTH])
        self.adapters = nn.ModuleList(_Adapter(layer, alpha) for layer in self._decoder()[1::2])

    def decode(self, encoded: Tensor, tokens: Tensor) -> Tensor:
        """Run the adapted decoder on [..., M, N, patches, width], given [M, patches, 32] states."""
        hidden = encoded
        for layer, adapter in zip(self._decoder()[1::2], self.adapters, strict=True):
            hidden = nn.functional.gelu(hidden)
            hidden = layer(hidden) + adapter(hidden, tokens[:, None])
        return hidden

    def agreement(self, values: Tensor, tokens: Tensor) -> Tensor:
        """Return [M, patches, patches] cosines between the readings' patches and the states'."""
        readings = self.summarise(self.backbone.embed(values).mean(dim=1))
        return torch.cosine_similarity(readings[:, :, None], tokens[:, None], dim=-1)

    def loss(self, window: Window) -> Tensor:
        tokens, balance = self.states(window.covariates)
        masks = self.backbone.masks
        pair = int(torch.randint(len(masks) // 2, ())) if self.training else 0
        with torch.no_grad():
            encoded = self.backbone.encode(window.values, masks[pair :: len(masks) // 2], None)[0]
        output = as_hours(self.decode(encoded, tokens)).mean(dim=0)
        matches = (self.agreement(window.values, tokens) / _TEMPERATURE).log_softmax(dim=-1)
        contrastive = -matches.diagonal(dim1=1, dim2=2).mean()
        return window.mean((output - window.values).square()) + balance + contrastive

    def errors(self, window: Window) -> Tensor:
        last = math.ceil(_SPECTRAL_HOURS / self.backbone.patch)
        tokens = self.states(window.covariates)[0]
        output = self.backbone.reconstructions(
            window.values, last, lambda encoded: self.decode(encoded, tokens[:, -last:])
        ).mean(dim=0)
        recent = window.hours(-output.shape[1], None)
        residuals = (output - recent.values) * recent.mask
        errors = residuals[:, -1].square() + _SPECTRAL_WEIGHT * spectral_error(residuals)
        return errors * (-self.agreement(window.values, tokens)[:, -1, -1:]).exp()

    def _decoder(self) -> list[nn.Linear]:
        return list(self.backbone.decoder.get_submodule("net").children())  # type: ignore[arg-type]


class Star(_Adapted):
    """Trains the adapter on the city, over DADA's frozen weights.

    After Cheng et al., "STAR: Boosting Time Series Foundation Models for Anomaly Detection through
    State-aware Adapter", arXiv 2510.16014, 2025. Counts have no state variables, so these are the
    hour, weekday and holiday flag. The state memory and the pooling are our reading of it, the
    adapters sit on the decoder, and exp(−cosine) takes the place of a softmax over the whole test.

    Args:
        weights: DADA's: a path, or `hf://OWNER/REPOSITORY/FILE`. The sizes must be the file's.
        alpha: The strength of the update; 0 leaves the backbone as it is.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        weights: str | None = None,
        window: PositiveInt = 100,
        patch: PositiveInt = 5,
        width: PositiveInt = 64,
        blocks: PositiveInt = 10,
        mask_pairs: PositiveInt = 5,
        alpha: NonNegativeFloat = 64.0,
        batch_size: PositiveInt = 8,
        stride: PositiveInt = 10,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        size = Size(window, patch, width, blocks, mask_pairs)
        super().__init__(site, size, alpha, Windows(window, batch_size, stride), learning_rate)
        self.weights = PretrainedWeights(weights, ADVICE.format(scratch="star_scratch"))
        self.backbone.requires_grad_(False)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.backbone.load(self.weights)
        super().fit_statistics(train)

    def loss(self, window: Window) -> Tensor:
        self.backbone.eval()
        return super().loss(window)


class StarScratch(_Adapted):
    """The adapter of `Star`, over a DADA backbone that is first pretrained on the city.

    It is not the published model (Cheng et al., 2025).

    Args:
        backbone_epochs: After these the backbone is frozen, and the adapter trains.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 24,
        patch: PositiveInt = 6,
        width: PositiveInt = 8,
        blocks: PositiveInt = 1,
        mask_pairs: PositiveInt = 2,
        alpha: NonNegativeFloat = 8.0,
        backbone_epochs: PositiveInt = 3,
        batch_size: PositiveInt = 8,
        stride: PositiveInt = 10,
        learning_rate: PositiveFloat = 0.005,
    ) -> None:
        size = Size(window, patch, width, blocks, mask_pairs)
        super().__init__(site, size, alpha, Windows(window, batch_size, stride), learning_rate)
        self.backbone_epochs = backbone_epochs

    def loss(self, window: Window) -> Tensor:
        pretraining = self.training and self.current_epoch < self.backbone_epochs
        self.backbone.train(pretraining).requires_grad_(pretraining)
        if pretraining:
            return pretraining_loss(self.backbone, window, self.global_step)
        return super().loss(window)


def calendar_states(covariates: Tensor) -> Tensor:
    """Return [..., 3] integers: the local hour, the weekday, and the holiday flag."""

    def column(name: str) -> Tensor:
        return covariates[..., COVARIATES.index(name)]

    def phase(name: str, period: int) -> Tensor:
        angle = torch.atan2(column(f"{name}_sin"), column(f"{name}_cos"))
        return (angle * period / (2 * math.pi)).round() % period

    return torch.stack([phase("hour", 24), phase("weekday", 7), column("holiday")], dim=-1).long()


class _StateEncoder(nn.Module):
    """Routes the code of each state into a learned memory, and gives a token for each patch."""

    codes: Tensor

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.patch = patch
        self.register_buffer("codes", sinusoids(24, _STATE_WIDTH // 2), persistent=False)
        self.router = nn.Linear(_STATE_WIDTH, _ROUTED)
        self.memory = nn.Parameter(torch.randn(_ROUTED + _ALWAYS, _STATE_WIDTH))
        self.per_patch = nn.Linear(patch * _STATE_WIDTH, _STATE_WIDTH)
        self.pool = perceptron([_STATE_WIDTH] * 3)

    def forward(self, covariates: Tensor) -> tuple[Tensor, Tensor]:
        """Return [M, patches, 32] from `covariates` [M, L, P], and the balance loss."""
        values = self.codes[calendar_states(covariates)]
        codes = torch.cat([values, self.codes[: values.shape[2]].expand_as(values)], dim=-1)
        weights = top_softmax(self.router(codes), _CHOSEN)
        recalled = weights @ self.memory[:_ROUTED] + self.memory[_ROUTED:].mean(dim=0)
        patches = recalled.transpose(1, 2).unflatten(2, (-1, self.patch)).flatten(start_dim=3)
        return self.pool(self.per_patch(patches).mean(dim=1)), imbalance(weights.sum(dim=(0, 1, 2)))


class _Adapter(nn.Module):
    """The update to one linear layer: frozen random factors around a core that the state sets."""

    down: Tensor
    up: Tensor

    def __init__(self, layer: nn.Linear, alpha: float) -> None:
        super().__init__()
        inputs, outputs = layer.in_features, layer.out_features
        self.rank = rank = inputs // 2
        self.strength = alpha / rank
        self.register_buffer("down", torch.randn(inputs, rank) / inputs**0.5)
        self.register_buffer("up", torch.randn(rank, outputs) / rank)
        self.core, self.gain = (
            nn.Linear(_STATE_WIDTH, rank * rank),
            nn.Linear(_STATE_WIDTH, outputs),
        )
        self.selectors = perceptron([_STATE_WIDTH, _STATE_WIDTH, 2 * (rank + 1)])
        for parameter in self.gain.parameters():
            nn.init.zeros_(parameter)  # so that training starts from the backbone

    def forward(self, hidden: Tensor, tokens: Tensor) -> Tensor:
        selectors = self.selectors(tokens).unflatten(-1, (2, -1))
        before, after = ((selectors[..., 1:] - selectors[..., :1]) / 0.001).sigmoid().unbind(-2)
        core = self.core(tokens[:, 0]).unflatten(-1, (self.rank, self.rank))
        low = torch.einsum("...mnpr,mprs->...mnps", hidden @ self.down * before, core) * after
        return self.strength * (low @ self.up) * self.gain(tokens)
