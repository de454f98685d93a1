"""GPT4TS."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.foundation.weights import PretrainedWeights, Tensors
from baselines.layers import require_multiple, window_moments, window_normalised
from baselines.windowed import Reconstructor, Window
from pedtwin.data import Site, Stream, Windows
from pedtwin.errors import ConfigError

_ADVICE = (
    "add model.weights=hf://openai-community/gpt2/model.safetensors or the path of that file, "
    "or use model=gpt4ts_scratch"
)
_HEAD_WIDTH, _POSITIONS = 64, 1024
_RENAMED = {
    "ln_1.": "norm1.",
    "ln_2.": "norm2.",
    "attn.c_attn.": "self_attn.in_proj_",
    "attn.c_proj.": "self_attn.out_proj.",
    "mlp.c_fc.": "linear1.",
    "mlp.c_proj.": "linear2.",
}


class Gpt2(nn.Module):
    """The first `layers` blocks of GPT-2, on embeddings [M, L, width]."""

    def __init__(self, width: int, layers: int, dropout: float) -> None:
        super().__init__()
        require_multiple(width, _HEAD_WIDTH, "features in a head")
        gelu = partial(nn.functional.gelu, approximate="tanh")
        self.wpe = nn.Embedding(_POSITIONS, width)
        nn.init.normal_(self.wpe.weight, std=0.02)
        self.dropout = nn.Dropout(dropout)
        self.h = nn.ModuleList(
            nn.TransformerEncoderLayer(
                width, width // _HEAD_WIDTH, 4 * width, dropout, gelu, 1e-5, True, norm_first=True
            )
            for _ in range(layers)
        )
        for block in self.h:
            block.register_module("dropout", nn.Identity())  # GPT-2 has none inside its MLP
        self.ln_f = nn.LayerNorm(width)

    def forward(self, tokens: Tensor) -> Tensor:
        hours = tokens.shape[1]
        hidden = self.dropout(tokens + self.wpe.weight[:hours])
        future = nn.Transformer.generate_square_subsequent_mask(hours, tokens.device)
        for block in self.h:
            hidden = block(hidden, future, is_causal=True)
        return self.ln_f(hidden)

    def last(self, tokens: Tensor) -> Tensor:
        """Return [M, width] the last position of `forward` with no dropout, for less work.

        The final block needs every position's keys and values, but nothing else of them.
        """
        hidden = tokens + self.wpe.weight[: tokens.shape[1]]
        for block in self.h:
            hidden = _through(block, hidden, only_last=block is self.h[-1])
        return self.ln_f(hidden[:, -1])

    def translate(self, tensors: Tensors) -> Tensors:
        """Rename a Hugging Face file's tensors. It stores each matrix as input × output."""
        ours = {}
        for key, tensor in tensors.items():
            key = key.removeprefix("transformer.")
            block = re.match(r"h\.(\d+)\.", key)
            unused = re.fullmatch(r"(wte|lm_head)\.weight|h\.\d+\.attn\.(masked_)?bias", key)
            if unused or (block and int(block[1]) >= len(self.h)):
                continue
            for theirs, name in _RENAMED.items():
                key = key.replace(theirs, name)
            ours[key] = tensor.T if block and tensor.dim() == 2 else tensor
        return ours


def _through(block: Any, hidden: Tensor, only_last: bool) -> Tensor:
    """Apply one block to `hidden` [M, L, width]; with `only_last`, return [M, 1, width]."""
    attention = block.self_attn
    projected = _linear(block.norm1(hidden), attention.in_proj_weight, attention.in_proj_bias)
    query, key, value = projected.unflatten(-1, (3, -1, _HEAD_WIDTH)).permute(2, 0, 3, 1, 4)
    if only_last:
        hidden, query = hidden[:, -1:], query[:, :, -1:]
    heads = nn.functional.scaled_dot_product_attention(query, key, value, is_causal=not only_last)
    hidden = hidden + _linear(heads.transpose(1, 2).flatten(2), *attention.out_proj.parameters())
    inner = block.activation(_linear(block.norm2(hidden), *block.linear1.parameters()))
    return hidden + _linear(inner, *block.linear2.parameters())


def _linear(inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """The same as `linear` on `inputs` [M, L, features], and quicker on some CPUs."""
    # Dilation changes nothing in a 1 × 1 convolution, but makes PyTorch hand it to oneDNN, which
    # uses AVX-512 on AMD's processors where the BLAS does not.
    image = inputs.flatten(end_dim=1)[None, None].permute(0, 3, 1, 2)
    result = nn.functional.conv2d(image, weight[..., None, None], bias, dilation=2)
    return result.permute(0, 2, 3, 1).reshape(*inputs.shape[:2], -1)


class _FrozenLanguageModel(Reconstructor):
    """Only the LayerNorms, the positions and the output layer learn."""

    windows_at_once = 32

    def __init__(
        self, site: Site, backbone: Gpt2, segment: int, windows: Windows, learning_rate: float
    ) -> None:
        super().__init__(site, windows, learning_rate)
        self.width, self.segment = backbone.wpe.embedding_dim, segment
        require_multiple(windows.hours, segment, "hours in a segment", "window")
        if site.n_sensors > self.width or windows.hours > _POSITIONS:
            raise ConfigError(
                f"GPT-2 takes up to {self.width} counters and {_POSITIONS} hours; "
                "raise model.width, or lower model.window"
            )
        self.backbone, self.head = backbone, nn.Linear(self.width, site.n_sensors)
        for name, parameter in backbone.named_parameters():
            parameter.requires_grad = any(part in name for part in ("norm", "ln_f", "wpe"))

    def forward(self, values: Tensor) -> Tensor:
        def rebuild(segments: Tensor) -> Tensor:
            tokens = segments.reshape(values.shape)
            padded = nn.functional.pad(tokens, (0, self.width - values.shape[-1]))
            return self.head(self.backbone(padded)).view(segments.shape)

        segments = values.reshape(-1, self.segment, values.shape[-1])
        return window_normalised(rebuild, segments).reshape(values.shape)

    def errors(self, window: Window) -> Tensor:
        segments = window.values.reshape(-1, self.segment, self.site.n_sensors)
        mean, deviation = window_moments(segments)
        tokens = ((segments - mean) / deviation).reshape(window.values.shape)
        padded = nn.functional.pad(tokens, (0, self.width - tokens.shape[-1]))
        last_deviation = deviation.view(len(tokens), -1, tokens.shape[-1])[:, -1]
        return ((self.head(self.backbone.last(padded)) - tokens[:, -1]) * last_deviation).square()


class Gpt4Ts(_FrozenLanguageModel):
    """GPT-2, with its attention and feed-forward weights frozen, reconstructs the counts.

    Zhou, Niu, Wang, Sun and Jin, "One Fits All: Power General Time Series Analysis by Pretrained
    LM", NeurIPS 2023; the anomaly-detection variant.

    Args:
        weights: A path, or `hf://OWNER/REPOSITORY/FILE`. `width` must be that of the file.
        segment: Hours within which each counter is standardised.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        weights: str | None = None,
        window: PositiveInt = 100,
        segment: PositiveInt = 25,
        width: PositiveInt = 768,
        layers: PositiveInt = 6,
        batch_size: PositiveInt = 32,
        stride: PositiveInt = 1,
        learning_rate: PositiveFloat = 0.0001,
    ) -> None:
        windows = Windows(window, batch_size, stride)
        super().__init__(site, Gpt2(width, layers, 0.1), segment, windows, learning_rate)
        self.weights = PretrainedWeights(weights, _ADVICE)

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.weights.load_into(self.backbone, self.backbone.translate)
        super().fit_statistics(train)


class Gpt4TsScratch(_FrozenLanguageModel):
    """GPT4TS's architecture on a frozen random backbone: an ablation of Zhou et al., NeurIPS 2023.

    Args:
        width: By default the smallest that holds the counters.
        stride: Training hours for each window of an epoch; 1 trains on them all.
    """

    def __init__(
        self,
        site: Site,
        *,
        window: PositiveInt = 50,
        segment: PositiveInt = 25,
        width: PositiveInt | None = None,
        layers: PositiveInt = 2,
        batch_size: PositiveInt = 16,
        stride: PositiveInt = 4,
        learning_rate: PositiveFloat = 0.003,
    ) -> None:
        backbone = Gpt2(width or site.n_sensors + -site.n_sensors % _HEAD_WIDTH, layers, 0.0)
        windows = Windows(window, batch_size, stride)
        super().__init__(site, backbone, segment, windows, learning_rate)
