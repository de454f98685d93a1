"""DCdetector."""

from collections.abc import Iterator
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.attention import TokenEmbedding, divergence
from baselines.layers import require_multiple, window_moments
from baselines.windowed import Window, WindowDetector
from pedtwin.data import Site, Stream, Windows
from pedtwin.detector import Ability, Scores, State

_SHARPNESS = 50


class DcDetector(WindowDetector):
    """Compares attention between patches with attention within them. Nothing is reconstructed.

    Yang, Zhang, Zhou, Wen and Sun, "DCdetector: Dual Attention Contrastive Representation Learning
    for Time Series Anomaly Detection", KDD 2023. As in the authors' code, the in-patch view is a
    plain reshape. The loss is always zero, though its gradient is not, so there is no early stop.

    Args:
        direction: `discrepancy` scores the divergence of the views, as the publication does.
            `softmax` is the authors' code, which runs the other way, as a logarithm.
        normalise: Standardise each counter within the window, as published. That hides an offset.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    abilities = frozenset({Ability.GRADIENTS})

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 48,
        patches: Annotated[list[PositiveInt], Field(min_length=1)] = [4, 6],  # noqa: B006
        width: PositiveInt = 16,
        layers: PositiveInt = 3,
        direction: Literal["discrepancy", "softmax"] = "discrepancy",
        normalise: bool = True,
        epochs: PositiveInt = 3,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 2,
        learning_rate: PositiveFloat = 0.0001,
    ) -> None:
        super().__init__(site, Windows(window, batch_size, stride), learning_rate)
        for patch in patches:
            require_multiple(window, patch, "hours in a patch", "window")
        self.patches, self.direction, self.normalise = tuple(patches), direction, normalise
        self.fixed_epochs = epochs
        self.between = nn.ModuleList(TokenEmbedding(window // p, p, width) for p in patches)
        self.within = nn.ModuleList(TokenEmbedding(p, window // p, width) for p in patches)
        self.projections = nn.ModuleList(nn.Linear(width, 2 * width) for _ in range(layers))

    def views(self, window: Window) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the patch-wise and in-patch maps, both [M, L, L], of each patch size and layer."""
        values, hours = window.values, self.window_hours
        if self.normalise:
            mean, deviation = window_moments(values)
            values = (values - mean) / deviation
        reporting = window.mask[:, -1] | ~window.mask[:, -1].any(dim=-1, keepdim=True)
        shares = (reporting / reporting.sum(dim=-1, keepdim=True))[:, None]

        def attention(tokens: Tensor, project: nn.Module) -> Tensor:
            query, key = project(tokens).chunk(2, dim=-1)
            weights = (query @ key.mT / query.shape[-1] ** 0.5).softmax(dim=-1)
            mean = shares @ weights.view(len(values), values.shape[-1], -1)
            return mean.view(len(values), *weights.shape[1:])

        for patch, between, within in zip(self.patches, self.between, self.within, strict=True):
            count = hours // patch
            coarse = between(values.mT.reshape(-1, count, patch))
            fine = within(values.mT.reshape(-1, patch, count))
            for project in self.projections:
                blocks = attention(coarse, project).repeat_interleave(patch, dim=1)
                tiles = attention(fine, project).repeat(1, count, count) / count
                yield blocks.repeat_interleave(patch, dim=2), tiles

    def loss(self, window: Window) -> Tensor:
        terms = [
            divergence(tiles, blocks.detach()) - divergence(blocks, tiles.detach())
            for blocks, tiles in self.views(window)
        ]
        return torch.stack(terms).mean()

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        scores, state = self.slide(self._last_hour, stream, state)
        return Scores(scores), state

    def _last_hour(self, window: Window) -> Tensor:
        total = torch.stack([divergence(*pair) for pair in self.views(window)]).sum(dim=0)
        if self.direction == "softmax":
            total = (-_SHARPNESS * total).log_softmax(dim=1)
        return total[:, -1]
