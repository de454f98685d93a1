"""Scores the detector's one-step forecasts on the clean test split."""

from collections.abc import Callable

from pedtwin import metrics
from pedtwin.callbacks.base import Evaluation, Metrics
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector

_MEASURES: dict[str, Callable[..., float | None]] = {
    "test/mae": metrics.mae,
    "test/crps": metrics.crps,
    "test/kl": metrics.kl,
    "test/coverage90": metrics.coverage,
}


class FidelityEvaluation(Evaluation):
    """Logs MAE, CRPS, KL and coverage; they are None for a detector that does not forecast."""

    def evaluate(self, detector: Detector, data: CityDataModule) -> Metrics:
        forecast, stream = self.test.scores.forecast, self.test.stream
        if forecast is None:
            return dict.fromkeys(_MEASURES)
        return {key: f(forecast, stream.counts, stream.mask) for key, f in _MEASURES.items()}
