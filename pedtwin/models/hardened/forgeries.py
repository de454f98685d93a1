"""Made-up counts of many random recipes, from which `Invention` learns."""

from dataclasses import replace

import torch
from torch import Tensor

from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.models.hardened.invention import WINDOWS

WEEKS = 6
"""How many recent weeks a forger draws on."""

_FORGED_SHARE = 0.2  # of the counters
# The chances that a recipe takes a week from any time of the past, adds noise, or follows a peer.
_DISTANT, _NOISY, _FOLLOWING = 0.2, 0.5, 0.25
_MOST_NOISE, _MOST_PERSISTENCE = 1.3, 0.9  # the first in the counter's own spreads
_LEVEL_ERROR = 0.03  # in logs


def forge(block: Stream, start: int, streams: int, closeness: Tensor) -> tuple[Stream, Tensor]:
    """Return so many copies of the week at `start` in `block`, and [B, T, N] what is made up.

    Each forged counter has a recipe of its own: a random mix of earlier weeks, perhaps with
    noise, and perhaps moved as a similar counter moves. `closeness` [N, N] says which are similar.
    """
    week = block.hours(start, start + WEEK_HOURS)
    known = block.counts[0].masked_fill(~block.mask[0], torch.nan)
    shape = streams, 1, known.shape[1]

    def chance(share: float) -> Tensor:
        return torch.rand(shape) < share

    history = known[start % WEEK_HOURS : start].unflatten(0, (-1, WEEK_HOURS)).flip(0)
    recent = history[:WEEKS]
    usual = recent.nanmean(dim=0)
    used = torch.arange(len(recent))[:, None, None, None] <= torch.randint(len(recent), shape)
    weights = used * (0.5 + torch.rand(len(recent), *shape)) * ~recent.isnan()[:, None]
    rate = (weights * recent.nan_to_num()[:, None]).sum(dim=0) / weights.sum(dim=0)

    distant = history[torch.randint(len(history), (streams,))]
    distant = distant * usual.nanmean(dim=0) / distant.nanmean(dim=1, keepdim=True).clamp(min=1)
    rate = distant.where(chance(_DISTANT), rate)

    moves = (known[start : start + WEEK_HOURS] + 1) / (rate + 1)
    peers = torch.multinomial(closeness.T.pow(3) + 1e-12, streams, replacement=True).T[:, None]
    following = chance(_FOLLOWING)
    rate = rate * moves.gather(2, peers.expand_as(moves)).nan_to_num(1).where(following, 1)

    errors = (recent.log1p() - usual.log1p()).where(usual >= usual.nanmean(dim=0), torch.nan)
    spread = errors.square().nanmean(dim=(0, 1)).sqrt().nan_to_num()
    size = _MOST_NOISE * torch.rand(shape) * spread * (chance(_NOISY) & ~following)
    noise = size * _persistent_noise(_MOST_PERSISTENCE * torch.rand(shape)) - size**2 / 2
    rate = rate * (noise + _LEVEL_ERROR * torch.randn(shape)).exp()

    onset = torch.randint(max(WINDOWS), WEEK_HOURS - max(WINDOWS), shape)
    forged = chance(_FORGED_SHARE) & (torch.arange(WEEK_HOURS)[:, None] >= onset) & rate.isfinite()
    copies = Stream.stack([week] * streams)
    counts = torch.poisson(rate.where(forged, 0)).where(forged, copies.counts)
    return replace(copies, counts=counts), forged


def _persistent_noise(persistence: Tensor) -> Tensor:
    """Return [B, 168, N] AR(1) series of unit variance, for coefficients [B, 1, N]."""
    hours = [torch.randn_like(persistence)]
    for _ in range(WEEK_HOURS - 1):
        shock = torch.randn_like(persistence) * (1 - persistence**2).sqrt()
        hours.append(persistence * hours[-1] + shock)
    return torch.cat(hours, dim=1)
