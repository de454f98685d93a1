"""Looking back over a history: at fixed lags, and at hours of the same kind."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn


class Lags(nn.Module):
    """Means over groups of lags, in hours.

    Attributes:
        weights: [G, L] the weight of the lags 1 to L in each group.
    """

    weights: Tensor

    def __init__(self, groups: Sequence[Iterable[int]]) -> None:
        super().__init__()
        lags = [torch.tensor(list(group)) for group in groups]
        self.reach = max(int(group.max()) for group in lags)
        weights = [(group - 1).bincount(minlength=self.reach) / len(group) for group in lags]
        self.register_buffer("weights", torch.stack(weights), persistent=False)

    def __len__(self) -> int:
        return len(self.weights)

    def forward(self, series: Tensor, hours: int) -> Tensor:
        """Return [B, T, N, G] for the last T `hours` of `series` [B, ≥ L + T, N]."""
        span = self.reach + hours - 1
        # One banded matrix for all hours is far smaller than a window of the series for each.
        band = nn.functional.pad(self.weights, (hours - 1, hours - 1)).unfold(1, span, 1).flip(2)
        means = band.flatten(end_dim=1) @ series[:, -span - 1 : -1]
        return means.unflatten(1, (-1, hours)).permute(0, 2, 3, 1)


def latest_alike(keys: Tensor, hours: int, count: int, min_age: int) -> tuple[Tensor, Tensor]:
    """Find, for each of the last T `hours` of `keys` [B, H + T], earlier hours with its key.

    Returns:
        [B, T, count] their places, latest first, and whether each exists. None lies further back
        than H, so the answer does not depend on T.
    """
    history = keys.shape[1] - hours
    alike = (keys[:, history:, None] == keys[:, None]).triu().tril(history - min_age)
    ranks = torch.arange(1, keys.shape[1] + 1, device=keys.device)
    found, places = (alike * ranks).topk(count)
    return places, found > 0


def at_hours(series: Tensor, places: Tensor) -> Tensor:
    """Return [B, T, K, N] the hours `places` [B, T, K] of `series` [B, H, N]."""
    return series[torch.arange(len(series), device=series.device)[:, None, None], places]
