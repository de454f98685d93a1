"""What is measured on the test split as it is: false alarms, forecasts and others' labels."""

from collections.abc import Callable

import numpy as np

from pedtwin import metrics
from pedtwin.callbacks.base import Evaluation, Metrics, usual_rule
from pedtwin.conformal.rules import Alarms, Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.measures import series_measures
from pedtwin.metrics.alarms import batadal

_MEASURES: dict[str, Callable[..., float | None]] = {
    "test/mae": metrics.mae,
    "test/crps": metrics.crps,
    "test/kl": metrics.kl,
    "test/coverage90": metrics.coverage,
}


class ConformalRecalibration(Evaluation):
    """Calibrates `rule` afresh on the detector's calibration scores, and runs it over the test.

    By default it is the detector's `threshold_rule`. Logs `test/far` and `test/blind`.

    Attributes:
        alarms: The clean test split, hour by hour.
    """

    alarms: Alarms

    def __init__(self, rule: Rule | None = None) -> None:
        self._given = rule and rule.branch()
        if self._given:
            self.rule = self._given

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        self.rule = self._given or usual_rule(detector)
        self.alarms = self.rule.calibrate(self.calibration.judged).run(self.test.judged)
        return {"test/far": self.alarms.rate, "test/blind": self.alarms.blind_share}


class FidelityEvaluation(Evaluation):
    """Logs MAE, CRPS, KL and coverage; they are None for a detector that does not forecast."""

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        forecast, stream = self.test.scores.forecast, self.test.stream
        if forecast is None:
            return dict.fromkeys(_MEASURES)
        return {key: f(forecast, stream.counts, stream.mask) for key, f in _MEASURES.items()}


class LabelledEvaluation(ConformalRecalibration):
    """Adds the range metrics under `labelled/`, and takes `test/far` over unlabelled rows alone.

    A row in which no sensor reports has no alarm and the lowest score, so it can be missed.
    """

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        found, city = super().evaluate(detector, data), data.city
        assert city.labels is not None
        labels, alarms = city.labels[city.splits.test.rows], self.alarms
        counted = alarms.scored | labels
        scores = np.where(alarms.scored, alarms.scores, np.nanmin(alarms.scores) - 1)
        labels, scores, raised = labels[counted], scores[counted], alarms.raised[counted]
        own = series_measures(labels, scores, raised) | {"share": float(labels.mean())}
        if parts := batadal(labels, raised):
            own |= {"batadal": parts.score, **vars(parts)}
            found["test/far"] = 1 - parts.true_negative_rate
        return found | {f"labelled/{name}": value for name, value in own.items()}
