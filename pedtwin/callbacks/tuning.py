"""The objective of sweeps: how well attacks stand out on the validation split."""

import numpy as np
from sklearn.metrics import roc_auc_score

from pedtwin._core.console import progress
from pedtwin.callbacks.base import Evaluation, Metrics
from pedtwin.conformal.rules import SigmaRule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.episodes import run_episodes
from pedtwin.evaluation.plan import AttackPlan

# A month has only seven hours above a 1% threshold, too few to rank options by.
_MAX_FAR = 0.1


class TuningObjective(Evaluation):
    """Logs `validation/partial_auc`, which is 0.5 for chance and 1 for a perfect detector.

    It is the standardised area under the ROC curve up to 10% false alarms, of attacked hours
    against the same hours of the sham streams, averaged over the attacks. Unlike a loss, it
    compares options that change only the score. The clean hours would not do: `fit_score` has seen
    them, so a detector that merely remembers them would be perfect.
    """

    def __init__(self, plan: AttackPlan) -> None:
        self.plan = plan

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        clean = self.validation.judged
        with progress("Validation episodes", len(self.plan.episodes)) as advance:
            # Only the scores are used, so any rule will do.
            outcomes = run_episodes(detector, data, self.plan, SigmaRule(), clean, advance)
        if not outcomes:
            return {}
        clean_outcome = outcomes.pop("none")
        unattacked = [outcomes.pop(sham.name) for sham in self.plan.shams] or [clean_outcome]
        areas = []
        for outcome in outcomes.values():
            scored = ~np.isnan(outcome.scores)
            honest = [stream.scores[scored] for stream in unattacked]
            if scored.any():
                scores = np.concatenate([*honest, outcome.scores[scored]])
                labels = np.arange(len(scores)) >= len(scores) - scored.sum()
                areas.append(roc_auc_score(labels, scores, max_fpr=_MAX_FAR))
        return {"validation/partial_auc": float(np.mean(areas))} if areas else {}
