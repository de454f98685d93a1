"""Lightning callbacks. `BestWeights` is for `Trainer.fit`; the others are for `Trainer.test`."""

from pedtwin.callbacks.best_weights import BestWeights
from pedtwin.callbacks.matched_far import MatchedFarEvaluation
from pedtwin.callbacks.unattacked import ConformalRecalibration, FidelityEvaluation

__all__ = ["BestWeights", "ConformalRecalibration", "FidelityEvaluation", "MatchedFarEvaluation"]
