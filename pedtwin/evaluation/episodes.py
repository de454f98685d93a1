"""Runs attack episodes, each branched from the clean detector and threshold at its onset."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch

from pedtwin import metrics
from pedtwin.conformal.rules import Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Deployment, Detector, State
from pedtwin.evaluation.attack import Episode
from pedtwin.evaluation.plan import AttackPlan
from pedtwin.evaluation.record import judged_scores

_BATCH_EPISODES = 8


@dataclass(frozen=True)
class Outcome:
    """One attack in all episodes. The arrays are [episodes, H], in the order of the plan.

    Attributes:
        rows: The hours, as indices into the test split.
    """

    rows: np.ndarray
    scores: np.ndarray
    alarms: np.ndarray
    clean_alarms: np.ndarray

    @property
    def delays(self) -> np.ndarray:
        return metrics.delay(self.alarms)

    @property
    def attributable_delays(self) -> np.ndarray:
        return metrics.attributable_delay(self.alarms, self.clean_alarms)


@dataclass(frozen=True)
class _Onset:
    """An episode, with the clean state of the detector and of the rule before its first hour."""

    index: int
    episode: Episode
    state: State
    rule: Rule


@torch.no_grad()
def run_episodes(
    detector: Detector,
    data: CityDataModule,
    plan: AttackPlan,
    rule: Rule,
    clean_scores: np.ndarray,
    advance: Callable[[int], None] = lambda episodes: None,
) -> dict[str, Outcome]:
    """Return the outcome of each attack, by name.

    Args:
        rule: Calibrated, as it stands before the first test hour. It is not changed.
        clean_scores: [T] over the test split.
        advance: Is told whenever that many more episodes are done.
    """
    if not plan.episodes:
        return {}
    city, first = data.city, data.city.splits.test.start
    clean_alarms = rule.branch().run(clean_scores).raised
    rows = np.array([np.arange(e.span.start, e.span.stop) - first for e in plan.episodes])
    outcomes = {
        attack.name: Outcome(rows, clean_scores[rows], clean_alarms[rows], clean_alarms[rows])
        for attack in plan.attacks
    }

    onsets = _walk_to_onsets(detector, data, plan.episodes, rule.branch(), clean_scores)
    while batch := list(islice(onsets, _BATCH_EPISODES)):
        clean = Stream.stack([city.stream(onset.episode.span) for onset in batch])
        state = {key: torch.cat([onset.state[key] for onset in batch]) for key in batch[0].state}
        for attack in plan.attacks:
            stream = Stream.stack([attack.apply(city, onset.episode) for onset in batch])
            if torch.equal(stream.counts, clean.counts):
                continue  # its alarms are the clean ones
            scores = judged_scores(detector.score(stream.to(detector.device), state)[0], stream)
            outcome = outcomes[attack.name]
            for onset, attacked in zip(batch, scores, strict=True):
                outcome.scores[onset.index] = attacked
                outcome.alarms[onset.index] = onset.rule.branch().run(attacked).raised
        advance(len(batch))
    return outcomes


def _walk_to_onsets(
    detector: Detector,
    data: CityDataModule,
    episodes: list[Episode],
    rule: Rule,
    clean_scores: np.ndarray,
) -> Iterator[_Onset]:
    """Visit the onsets in order of time, so that memory does not grow with their number."""
    city = data.city
    first = position = city.splits.test.start
    deployment = Deployment(detector)
    deployment.state_after(data.replay(first), int(city.time[first]))
    for index, episode in sorted(enumerate(episodes), key=lambda pair: pair[1].span.start):
        onset = episode.span.start
        between = map(city.stream, Span(position, onset).chunks(WEEK_HOURS))
        state = deployment.state_after(between, int(city.time[onset]))
        rule.run(clean_scores[position - first : onset - first])
        position = onset
        yield _Onset(index, episode, state, rule.branch())
