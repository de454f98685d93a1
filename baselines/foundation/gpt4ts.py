"""GPT4TS."""

import re
from collections.abc import Sequence
from functools import partial

from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from baselines.foundation.weights import PretrainedWeights, Tensors
from baselines.layers import require_multiple, window_normalised
from baselines.reconstruction.base import Reconstructor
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


class _FrozenLanguageModel(Reconstructor):
    """Only the LayerNorms, the positions and the output layer learn."""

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


class Gpt4Ts(_FrozenLanguageModel):
    """GPT-2, with its attention and feed-forward weights frozen, reconstructs the counts.

    Zhou, Niu, Wang, Sun and Jin, "One Fits All: Power General Time Series Analysis by Pretrained
    LM", NeurIPS 2023; the anomaly-detection variant.

    Args:
        weights: A path, or `hf://OWNER/REPOSITORY/FILE`. `width` must be that of the file.
        segment: Hours within which each counter is standardised.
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
