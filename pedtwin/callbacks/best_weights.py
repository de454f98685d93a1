"""Keeps the weights that did best on validation."""

import math
from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch import Tensor

OBJECTIVE = "validation/loss"


class BestWeights(Callback):
    """Holds them in its own state, so that a single checkpoint is enough to resume from.

    Attributes:
        metrics: What validation logged for those weights.
    """

    def __init__(self, keep_last: bool = False) -> None:
        self.keep_last = keep_last
        self.metrics: dict[str, float] = {}
        self.weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        logged = trainer.callback_metrics
        to_beat = math.inf if self.keep_last else self.metrics.get(OBJECTIVE, math.inf)
        if not trainer.sanity_checking and logged[OBJECTIVE] < to_beat:
            self.metrics = {k: float(v) for k, v in logged.items() if k.startswith("validation/")}
            self.weights = {k: v.detach().cpu().clone() for k, v in pl_module.state_dict().items()}

    def state_dict(self) -> dict[str, Any]:
        return {"metrics": self.metrics, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.metrics, self.weights = state_dict["metrics"], state_dict["weights"]
