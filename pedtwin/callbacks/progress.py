"""Progress bars for training and for the clean roll-out."""

from contextlib import ExitStack
from typing import Any

from lightning import Callback, LightningModule, Trainer

from pedtwin._core.console import console, progress


class ProgressBars(Callback):
    """One bar for the whole fit, and a line for each epoch, which also suits a log file."""

    def __init__(self) -> None:
        self._bar = ExitStack()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        done = trainer.current_epoch * int(trainer.num_training_batches)
        bar = progress("Training", trainer.estimated_stepping_batches, done)
        self._advance = self._bar.enter_context(bar)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        bar = progress("Clean roll-out", sum(trainer.num_test_batches))
        self._advance = self._bar.enter_context(bar)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        logged = trainer.callback_metrics.items()
        shown = ", ".join(f"{k} {v:.4g}" for k, v in logged if k.startswith("validation/"))
        console.print(f"Epoch {trainer.current_epoch + 1} of {trainer.max_epochs}: {shown}")

    def _step(self, *args: Any, **kwargs: Any) -> None:
        self._advance(1)

    def _close(self, *args: Any, **kwargs: Any) -> None:
        self._bar.close()

    on_train_batch_end = on_test_batch_end = _step
    on_train_end = on_test_epoch_end = on_exception = _close
