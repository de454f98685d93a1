"""Calibrates the threshold, and measures the false alarms that an operator would get."""

from pedtwin.callbacks.base import Evaluation, Metrics, usual_rule
from pedtwin.conformal.rules import Alarms, Rule
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector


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
