"""Last week's count as this week's forecast."""

from collections.abc import Sequence

import torch
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.components import Mahalanobis, Transform, extend_history, mean_counts
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Scores, State

_MIN_ERROR = 0.01  # of a real-valued sensor's spread


class SeasonalNaive(SeasonalDetector):
    """Forecasts the count of 168 hours ago, and scores the error as the twin scores its own.

    The training profile stands in where that hour was masked. By construction this control finds
    a 168-hour replay perfectly normal.
    """

    abilities = frozenset({Ability.FORECAST, Ability.EVIDENCE, Ability.GRADIENTS})
    size: Tensor

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.transform, self.warmup_hours = Transform.of(site), 7 * site.rows_per_day
        self.error_norm = Mahalanobis(site.n_sensors, 1.0 if site.has_counts else _MIN_ERROR)
        self.register_buffer("size", torch.ones(site.n_sensors))

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        past, mean = self.past_forecasts(train, validation)
        typical = mean_counts(past) if self.site.has_counts else torch.ones_like(self.size)
        self.error_norm.fit(self._errors(past, mean), past.mask, typical)
        self.size.copy_(self.transform.sizes(mean, past))

    def initial_state(self, n_streams: int) -> State:
        counts = self.size.new_zeros(n_streams, self.warmup_hours, self.site.n_sensors)
        return {"counts": counts, "mask": counts.bool()}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        mean, state = self._forecast(stream, state)
        errors = self._errors(stream, mean) * stream.mask
        forecast = self.transform.forecast(mean, self.size)
        evidence = (errors / self.error_norm.scale).square()
        return Scores(self.error_norm(errors, stream.mask), forecast, evidence), state

    def _errors(self, stream: Stream, mean: Tensor) -> Tensor:
        """Return [B, T, N] in pedestrians, or for real values in each sensor's spread."""
        errors = stream.counts - mean
        return errors if self.site.has_counts else self.profile.transformed(errors)

    def _forecast(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        counts, kept_counts = extend_history(state["counts"], stream.counts)
        mask, kept_mask = extend_history(state["mask"], stream.mask)
        week_ago = slice(stream.n_hours)
        mean = torch.where(
            mask[:, week_ago], counts[:, week_ago], self.profile.typical(stream.slot)
        )
        return self.transform.possible(mean), {"counts": kept_counts, "mask": kept_mask}
