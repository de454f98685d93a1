"""Tests for counters that have crept far from what the twin believes.

The test for shifts trusts a counter's last hours, so a patient liar could lead it anywhere. Nothing
that these totals are compared with depends on the counter's last two days.
"""

import math

import torch
from torch import Tensor, nn

from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses

# For each window in hours: the scale of an honest log-ratio of totals, in usual hourly jumps.
_SCALES = {2: 1.8, 6: 1.15, 24: 0.65}
_TYPICAL_JUMP = 0.11
_LIE_RANGE = 3.0  # a lying counter's log-ratio is anywhere up to this
_BASE_ODDS = math.log(0.03)
_PRIOR = math.log(0.1)
_DEAD = -2.0  # below this log-ratio, it no longer matters how little is counted
_MIN_TOTAL = 20.0  # pedestrians added to both totals


class Drift(nn.Module):
    """Takes the log-ratio of a window's readings to its beliefs to follow a Laplace law."""

    windows: Tensor
    scales: Tensor
    kinds: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors = n_sensors
        kinds = torch.tensor([KINDS.index("undercount"), KINDS.index("overcount")])
        self.register_buffer("windows", torch.tensor(list(_SCALES)), persistent=False)
        self.register_buffer("scales", torch.tensor(list(_SCALES.values())), persistent=False)
        self.register_buffer("kinds", kinds.repeat_interleave(len(_SCALES)), persistent=False)

    def initial_state(self, n_streams: int) -> State:
        return {"drift.recent": self.scales.new_zeros(n_streams, self.n_sensors, 3, max(_SCALES))}

    def hypotheses(
        self, counts: Tensor, mask: Tensor, believed: Tensor, usual: Tensor, state: State
    ) -> tuple[Hypotheses, State]:
        """Take in one hour. The tensors are [B, N]; `usual` is the size of an hourly jump."""
        latest = torch.stack([counts, believed, believed * usual], dim=-1) * mask[..., None]
        recent = torch.cat([latest[..., None], state["drift.recent"][..., :-1]], dim=-1)
        read, expected, noise = recent.cumsum(dim=-1)[..., self.windows - 1].unbind(dim=2)
        # A restless counter gets more room, but not in proportion: that is where a liar would hide.
        scale = (
            self.scales * (_TYPICAL_JUMP * (noise + _MIN_TOTAL) / (expected + _MIN_TOTAL)).sqrt()
        )
        change = ((read + _MIN_TOTAL) / (expected + _MIN_TOTAL)).log().clamp(min=_DEAD)
        distance, scale = torch.cat([-change, change], dim=-1), scale.tile(2)

        def odds(distance: Tensor) -> Tensor:
            ratio = distance / scale + (scale / _LIE_RANGE).log()
            return ratio.clamp(RULED_OUT, -RULED_OUT) + _BASE_ODDS

        # Quarantine excuses the lie that it was imposed for, and no larger one.
        news = odds(distance - state["quarantine.excused"][..., None])
        prior = torch.full_like(news[:, 0], _PRIOR)
        found = Hypotheses(
            odds=odds(distance),
            unanswered=news,
            prior=prior,
            open=torch.ones_like(prior, dtype=torch.bool),
            kind=self.kinds.expand_as(news),
            age=(self.windows.tile(2) - 1).expand_as(news),
        )
        return found, {"drift.recent": recent}
