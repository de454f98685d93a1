"""The cumulative sum chart."""

import torch
from pydantic import NonNegativeFloat, PositiveInt
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.components import extend_history
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State


class Cusum(SeasonalDetector):
    """The largest two-sided CUSUM of any counter's seasonal residual.

    Page, "Continuous inspection schemes", Biometrika 41, 1954. Departure: the sums reach back at
    most `memory_hours`. That equals Page's recursion whenever it has touched zero in that time,
    and keeps a lasting drift from raising the score for months.

    Args:
        allowance: k, in standard deviations: the part of each residual that is forgiven.
        recent_weeks: Fit on the last weeks of training alone; null takes them all.
        reference_weeks: Compare each hour with its median in this many past weeks, and with the
            other counters, as `rolling_cusum` does. With null, the typical week is frozen.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})

    def __init__(
        self,
        site: Site,
        *,
        allowance: NonNegativeFloat = 0.5,
        memory_hours: PositiveInt = 168,
        recent_weeks: PositiveInt | None = None,
        reference_weeks: PositiveInt | None = None,
    ) -> None:
        super().__init__(site, recent_weeks, reference_weeks)
        self.allowance = allowance
        self.memory_hours = memory_hours
        self.warmup_hours += memory_hours

    def initial_state(self, n_streams: int) -> State:
        shape = n_streams, self.memory_hours, 2 * self.site.n_sensors
        return super().initial_state(n_streams) | {"steps": torch.zeros(shape, device=self.device)}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        z, known, state = self.residuals(stream, state)
        evidence, kept = two_sided_sums(z, known, self.allowance, state["steps"])
        return Scores(evidence.amax(dim=-1), evidence=evidence), state | {"steps": kept}


def two_sided_sums(
    z: Tensor, mask: Tensor, allowance: float, earlier: Tensor
) -> tuple[Tensor, Tensor]:
    """Return [B, T, N] the larger of the upward and downward CUSUM of `z`, and the next `earlier`.

    Args:
        earlier: [B, H, 2N] both sums' steps in the H hours to which they may reach back.
    """
    memory = earlier.shape[1]
    steps = (torch.cat([z, -z], dim=-1) - allowance) * mask.repeat(1, 1, 2)
    joined, kept = extend_history(earlier, steps)
    # The best sum that ends now starts where the running total was lowest.
    totals = joined.cumsum(dim=1)
    sums = totals[:, memory:] - totals.unfold(1, memory + 1, 1).amin(-1)
    return torch.maximum(*sums.chunk(2, dim=-1)) * mask, kept
