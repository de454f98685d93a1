"""Keeps the weights that did best on validation."""

import math
from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from pedtwin.errors import PedtwinError

OBJECTIVE = "validation/loss"


class BestWeights(Callback):
    """Leaves them in the detector when the fit ends, or the last if it has `fixed_epochs`.

    It holds them in its own state, so that a single checkpoint is enough to resume from.

    Attributes:
        metrics: What validation logged for those weights.
    """

    def __init__(self) -> None:
        self.metrics: dict[str, float] = {}
        self.weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        logged = trainer.callback_metrics
        keep_last = getattr(pl_module, "fixed_epochs", None)
        to_beat = math.inf if keep_last else self.metrics.get(OBJECTIVE, math.inf)
        if not trainer.sanity_checking and logged[OBJECTIVE] < to_beat:
            self.metrics = {k: float(v) for k, v in logged.items() if k.startswith("validation/")}
            self.weights = {k: v.detach().cpu().clone() for k, v in pl_module.state_dict().items()}

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if stage == "fit":  # a resumed fit restores them after this
            self.metrics, self.weights = {}, {}

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.weights:
            pl_module.load_state_dict(self.weights)
        elif trainer.global_step and trainer.enable_validation:
            raise PedtwinError("Training diverged in its first epoch; lower model.learning_rate")

    def state_dict(self) -> dict[str, Any]:
        return {"metrics": self.metrics, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.metrics, self.weights = state_dict["metrics"], state_dict["weights"]
