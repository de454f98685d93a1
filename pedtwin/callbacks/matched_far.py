"""Evaluates attacks at a matched realised false-alarm rate."""

import pandas as pd

from pedtwin._core import defaults
from pedtwin._core.console import progress
from pedtwin._core.options import parse
from pedtwin.callbacks.base import Evaluation, Metrics, usual_rule
from pedtwin.conformal.matching import match_far
from pedtwin.conformal.rules import Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.episodes import Outcome, run_episodes
from pedtwin.evaluation.measures import delay_measures, naming_measures, range_measures
from pedtwin.evaluation.onsets import CleanWalk
from pedtwin.evaluation.plan import AttackPlan, plan_attacks
from pedtwin.evaluation.sections import Choice, chosen
from pedtwin.threats import AttackSettings


class MatchedFarEvaluation(Evaluation):
    """Moves the level of `rule` until the clean test split has the plan's FAR, then attacks.

    Logs `test/matched_far`, and delays, missed shares and range metrics under `attack/NAME/`.
    What the plan's adversaries achieve goes under `adversary/NAME/`.

    Args:
        rule: By default the detector's `threshold_rule`.
        plan: As `attack=` of `pedtwin.train`: a name, or options such as `{"onsets": 20}`.

    Attributes:
        outcomes: The alarms in every episode, by attack.
    """

    outcomes: dict[str, Outcome]

    def __init__(self, rule: Rule | None = None, plan: AttackPlan | Choice = None) -> None:
        self._rule, self._plan = rule, plan if isinstance(plan, AttackPlan) else _settings(plan)
        if rule and isinstance(plan, AttackPlan):
            self.rule, self.plan = rule, plan

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        self.rule, plan = self._rule or usual_rule(detector), self._plan
        self.plan = plan if isinstance(plan, AttackPlan) else plan_attacks(data.city, plan)
        clean = self.test.judged
        rule = match_far(self.rule, self.calibration.judged, clean, self.plan.far)
        with progress("Attack episodes", len(self.plan.episodes)) as advance:
            self.outcomes = run_episodes(detector, data, self.plan, rule, clean, advance)

        alarms = rule.run(clean)
        metrics: Metrics = {"test/matched_far": alarms.rate}
        with progress("Range metrics", len(self.outcomes)) as advance:
            for name, outcome in self.outcomes.items():
                measures = delay_measures(outcome) | naming_measures(outcome)
                measures |= range_measures(outcome, alarms)
                metrics |= {f"attack/{name}/{key}": value for key, value in measures.items()}
                advance(1)
        walk = CleanWalk(detector, data, self.plan.split, rule, clean)
        return metrics | self._adversaries(walk)

    def _adversaries(self, walk: CleanWalk) -> Metrics:
        episodes = self.plan.adversary_episodes if self.plan.adversaries else []
        rows = []
        with progress("Adversaries", len(episodes)) as advance:
            for onset in map(walk.onset, sorted(episodes, key=lambda e: e.span.start)):
                rows.append(
                    {
                        f"adversary/{name}/{key}": value
                        for name, adversary in self.plan.adversaries.items()
                        for key, value in adversary.measure(onset).items()
                    }
                )
                advance(1)
        means = pd.DataFrame(rows).mean()
        return {str(key): None if pd.isna(mean) else float(mean) for key, mean in means.items()}


def _settings(choice: Choice) -> AttackSettings:
    return parse(AttackSettings, defaults.resolve(chosen("attack", choice)), "attack")
