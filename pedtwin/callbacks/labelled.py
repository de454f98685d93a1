"""Scores a detector against anomalies that someone else has labelled."""

import numpy as np

from pedtwin.callbacks.base import Metrics
from pedtwin.callbacks.recalibration import ConformalRecalibration
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.evaluation.measures import series_measures
from pedtwin.metrics.batadal import batadal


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
