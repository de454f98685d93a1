"""Tests for counters whose totals have drifted far from the expected ones.

The test for shifts conditions on a counter's last hours, so it misses a lie that grows slowly
enough. The expected totals here do not depend on the counter's last two days.
"""

import math

import torch
from torch import Tensor, nn

from pedtwin.detector import KINDS, State
from pedtwin.models.hardened.hypotheses import RULED_OUT, Hypotheses

# For each window in hours: the scale of an honest log-ratio of totals, in noise levels.
_SCALES = {2: 1.8, 6: 1.15, 24: 0.65}
_TYPICAL_NOISE = 0.11  # in logs
_LIE_RANGE = 3.0  # a lying counter's log-ratio is anywhere up to this
_BASE_ODDS = math.log(0.03)  # that a given counter lies, under each hypothesis
_PRIOR = math.log(0.1)  # of each hypothesis
_MIN_LOG_RATIO = -2.0  # a counter this low is as good as dead, and lower adds no evidence
_MIN_TOTAL = 20.0  # pedestrians added to both totals, so that quiet hours give no extreme ratio


class Drift(nn.Module):
    """Takes the log-ratio of a window's read and believed totals to be Laplace-distributed."""

    windows: Tensor
    scales: Tensor
    kinds: Tensor
    ages: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors = n_sensors
        kinds = torch.tensor([KINDS.index("undercount"), KINDS.index("overcount")])
        self.register_buffer("windows", torch.tensor(list(_SCALES)), persistent=False)
        self.register_buffer("scales", torch.tensor(list(_SCALES.values())), persistent=False)
        self.register_buffer("kinds", kinds.repeat_interleave(len(_SCALES)), persistent=False)
        self.register_buffer("ages", self.windows.tile(2) - 1, persistent=False)

    def initial_state(self, n_streams: int) -> State:
        return {"drift.recent": self.scales.new_zeros(n_streams, self.n_sensors, 3, max(_SCALES))}

    def hypotheses(
        self, counts: Tensor, mask: Tensor, believed: Tensor, noise: Tensor, state: State
    ) -> tuple[Hypotheses, State]:
        """Take in one hour. The tensors are [B, N]; `noise` is the counter's noise level."""
        latest = torch.stack([counts, believed, believed * noise], dim=-1) * mask[..., None]
        recent = torch.cat([latest[..., None], state["drift.recent"][..., :-1]], dim=-1)
        return self.test(recent, state["quarantine.excused"]), {"drift.recent": recent}

    def test(self, recent: Tensor, excused: Tensor) -> Hypotheses:
        """Judge `recent` [B, N, 3, 24]: counts, beliefs and noise by hour, the latest first."""
        read, expected, spread = (
            recent.cumsum(dim=-1).index_select(-1, self.ages[: len(_SCALES)]).unbind(dim=2)
        )
        # The scale grows only as the root of the noise level, or a noisy counter could hide large
        # lies.
        scale = (
            self.scales * (_TYPICAL_NOISE * (spread + _MIN_TOTAL) / (expected + _MIN_TOTAL)).sqrt()
        )
        change = ((read + _MIN_TOTAL) / (expected + _MIN_TOTAL)).log().clamp(min=_MIN_LOG_RATIO)
        distance, scale = torch.cat([-change, change], dim=-1), torch.cat([scale, scale], -1)

        at_zero = (scale / _LIE_RANGE).log()

        def odds(distance: Tensor) -> Tensor:
            ratio = distance / scale + at_zero
            return ratio.clamp(RULED_OUT, -RULED_OUT) + _BASE_ODDS

        # A quarantined counter alarms again only for what exceeds the lie that was found.
        new_odds = odds(distance - excused[..., None])
        prior = torch.full_like(new_odds[:, 0], _PRIOR)
        return Hypotheses(
            odds=odds(distance),
            new_odds=new_odds,
            prior=prior,
            active=torch.ones_like(prior, dtype=torch.bool),
            kind=self.kinds.expand_as(new_odds),
            age=self.ages.expand_as(new_odds),
        )
