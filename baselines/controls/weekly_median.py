"""No model at all: each hour is expected to be as it was in recent weeks."""

from collections.abc import Sequence

from pydantic import PositiveInt
from torch import Tensor

from baselines.rolling import RollingReference
from pedtwin.data import Site, Stream
from pedtwin.detector import Ability, Detector, Scores, State


class WeeklyMedian(Detector):
    """Expects each hour's median in the last `weeks`. Under a head, it shows what a network adds.

    Its own score is the mean square of the residuals that `rolling_cusum` starts from.
    """

    abilities = frozenset({Ability.EVIDENCE, Ability.GRADIENTS})

    def __init__(self, site: Site, *, weeks: PositiveInt = 6) -> None:
        super().__init__(site)
        self.reference = RollingReference(site, weeks)
        self.warmup_hours = self.reference.hours

    def fit_statistics(self, train: Sequence[Stream]) -> None:
        self.reference.fit(train)

    def initial_state(self, n_streams: int) -> State:
        return self.reference.initial_state(n_streams)

    def score(self, stream: Stream, state: State) -> tuple[Scores, State]:
        z, known, state = self.reference(stream, state)
        evidence = z.square()
        score = evidence.sum(dim=-1) / known.sum(dim=-1).clamp(min=1)
        return Scores(score, evidence=evidence), state

    def signed_residuals(self, stream: Stream, state: State) -> tuple[Tensor, State]:
        differences, _, state = self.reference.differences(stream, state)
        return differences, state
