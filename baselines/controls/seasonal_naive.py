"""Last week's count as this week's forecast."""

from collections.abc import Sequence

import torch
from torch import Tensor

from baselines.seasonal import SeasonalDetector
from pedtwin.components import Mahalanobis, extend_history, likeliest_sizes, mean_counts
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, NegativeBinomial, Scores, State

_LAG = 168
# A forecast of exactly 0 would call any walker impossible.
_MIN_MEAN = 0.1


class SeasonalNaive(SeasonalDetector):
    """Forecasts the count of 168 hours ago, and scores the error as the twin scores its own.

    The training profile stands in where that hour was masked. By construction this control finds
    a 168-hour replay perfectly normal.
    """

    abilities = frozenset({Ability.FORECAST, Ability.EVIDENCE, Ability.GRADIENTS})
    warmup_hours = _LAG
    size: Tensor

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.error_norm = Mahalanobis(site.n_sensors)
        self.register_buffer("size", torch.ones(site.n_sensors))

    def fit_score(self, train: Sequence[Stream], validation: Stream) -> None:
        past, mean = self.past_forecasts(train, validation)
        self.error_norm.fit(past.counts - mean, past.mask, mean_counts(past))
        self.size.copy_(likeliest_sizes(mean, past))

    def initial_state(self, n_streams: int) -> State:
        counts = self.size.new_zeros(n_streams, _LAG, self.site.n_sensors)
        return {"counts": counts, "mask": counts.bool()}

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        mean, state = self._forecast(stream, state)
        errors = (stream.counts - mean) * stream.mask
        forecast = NegativeBinomial(mean, self.size.expand_as(mean))
        evidence = (errors / self.error_norm.scale).square()
        return Scores(self.error_norm(errors, stream.mask), forecast, evidence), state

    def _forecast(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        counts, kept_counts = extend_history(state["counts"], stream.counts)
        mask, kept_mask = extend_history(state["mask"], stream.mask)
        typical = self.profile.centre[stream.slot].expm1()
        mean = torch.where(mask[:, :-_LAG], counts[:, :-_LAG], typical).clamp(min=_MIN_MEAN)
        return mean, {"counts": kept_counts, "mask": kept_mask}
