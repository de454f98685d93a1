"""The clean state of a detector and its threshold at the start of an episode."""

import numpy as np

from pedtwin.conformal.rules import Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.detector import Deployment, Detector
from pedtwin.threats import Episode, Onset


class CleanWalk:
    """Follows the clean hours of `split`. It holds one state, so ask for onsets in order of time.

    Args:
        rule: Calibrated, as it stands before the split's first hour. It is not changed.
        scores: [T] the detector's clean scores over the split.
        finding_threshold: As in `Onset`.
    """

    def __init__(
        self,
        detector: Detector,
        data: CityDataModule,
        split: Span,
        rule: Rule,
        scores: np.ndarray,
        finding_threshold: float = np.inf,
    ) -> None:
        self.detector, self.data, self.split = detector, data, split
        self.rule, self.scores, self.finding_threshold = rule, scores, finding_threshold
        self._row = split.stop

    def onset(self, episode: Episode) -> Onset:
        """Walk on to the episode; or start again, if it lies behind."""
        city, first, onset = self.data.city, self.split.start, episode.span.start
        if onset < self._row:
            self._row, self._deployment = first, Deployment(self.detector)
            self._rule = self.rule.branch()
            self._deployment.state_after(self.data.replay(first), int(city.time[first]))
        between = map(city.stream, Span(self._row, onset).chunks(WEEK_HOURS))
        state = self._deployment.state_after(between, int(city.time[onset]))
        self._rule.run(self.scores[self._row - first : onset - first])
        self._row = onset
        return Onset(
            city, episode, self.detector, state, self._rule.branch(), self.finding_threshold
        )
