"""Runs attack episodes, each branched from the clean detector and threshold at its onset."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter

import numpy as np
import torch

from pedtwin import metrics
from pedtwin.conformal.rules import Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.data.splits import Span
from pedtwin.data.stream import WEEK_HOURS, Stream
from pedtwin.detector import Deployment, Detector, Scores, State
from pedtwin.evaluation.plan import AttackPlan
from pedtwin.findings.record import judged_scores
from pedtwin.threats import Episode, Onset

_BATCH_EPISODES = 8
_BATCH_COUNTERS = 800  # streams times counters: a small city scores several attacks in one call
_SHAM_HOURS = 24  # at a time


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


@dataclass(frozen=True)
class Outcome:
    """One attack in all episodes. The arrays are [episodes, H], in the order of the plan.

    Attributes:
        rows: The hours, as indices into the plan's split.
        named: True where the most suspicious counter is a compromised one.
        exposed: The share of the κ compromised counters among the κ most suspicious. Like
            `named`, it needs evidence, and is NaN without.
        evidence: [H, K] of an episode's K counters, by the episode's index. It is absent if the
            detector has none, or the attack changed nothing.
        faulty: [H, K] true from each counter's first falsified hour, with the same keys.
    """

    rows: np.ndarray
    scores: np.ndarray
    alarms: np.ndarray
    clean_alarms: np.ndarray
    named: np.ndarray
    exposed: np.ndarray
    evidence: dict[int, np.ndarray] = field(default_factory=dict)
    faulty: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def delays(self) -> np.ndarray:
        return metrics.delay(self.alarms)

    @property
    def attributable_delays(self) -> np.ndarray:
        return metrics.attributable_delay(self.alarms, self.clean_alarms)


@torch.no_grad()
def run_episodes(
    detector: Detector,
    data: CityDataModule,
    plan: AttackPlan,
    rule: Rule,
    clean_scores: np.ndarray,
    advance: Callable[[int], None] = lambda episodes: None,
    brief_shams: bool = False,
) -> dict[str, Outcome]:
    """Return the outcome of each attack and sham, by name.

    Args:
        rule: Calibrated, as it stands before the first hour of the plan's split. It is not changed.
        clean_scores: [T] over that split.
        advance: Is told whenever that many more episodes are done.
        brief_shams: Follow a sham only to its first alarm, and keep nothing but that.
    """
    if not plan.episodes:
        return {}
    city, first = data.city, plan.split.start
    clean_alarms = rule.branch().run(clean_scores).raised
    rows = np.array([np.arange(e.span.start, e.span.stop) - first for e in plan.episodes])
    outcomes = {
        attack.name: Outcome(
            rows,
            clean_scores[rows],
            alarms=clean_alarms[rows],
            clean_alarms=clean_alarms[rows],
            named=np.zeros(rows.shape, bool),
            exposed=np.full(rows.shape, np.nan),
        )
        for attack in (*plan.attacks, *plan.shams)
    }

    walk = CleanWalk(detector, data, plan.split, rule, clean_scores)
    in_order = iter(np.argsort(rows[:, 0], kind="stable"))
    while indices := list(islice(in_order, _BATCH_EPISODES)):
        batch = [walk.onset(plan.episodes[index]) for index in indices]
        clean = Stream.stack([city.stream(onset.episode.span) for onset in batch])
        state = {key: torch.cat([onset.state[key] for onset in batch]) for key in batch[0].state}
        if brief_shams and plan.shams:
            # In one batch, since a recurrent detector's time goes by hours more than by streams.
            streams = [sham.apply(city, onset.episode) for sham in plan.shams for onset in batch]
            rules = [onset.rule.branch() for _ in plan.shams for onset in batch]
            states = {key: torch.cat([value] * len(plan.shams)) for key, value in state.items()}
            alarms = _first_alarms(detector, Stream.stack(streams), states, rules)
            for sham, raised in zip(plan.shams, np.split(alarms, len(plan.shams)), strict=True):
                outcomes[sham.name].alarms[indices] = raised
        attacks = plan.attacks if brief_shams else [*plan.attacks, *plan.shams]
        lies = {a.name: Stream.stack([a.apply(city, o.episode) for o in batch]) for a in attacks}
        # One that changes nothing has the clean alarms.
        lies = {k: lie for k, lie in lies.items() if not torch.equal(lie.counts, clean.counts)}
        for name, scores in _score_each(detector, lies, state):
            outcome, stream = outcomes[name], lies[name]
            outcome.scores[indices] = judged_scores(scores, stream)
            for place, (index, onset) in enumerate(zip(indices, batch, strict=True)):
                outcome.alarms[index] = onset.rule.branch().run(outcome.scores[index]).raised
                if scores.evidence is not None:
                    sensors = list(onset.episode.sensors)
                    suspects = scores.evidence[place].topk(len(sensors)).indices.cpu()
                    right = np.isin(suspects, sensors)
                    outcome.named[index], outcome.exposed[index] = right[:, 0], right.mean(axis=1)
                    outcome.evidence[index] = scores.evidence[place, :, sensors].cpu().numpy()
                    changed = (stream.counts[place] != clean.counts[place])[:, sensors]
                    outcome.faulty[index] = np.logical_or.accumulate(changed.numpy())
        advance(len(batch))
    return outcomes


def _score_each(
    detector: Detector, streams: dict[str, Stream], state: State
) -> Iterator[tuple[str, Scores]]:
    """Score each batch of `streams` from `state`, several at a time if they are small."""
    waiting = list(streams)
    while waiting:
        size, _, counters = streams[waiting[0]].counts.shape
        together = max(1, _BATCH_COUNTERS // (size * counters))
        names, waiting = waiting[:together], waiting[together:]
        states = {key: torch.cat([value] * len(names)) for key, value in state.items()}
        joined = Stream.stack([streams[name] for name in names])
        scores = detector.score(joined.to(detector.device), states)[0]
        for place, name in enumerate(names):
            yield name, scores.map(itemgetter(slice(place * size, (place + 1) * size)))


def _first_alarms(
    detector: Detector, stream: Stream, state: State, rules: list[Rule]
) -> np.ndarray:
    """Return [B, H] alarms. Each stream is dropped soon after its first, which halves the work."""
    alarms, silent = np.zeros(stream.time.shape, bool), np.arange(stream.n_streams)
    for start in range(0, stream.n_hours, _SHAM_HOURS):
        hours = slice(start, start + _SHAM_HOURS)
        piece = stream.map(itemgetter((silent, hours)))
        scores, state = detector.score(piece.to(detector.device), state)
        for index, judged in zip(silent, judged_scores(scores, piece), strict=True):
            alarms[index, hours] = rules[index].run(judged).raised
        kept = np.flatnonzero(~alarms[silent].any(axis=1))
        if not len(kept):
            break
        silent, state = silent[kept], {key: value[kept] for key, value in state.items()}
    return alarms
