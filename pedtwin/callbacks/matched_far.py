"""Evaluates attacks at a matched realised false-alarm rate."""

import pandas as pd

from pedtwin._core import defaults
from pedtwin._core.console import note, progress
from pedtwin._core.options import parse
from pedtwin.callbacks.base import Evaluation, Metrics, usual_rule
from pedtwin.conformal.rules import Rule, match_far
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation import skill
from pedtwin.evaluation.episodes import CleanWalk, Outcome
from pedtwin.evaluation.load import CleanFindings, finding_threshold
from pedtwin.evaluation.measures import delay_measures, naming_measures, range_measures
from pedtwin.evaluation.plan import AttackPlan, plan_attacks
from pedtwin.evaluation.sections import Choice, chosen
from pedtwin.evaluation.tasks import run_tasks
from pedtwin.threats import AttackSettings


class MatchedFarEvaluation(Evaluation):
    """Moves the level of `rule` until the clean test split has the plan's FAR, then attacks.

    Logs `test/matched_far` and `test/skill`, and under `attack/NAME/` skill, delays, missed shares,
    range metrics and the share of faults found. Adversaries' figures go under `adversary/NAME/`.

    Args:
        rule: By default the detector's `threshold_rule`.
        plan: As `attack=` of `pedtwin.train`: a name, or options such as `{"onsets": 20}`.

    Attributes:
        outcomes: The alarms in every episode, by attack.
        episodes: A row for each attack in each episode, those of the second task included.
    """

    outcomes: dict[str, Outcome]
    episodes: pd.DataFrame

    def __init__(self, rule: Rule | None = None, plan: AttackPlan | Choice = None) -> None:
        self._rule, self._plan = rule, plan if isinstance(plan, AttackPlan) else _settings(plan)
        if rule and isinstance(plan, AttackPlan):
            self.rule, self.plan = rule, plan

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        self.rule, plan = self._rule or usual_rule(detector), self._plan
        self.plan = plan if isinstance(plan, AttackPlan) else plan_attacks(data.city, plan)
        clean = self.test.judged
        rule = match_far(self.rule, self.calibration.judged, clean, self.plan.far)
        findings = self._findings()
        outcomes, self.episodes = run_tasks(detector, data, self.plan, rule, clean, findings)
        first_task = {attack.name: attack for attack in self.plan.attacks}
        self.outcomes = {name: each for name, each in outcomes.items() if name in first_task}

        alarms = rule.branch().run(clean)
        metrics: Metrics = {"test/matched_far": alarms.rate} if data.city.labels is None else {}
        if findings:
            metrics |= {"test/load": findings.load, "test/covered": findings.covered}
        if outcomes:
            metrics |= skill.as_metrics(skill.estimates(self.episodes))
        ranged = {name for name, attack in first_task.items() if not attack.is_fault}
        with progress("Range metrics", len(outcomes)) as advance:
            for name, outcome in outcomes.items():
                measures = delay_measures(outcome) | naming_measures(outcome)
                measures |= range_measures(outcome, alarms) if name in ranged else {}
                metrics |= {f"attack/{name}/{key}": value for key, value in measures.items()}
                advance(1)
        threshold = finding_threshold(self.test, self.plan.load)
        walk = CleanWalk(detector, data, self.plan.split, rule, clean, threshold)
        return metrics | self._adversaries(walk)

    def _findings(self) -> CleanFindings | None:
        """Return the clean test split's findings, if there are faults to score by them."""
        if not (self.plan.episodes and (self.plan.has_faults or self.plan.faults)):
            return None
        findings = CleanFindings.of(self.test, self.plan.load)
        if findings is None:
            note("This detector has no evidence for each counter, so it cannot find faults")
        return findings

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
                if certificate := onset.certificate():
                    rows[-1]["adversary/certified/damage"] = certificate.damage
                    rows[-1]["adversary/certified/net_damage"] = certificate.net_damage
                advance(1)
        means = pd.DataFrame(rows).mean()
        return {str(key): None if pd.isna(mean) else float(mean) for key, mean in means.items()}


def _settings(choice: Choice) -> AttackSettings:
    return parse(AttackSettings, defaults.resolve(chosen("attack", choice)), "attack")
