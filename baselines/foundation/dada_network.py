"""DADA's network. Its modules carry the names of the authors' checkpoint."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from baselines.foundation.weights import PretrainedWeights, Tensors
from baselines.layers import require_multiple

_CHOSEN_BOTTLENECKS = 3
ADVICE = (
    "get DADA/pytorch_model.bin from github.com/decisionintelligence/DADA and add "
    "model.weights=FILE, or use model={scratch}"
)


@dataclass(frozen=True)
class Size:
    """The published network has `Size(100, 5, 64, 10, 5)`; its other widths follow from `width`."""

    window: int
    patch: int
    width: int
    blocks: int
    mask_pairs: int


class DadaNetwork(nn.Module):
    """Encodes masked copies of one counter's window, and routes each through three bottlenecks."""

    masks: Tensor

    def __init__(self, size: Size) -> None:
        super().__init__()
        require_multiple(size.window, size.patch, "hours in a patch", "window")
        require_multiple(size.width, 4, "parts in the narrowest bottleneck")
        self.patch, width, tokens = size.patch, size.width, size.window // size.patch
        self.input_embed = nn.Linear(size.patch, width)
        blocks = [_Block(width, width) for _ in range(size.blocks)] + [_Block(width, 4 * width)]
        self.encoder = _named(feature_extractor=_named(net=nn.Sequential(*blocks)))
        self.dropout = nn.Dropout(0.1)
        narrow = [width * quarters // 4 for quarters in (1, 2, 4, 8, 12, 16)]
        self.adaptive_bottleneck = _Bottlenecks(tokens, 4 * width, narrow)
        self.decoder, self.adv_decoder = (_decoder(4 * width, size.patch) for _ in range(2))
        # One seeded set serves every window, where the authors draw anew at each call.
        drawn = (
            torch.rand(size.mask_pairs, tokens, generator=torch.Generator().manual_seed(0)) < 0.5
        )
        self.register_buffer("masks", torch.cat([drawn, ~drawn]), persistent=False)

    def load(self, weights: PretrainedWeights) -> None:
        """Take the authors' weights, as either DADA's or STAR's repository names them."""

        def translate(tensors: Tensors) -> Tensors:
            return {key.removeprefix("model."): tensor for key, tensor in tensors.items()}

        weights.load_into(self, translate)

    def embed(self, values: Tensor) -> Tensor:
        """Return [M, N, patches, width] from `values` [M, L, N]."""
        return self.input_embed(values.mT.unflatten(-1, (-1, self.patch)))

    def encode(self, values: Tensor, masks: Tensor, last: int | None) -> tuple[Tensor, Tensor]:
        """Return [copies, M, N, patches, 4 width] for the decoders, and the balance loss.

        Args:
            masks: [copies, patches], true where a patch is hidden.
            last: How many of the final patches are wanted; all if None.
        """
        copies = self.embed(values) * ~masks[:, None, None, :, None]
        # Patches on the last axis of an image, with channels last: much the fastest on a CPU.
        image = copies.flatten(end_dim=2)[:, None].permute(0, 3, 1, 2)
        encoded = self.dropout(self.encoder(image)[:, :, 0].mT)
        mixed, balance = self.adaptive_bottleneck(encoded, last)
        return mixed.unflatten(0, copies.shape[:3]), balance

    def reconstructions(
        self, values: Tensor, last: int | None, decode: Callable[[Tensor], Tensor] | None = None
    ) -> Tensor:
        """Return [copies, M, hours, N]: the `last` patches, rebuilt under each stored mask."""
        return as_hours((decode or self.decoder)(self.encode(values, self.masks, last)[0]))


def as_hours(patches: Tensor) -> Tensor:
    """Return [..., hours, N] from [..., N, patches, patch]."""
    return patches.flatten(start_dim=-2).mT


def imbalance(usage: Tensor) -> Tensor:
    """Return the squared coefficient of variation of the experts' `usage`."""
    return usage.var() / (usage.mean().square() + 1e-10)


def top_softmax(logits: Tensor, count: int) -> Tensor:
    """Return a softmax over the `count` largest of the last axis, and zero for the others."""
    top = logits.topk(count)
    return torch.zeros_like(logits).scatter(-1, top.indices, top.values.softmax(dim=-1))


def _named(**modules: nn.Module) -> nn.Sequential:
    return nn.Sequential(OrderedDict(modules))


def _decoder(width: int, patch: int) -> nn.Sequential:
    sizes = (width, 2 * width), (2 * width, 2 * width), (2 * width, patch)
    layers = (layer for pair in sizes for layer in (nn.GELU(), nn.Linear(*pair)))
    return _named(net=nn.Sequential(*layers))


class _RowConvolution(nn.Conv1d):
    """A Conv1d over [M, channels, 1, patches]."""

    def forward(self, image: Tensor) -> Tensor:
        padding = (0, self.kernel_size[0] // 2)
        return nn.functional.conv2d(image, self.weight[:, :, None], self.bias, padding=padding)


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv1 = _named(gelu=nn.GELU(), conv=_RowConvolution(inputs, outputs, 3))
        self.conv2 = _named(gelu=nn.GELU(), conv=_RowConvolution(outputs, outputs, 3))
        self.projector = nn.Identity() if inputs == outputs else _RowConvolution(inputs, outputs, 1)

    def forward(self, image: Tensor) -> Tensor:
        return self.conv2(self.conv1(image)) + self.projector(image)


class _Bottlenecks(nn.Module):
    mean: Tensor
    std: Tensor

    def __init__(self, tokens: int, width: int, narrow: Sequence[int]) -> None:
        super().__init__()
        self.bottlenecks = nn.ModuleList(
            _named(
                net=nn.Sequential(
                    *(nn.Linear(width, size), nn.GELU(), nn.Linear(size, size), nn.GELU()),
                    *(nn.Dropout(0.1), nn.Linear(size, width)),
                )
            )
            for size in narrow
        )
        self.w_gate, self.w_noise = (
            nn.Parameter(0.01 * torch.randn(tokens * width, len(narrow))) for _ in range(2)
        )
        self.register_buffer("mean", torch.zeros(1))
        self.register_buffer("std", torch.ones(1))

    def route(self, encoded: Tensor) -> tuple[Tensor, Tensor]:
        """Return [M, bottlenecks] weights for `encoded` [M, patches, width], and a balance loss."""
        flat = encoded.flatten(start_dim=1)
        clean = flat @ self.w_gate
        if not self.training:
            return top_softmax(clean, _CHOSEN_BOTTLENECKS), clean.new_zeros(())
        spread = nn.functional.softplus(flat @ self.w_noise) + 0.01
        noisy = clean + spread * torch.randn_like(clean)
        weights = top_softmax(noisy, _CHOSEN_BOTTLENECKS)
        # The load is the chance of being chosen under a new draw of one's own noise.
        weakest, runner_up = noisy.topk(_CHOSEN_BOTTLENECKS + 1).values[:, -2:].split(1, dim=1)
        margin = (clean - torch.where(noisy >= weakest, runner_up, weakest)) / spread
        load = torch.special.ndtr((margin - self.mean) / self.std)
        return weights, 0.01 * (imbalance(weights.sum(dim=0)) + imbalance(load.sum(dim=0)))

    def forward(self, encoded: Tensor, last: int | None) -> tuple[Tensor, Tensor]:
        weights, balance = self.route(encoded)
        wanted = mixed = encoded[:, -(last or 0) :].contiguous()
        for weight, bottleneck in zip(weights.T, self.bottlenecks, strict=True):
            mixed = mixed + weight[:, None, None] * bottleneck(wanted)
        return mixed, balance
