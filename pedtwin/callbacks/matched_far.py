"""Evaluates attacks at a matched realised false-alarm rate."""

from pedtwin.callbacks.base import Evaluation, Metrics
from pedtwin.conformal.matching import match_far
from pedtwin.conformal.rules import Rule
from pedtwin.console import progress
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.episodes import Outcome, run_episodes
from pedtwin.evaluation.measures import delay_measures, range_measures
from pedtwin.evaluation.plan import AttackPlan


class MatchedFarEvaluation(Evaluation):
    """Moves the level of `rule` until the clean test split has the plan's FAR, then attacks.

    Logs `test/matched_far`, and delays, missed shares and range metrics under `attack/NAME/`.

    Attributes:
        outcomes: The alarms in every episode, by attack.
    """

    outcomes: dict[str, Outcome]

    def __init__(self, rule: Rule, plan: AttackPlan) -> None:
        self.rule, self.plan = rule, plan

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        clean = self.test.judged
        rule = match_far(self.rule, self.calibration.judged, clean, self.plan.far)
        with progress("Attack episodes", len(self.plan.episodes)) as advance:
            self.outcomes = run_episodes(detector, data, self.plan, rule, clean, advance)

        alarms = rule.run(clean)
        metrics: Metrics = {"test/matched_far": alarms.rate}
        with progress("Range metrics", len(self.outcomes)) as advance:
            for name, outcome in self.outcomes.items():
                measures = delay_measures(outcome) | range_measures(outcome, alarms)
                metrics |= {f"attack/{name}/{key}": value for key, value in measures.items()}
                advance(1)
        return metrics
