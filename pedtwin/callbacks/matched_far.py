"""Evaluates attacks at a matched realised false-alarm rate."""

from pedtwin.callbacks.base import Evaluation, Metrics
from pedtwin.conformal.matching import match_far
from pedtwin.conformal.rules import Rule
from pedtwin.console import progress
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.episodes import Outcome, run_episodes
from pedtwin.evaluation.plan import AttackPlan
from pedtwin.metrics import summarise_delays


class MatchedFarEvaluation(Evaluation):
    """Moves the level of `rule` until the clean test split has the plan's FAR, then attacks.

    Logs `test/matched_far`, and both kinds of delay and missed share under `attack/NAME/`.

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

        metrics: Metrics = {"test/matched_far": rule.run(clean).rate}
        for name, outcome in self.outcomes.items():
            for kind, delays in (
                ("", outcome.delays),
                ("attributable_", outcome.attributable_delays),
            ):
                summary = summarise_delays(delays)
                metrics[f"attack/{name}/{kind}delay"] = summary.median
                metrics[f"attack/{name}/{kind}missed"] = summary.missed
        return metrics
