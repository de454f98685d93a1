"""Tests for counters whose totals have drifted far from the expected ones.

The test for shifts conditions on a counter's last hours, so it misses a lie that grows slowly
enough. The expected totals here do not depend on the counter's last two days.
"""

import math

import torch
from torch import Tensor, nn

from pedtwin.detector import State
from pedtwin.models.hardened.hypotheses import (
    RULED_OUT,
    Hypotheses,
    kind_indices,
    register_constants,
)

# For each window in hours: the scale of an honest log-ratio of totals, in noise levels.
_SCALES = {2: 1.8, 6: 1.15, 24: 0.65}
_TYPICAL_NOISE = 0.11  # in logs
_LIE_RANGE = 3.0  # a lying counter's log-ratio is uniform up to this
_BASE_ODDS = math.log(0.03)  # that a given counter lies, under each hypothesis
_PRIOR = math.log(0.1)  # of each hypothesis
_MIN_LOG_RATIO = -2.0  # a counter this low is as good as dead, and lower adds no evidence
_MIN_TOTAL = 20.0  # pedestrians added to both totals, so that quiet hours give no extreme ratio


class Drift(nn.Module):
    """Takes the log-ratio of a window's read and believed totals to be Laplace-distributed.

    There are two hypotheses for each window: too few, and too many. The state `drift.recent`
    [B, N, 3, 24] holds the `terms` of the last hours, the latest first.
    """

    scales: Tensor
    priors: Tensor
    kinds: Tensor
    ages: Tensor

    def __init__(self, n_sensors: int) -> None:
        super().__init__()
        self.n_sensors = n_sensors
        register_constants(
            self,
            scales=torch.tensor(list(_SCALES.values())),
            priors=torch.full((2 * len(_SCALES),), _PRIOR),
            kinds=kind_indices("undercount", "overcount").repeat_interleave(len(_SCALES)),
            ages=torch.tensor(list(_SCALES)).tile(2) - 1,
        )

    def initial_state(self, n_streams: int) -> State:
        return {"drift.recent": self.scales.new_zeros(n_streams, self.n_sensors, 3, max(_SCALES))}

    def terms(self, counts: Tensor, mask: Tensor, believed: Tensor, noise: Tensor) -> Tensor:
        """Return [..., N, 3] what is added up: the count, the believed one, and that × `noise`."""
        return torch.stack([counts, believed, believed * noise], dim=-1) * mask[..., None]

    def advance(self, terms: Tensor, recent: Tensor) -> Tensor:
        """Return `recent` after an hour with these `terms` [B, N, 3]."""
        return torch.cat([terms[..., None], recent[..., :-1]], dim=-1)

    def advance_all(self, terms: Tensor, recent: Tensor) -> Tensor:
        """Return [B, T, N, 3, 24] what `advance` gives in each hour of `terms` [B, T, N, 3]."""
        oldest_first = recent.flip(-1).permute(0, 3, 1, 2)
        windows = torch.cat([oldest_first, terms], dim=1).unfold(1, recent.shape[-1], 1)
        return windows[:, 1:].flip(-1)

    def hypotheses(self, recent: Tensor, excused: Tensor) -> Hypotheses:
        """Test `recent`. `excused` [B, N] is the size, in logs, of a lie that is already known."""
        last_hours = self.ages[: len(_SCALES)]
        read, expected, noise = recent.cumsum(dim=-1).index_select(-1, last_hours).unbind(dim=2)
        # The scale grows only as the root of the noise level, or a noisy counter could hide large
        # lies.
        variance = _TYPICAL_NOISE * (noise + _MIN_TOTAL) / (expected + _MIN_TOTAL)
        scale = self.scales * variance.sqrt()
        change = ((read + _MIN_TOTAL) / (expected + _MIN_TOTAL)).log().clamp(min=_MIN_LOG_RATIO)
        distance = torch.cat([-change, change], dim=-1)
        scale = torch.cat([scale, scale], dim=-1)
        ratio_at_zero = (scale / _LIE_RANGE).log()

        def odds(distance: Tensor) -> Tensor:
            log_likelihood_ratio = distance / scale + ratio_at_zero
            return log_likelihood_ratio.clamp(RULED_OUT, -RULED_OUT) + _BASE_ODDS

        # A quarantined counter alarms again only for what exceeds the lie that was found.
        new_odds = odds(distance - excused[..., None])
        return Hypotheses.all_active(odds(distance), new_odds, self.priors, self.kinds, self.ages)
