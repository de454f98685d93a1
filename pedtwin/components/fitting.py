"""How a detector is fitted: the order of the steps, and the usual optimiser."""

from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from pedtwin._core.console import console, note
from pedtwin.data.datamodule import CityDataModule


class FittingSequence(Callback):
    """Runs `fit_statistics` before the trainer's epochs, and `fit_score` after them."""

    def setup(self, trainer: Trainer, pl_module: Any, stage: str) -> None:
        data = getattr(trainer, "datamodule", None)
        if not isinstance(data, CityDataModule):
            if stage == "fit" and not pl_module._has_statistics:
                note("With no CityDataModule, call fit_statistics and fit_score yourself")
        elif stage == "fit" and not pl_module._has_statistics:
            # On the CPU, and before a checkpoint is restored over what it fits.
            with torch.no_grad():
                pl_module.fit_statistics(data.city.training_streams())

    def on_fit_start(self, trainer: Trainer, pl_module: Any) -> None:
        pl_module._needs_score = True
        trainer.should_stop = pl_module.windows is None

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if pl_module.fixed_epochs and trainer.current_epoch + 1 >= pl_module.fixed_epochs:
            trainer.should_stop = True

    def on_fit_end(self, trainer: Trainer, pl_module: Any) -> None:
        pl_module._has_statistics = False  # so that another fit starts afresh
        self._fit_score(trainer, pl_module)

    def on_test_start(self, trainer: Trainer, pl_module: Any) -> None:
        if pl_module._needs_score:  # its weights come from a checkpoint of some epoch
            device = pl_module.device
            self._fit_score(trainer, pl_module.cpu())
            pl_module.to(device)

    def _fit_score(self, trainer: Trainer, detector: Any) -> None:
        data = getattr(trainer, "datamodule", None)
        if isinstance(data, CityDataModule):
            with torch.inference_mode(False), torch.no_grad(), console.status("Scaling the score"):
                detector.eval().fit_score(data.city.training_streams(), data.validation_stream())
        detector._needs_score = False


def cosine_adam(module: LightningModule, learning_rate: float) -> OptimizerLRScheduler:
    """Return Adam, with a rate that falls to zero along a cosine over the whole training."""
    optimizer = torch.optim.Adam(module.parameters(), learning_rate)
    steps = int(module.trainer.estimated_stepping_batches)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
