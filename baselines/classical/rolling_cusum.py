"""A cumulative sum chart as a statistician would set it up for a network of counters."""

from collections.abc import Sequence

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor

from baselines.classical.cusum import two_sided_sums
from baselines.history import trailing_sums
from baselines.rolling import RollingReference
from pedtwin.components import extend_history
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State

_MIN_SCALE = 0.3


class RollingCusum(Detector):
    """The sum of the largest CUSUMs of what neither recent weeks nor the other counters explain.

    A residual is the log count, less its median at that hour in recent weeks, less the median
    over the counters, in robust standard deviations and clipped at 3. Its regression on the other
    counters' residuals is removed (Hawkins, "Multivariate quality control based on
    regression-adjusted variables", Technometrics 33, 1991), and then its own recent mean. A
    counter's evidence is the two-sided CUSUM of what is left. So the chart marks the start of a
    change, and falls silent within `level_hours` if the change lasts. The regression also gives
    some of a liar's evidence to the counters that resemble it most.

    Args:
        reference_weeks: The weeks over which the median of each hour is taken.
        ridge: The penalty of the regression, as a share of a residual's variance; null skips it.
        level_hours: The hours over which the recent mean is taken; 0 leaves it in.
        allowance: k, in standard deviations: the part of each residual that is forgiven.
        memory_hours: The sums reach back no further.
        top: How many counters' sums make the score.

    Attributes:
        adjustment: [N, N] maps residuals to regression residuals of unit variance.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})
    adjustment: Tensor

    def __init__(
        self,
        site: Site,
        *,
        reference_weeks: PositiveInt = 6,
        ridge: PositiveFloat | None = 0.1,
        level_hours: NonNegativeInt = 168,
        allowance: NonNegativeFloat = 0.5,
        memory_hours: PositiveInt = 24,
        top: PositiveInt = 5,
    ) -> None:
        super().__init__(site)
        self.reference = RollingReference(site, reference_weeks)
        self.ridge, self.level_hours, self.allowance = ridge, level_hours, allowance
        self.memory_hours, self.top = memory_hours, min(top, site.n_sensors)
        self.warmup_hours = self.reference.hours + level_hours + memory_hours
        self.register_buffer("adjustment", torch.eye(site.n_sensors))

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.reference.fit(train)
        parts = [self.reference(block, self.reference.initial_state(1)) for block in train]
        z, known = (torch.cat([part[index][0] for part in parts]) for index in (0, 1))
        self.adjustment.copy_(peer_adjustment(z, known, self.ridge))

    def initial_state(self, n_streams: int) -> State:
        chart = chart_state(n_streams, self.adjustment, self.level_hours, self.memory_hours)
        return self.reference.initial_state(n_streams) | chart

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        z, known, state = self.reference(stream, state)
        return run_chart(z @ self.adjustment, known, self.allowance, self.top, state)


def peer_adjustment(z: Tensor, known: Tensor, ridge: float | None) -> Tensor:
    """Return [N, N] the map from residuals `z` [T, N] to regression residuals of unit variance."""
    weights = torch.eye(z.shape[1], device=z.device)
    if ridge is not None:
        # Column i of a precision matrix, over its diagonal, is 1 at i and −β elsewhere.
        precision = torch.linalg.inv(z.T @ z / len(z) + ridge * weights)
        weights = precision / precision.diagonal()
    readings = known.sum(dim=0)
    scale = (((z @ weights) * known).square().sum(dim=0) / readings.clamp(min=1)).sqrt()
    return weights / scale.where(readings > 0, 1).clamp(min=_MIN_SCALE)


def chart_state(n_streams: int, like: Tensor, level_hours: int, memory_hours: int) -> State:
    """Return the state of `run_chart`, for the counters and the device of `like` [N, N]."""
    return {
        "adjusted": like.new_zeros(n_streams, level_hours, len(like)),
        "known": like.new_zeros(n_streams, level_hours, len(like)),
        "steps": like.new_zeros(n_streams, memory_hours, 2 * len(like)),
    }


def run_chart(
    z: Tensor, known: Tensor, allowance: float, top: int, state: State
) -> tuple[Scores, State]:
    """Take the recent mean off regression residuals `z` [B, T, N], and add the largest CUSUMs."""
    z, state = z * known, dict(state)  # a masked counter predicts as if it were typical
    if level_hours := state["adjusted"].shape[1]:
        earlier, state["adjusted"] = extend_history(state["adjusted"], z)
        seen, state["known"] = extend_history(state["known"], known.to(z.dtype))
        total, readings = (trailing_sums(x[:, :-1], level_hours) for x in (earlier, seen))
        z = z - total / readings.clamp(min=1)
    evidence, state["steps"] = two_sided_sums(z, known, allowance, state["steps"])
    return Scores(evidence.topk(top).values.sum(dim=-1), evidence=evidence), state
