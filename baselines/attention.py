"""Parts of the Transformers that several methods build on."""

import torch
from torch import Tensor, nn

_BARE_FEED_FORWARD = 16


def sinusoids(count: int, width: int) -> Tensor:
    """Return [count, width] interleaved sines and cosines of the positions."""
    angles = torch.arange(count)[:, None] * 10_000 ** (-torch.arange(0, width, 2) / width)
    return torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(start_dim=1)[:, :width]


def summed_sinusoids(count: int, width: int) -> Tensor:
    """Return [count, width] the positions of TranAD and DTAAD: a sine plus a cosine."""
    angles = torch.arange(count)[:, None] * 10_000 ** (-torch.arange(width) / width)
    return angles.sin() + angles.cos()


def divergence(first: Tensor, second: Tensor) -> Tensor:
    """Return the symmetric KL divergence between the rows of two attention maps."""
    return ((first - second) * ((first + 1e-4) / (second + 1e-4)).log()).sum(dim=-1)


class TokenEmbedding(nn.Module):
    """Maps [M, tokens, inputs] to [M, tokens, width] by a circular convolution, with positions."""

    positions: Tensor

    def __init__(self, tokens: int, inputs: int, width: int, dropout: float = 0.0) -> None:
        super().__init__()
        # A kernel of three, as a matrix product: much faster on short sequences.
        self.convolve = nn.Linear(3 * inputs, width, bias=False)
        self.register_buffer("positions", sinusoids(tokens, width), persistent=False)
        self.dropout = nn.Dropout(dropout)

    def forward(self, values: Tensor) -> Tensor:
        neighbours = torch.cat([values.roll(1, dims=1), values, values.roll(-1, dims=1)], dim=-1)
        return self.dropout(self.convolve(neighbours) + self.positions)


class BareLayer(nn.Module):
    """Residual self-attention, cross-attention if it `decodes`, and feed-forward; no LayerNorm."""

    def __init__(self, width: int, heads: int, dropout: float, decodes: bool = False) -> None:
        super().__init__()
        self.attentions = nn.ModuleList(
            nn.MultiheadAttention(width, heads, dropout, batch_first=True)
            for _ in range(1 + decodes)
        )
        self.feed_forward = nn.Sequential(
            nn.Linear(width, _BARE_FEED_FORWARD),
            nn.LeakyReLU(),
            nn.Dropout(dropout),
            nn.Linear(_BARE_FEED_FORWARD, width),
        )
        self.dropout = nn.Dropout(dropout)

    def forward(self, hidden: Tensor, *memory: Tensor) -> Tensor:
        for attention, source in zip(self.attentions, (hidden, *memory), strict=True):
            hidden = hidden + self.dropout(attention(hidden, source, source, need_weights=False)[0])
        return hidden + self.dropout(self.feed_forward(hidden))
