"""Helpers for tensors with missing entries, and for histories kept in a state."""

from collections.abc import Callable

import torch
from torch import Tensor


def by_mask_pattern(
    function: Callable[[Tensor, Tensor], Tensor], values: Tensor, mask: Tensor
) -> Tensor:
    """Apply linear algebra to the observed counters alone, once for each distinct mask.

    Args:
        function: Maps the observed values of M hours [M, n], and those counters' indices [n],
            to [M, n].
        values: [..., N].
        mask: [..., N].

    Returns:
        [..., N], zero where masked.
    """
    flat, flat_mask = values.flatten(end_dim=-2), mask.flatten(end_dim=-2)
    result = torch.zeros_like(flat)
    pending = flat_mask.any(dim=1)
    while pending.any():
        pattern = flat_mask[pending.nonzero()[0, 0]]
        same = (flat_mask == pattern).all(dim=1)
        rows, observed = same.nonzero(), pattern.nonzero()[:, 0]
        result[rows, observed] = function(flat[rows, observed], observed)
        pending &= ~same
    return result.view_as(values)


def extend_history(history: Tensor, new: Tensor) -> tuple[Tensor, Tensor]:
    """Return `history` [B, H, ...] followed by `new` [B, T, ...], and the last H hours of that."""
    joined = torch.cat([history, new], dim=1)
    return joined, joined[:, new.shape[1] :]
