"""The recent weeks of a stream, looked up by the local clock."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pedtwin.components import extend_history
from pedtwin.data import Stream
from pedtwin.detector import State


@dataclass(frozen=True)
class History:
    """H remembered hours, followed by the T hours that are being scored.

    Attributes:
        values, mask: [B, H + T, N].
        slot: [B, H + T] the local hour of the week; a holiday counts as a Sunday.
        remembered: H.
        day: The rows in a day.
    """

    values: Tensor
    mask: Tensor
    slot: Tensor
    remembered: int
    day: int = 24

    @staticmethod
    def empty(n_streams: int, days: int, like: Tensor, day: int = 24) -> State:
        """Return a state with room for `days`, for the counters and the device of `like` [N]."""
        # One hour more, for the day on which the clocks go back.
        values = like.new_zeros(n_streams, day * days + day // 24, len(like))
        return {"past": values, "past_mask": values.bool(), "past_slot": values[..., 0].long()}

    @classmethod
    def extend(
        cls, state: State, values: Tensor, stream: Stream, day: int = 24
    ) -> tuple["History", State]:
        """Append `values` [B, T, N] of `stream`; return the history and the next state."""
        joined, state = [], dict(state)
        for name, new in (("past", values), ("past_mask", stream.mask), ("past_slot", stream.slot)):
            whole, state[name] = extend_history(state[name], new)
            joined.append(whole)
        return cls(joined[0], joined[1], joined[2], state["past"].shape[1], day), state

    def days_ago(self, days: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Look up the same hour on the clock, `days` [K] or [B, T, K] before each scored hour.

        Returns:
            [B, T, K, N] the values, [B, T, K, N] their mask, and [B, T, K] their slots.
        """
        device, now = self.slot.device, self.slot[:, self.remembered :, None]
        streams = torch.arange(len(now), device=device)[:, None, None]
        rows = torch.arange(self.remembered, self.slot.shape[1], device=device)[:, None]
        rows = rows - self.day * days
        clock_change = (now - self.slot[streams, rows] + 12) % 24 - 12
        rows = rows + clock_change.clamp(-1, 1) * (self.day // 24)
        slot = self.slot[streams, rows]
        mask = self.mask[streams, rows] & (slot % 24 == now % 24)[..., None]
        return self.values[streams, rows], mask, slot

    def weekly_median(self, stream: Stream) -> tuple[Tensor, Tensor]:
        """Return [B, T, N] each hour's median over the remembered weeks, and where there is one."""
        # A holiday looks back to Sundays, and no working day looks back to a holiday.
        latest = ((stream.week_hour - stream.slot) // 24 - 1) % 7 + 1
        weeks = torch.arange(self.remembered // (7 * self.day), device=latest.device)
        earlier, usable, slot = self.days_ago(latest[..., None] + 7 * weeks)
        usable = usable & (slot == stream.slot[..., None])[..., None]
        return quantiles(earlier, usable, 2, 0.5)[0], usable.any(dim=2)


def quantiles(values: Tensor, mask: Tensor, dim: int, *levels: float) -> list[Tensor]:
    """Return interpolated quantiles of the unmasked `values` along `dim`; 0 where there are none.

    Unlike `torch.nanquantile`, it sorts once, takes any size and has finite gradients.
    """
    ordered = values.masked_fill(~mask, torch.inf).sort(dim=dim).values.nan_to_num(posinf=0.0)
    last = (mask.sum(dim=dim, keepdim=True) - 1).clamp(min=0)
    found = []
    for level in levels:
        place = (level * last).to(values.dtype)
        low, high = (ordered.gather(dim, row.long()) for row in (place.floor(), place.ceil()))
        found.append(low.lerp(high, place.frac()).squeeze(dim))
    return found


def trailing_sums(joined: Tensor, hours: int) -> Tensor:
    """Return [B, T, ...] the sum of each run of `hours` in `joined` [B, hours − 1 + T, ...]."""
    return joined.unfold(1, hours, 1).sum(dim=-1)
