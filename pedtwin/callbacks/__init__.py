"""Lightning callbacks. These three do the evaluation, during `Trainer.test`."""

from pedtwin.callbacks.fidelity import FidelityEvaluation
from pedtwin.callbacks.matched_far import MatchedFarEvaluation
from pedtwin.callbacks.recalibration import ConformalRecalibration

__all__ = ["ConformalRecalibration", "FidelityEvaluation", "MatchedFarEvaluation"]
