"""A stream together with what a detector said about it."""

from dataclasses import dataclass

import numpy as np
import torch

from pedtwin.data.city import City
from pedtwin.data.splits import Span
from pedtwin.data.stream import Hourly, Stream
from pedtwin.detector import Scores
from pedtwin.errors import PedtwinError


@dataclass(frozen=True)
class Record(Hourly):
    """One stream and its scores, hour for hour."""

    stream: Stream
    scores: Scores

    def within(self, city: City, span: Span) -> "Record":
        """Return the hours that lie in `span`."""
        time = self.stream.time[0]
        first, last = int(city.time[span.start]), int(city.time[span.stop - 1])
        return self.hours(int((time < first).sum()), int((time <= last).sum()))

    @property
    def judged(self) -> np.ndarray:
        """[T] the scores as a threshold rule takes them."""
        return judged_scores(self.scores, self.stream)[0]


def judged_scores(scores: Scores, stream: Stream) -> np.ndarray:
    """Return [B, T] scores for a threshold rule: NaN in the hours when no counter reports."""
    if not torch.isfinite(scores.score).all():
        raise PedtwinError(
            "The detector gave a score that is not finite; if its training diverged, "
            "lower model.learning_rate. If it takes logs, it may not suit real values"
        )
    values = scores.score.cpu().double().numpy()
    return np.where(stream.mask.any(dim=-1).cpu().numpy(), values, np.nan)
