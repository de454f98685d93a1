"""Fits a detector as a run does: seeded, with early stopping, and able to resume."""

import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch
from lightning import Callback
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint, Timer
from lightning.pytorch.loggers import CSVLogger, Logger
from lightning.pytorch.strategies import Strategy

from pedtwin._core.console import console
from pedtwin.callbacks.best_weights import OBJECTIVE, BestWeights
from pedtwin.checkpoint import read_checkpoint, restore, save_detector, training_metrics
from pedtwin.components.fitting import FittingSequence
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.engine.ddp import run_ranks
from pedtwin.engine.settings import TrainerSettings
from pedtwin.engine.trainers import build_trainer, quiet_lightning, seeded


@dataclass(frozen=True)
class Fitting:
    """`resume` is where each epoch is kept, and where an interrupted fit goes on from."""

    data: CityDataModule
    settings: TrainerSettings
    logger: Logger | None
    resume: Path | None

    def run(self, detector: Detector) -> dict[str, float]:
        """Leave the best weights in `detector`, and return their metrics."""
        if detector.windows is None:
            alone = self.settings.model_copy(update={"devices": 1})
            return replace(self, settings=alone, resume=None)._fit(detector)
        return self._fit(detector) if self.settings.devices == 1 else self._fit_ddp(detector)

    def _fit(self, detector: Detector, strategy: Strategy | str = "auto") -> dict[str, float]:
        settings, resume, fixed = self.settings, self.resume, detector.fixed_epochs
        best, timer, earlier_seconds = BestWeights(), Timer(), []
        hooks = LambdaCallback(
            on_train_start=lambda *_: earlier_seconds.append(timer.time_elapsed("train")),
            # Dropout and sampling then draw in a resumed run what they do in an unbroken one.
            on_train_epoch_start=lambda trainer, _: torch.manual_seed(
                (hash((self.data.seed, trainer.current_epoch)) + trainer.global_rank) % 2**32
            ),
        )
        stop = EarlyStopping(OBJECTIVE, patience=fixed or settings.patience)
        callbacks: list[Callback] = [hooks, best, timer, stop, FittingSequence()]
        if resume:
            each_epoch = {"save_on_train_epoch_end": True, "enable_version_counter": False}
            callbacks.append(ModelCheckpoint(resume.parent, resume.stem, **each_epoch))  # type: ignore[arg-type]
        trainer = build_trainer(
            settings,
            self.logger,
            callbacks,
            devices=settings.devices,
            strategy=strategy,
            max_epochs=min(settings.max_epochs, fixed or settings.max_epochs),
            gradient_clip_val=settings.gradient_clip if detector.automatic_optimization else None,
            num_sanity_val_steps=0,
            enable_checkpointing=bool(resume),
        )
        checkpoint, start = resume if resume and resume.exists() else None, time.perf_counter()
        if checkpoint:
            console.print(f"Resuming from {checkpoint}")
        trainer.fit(detector, self.data, ckpt_path=checkpoint, weights_only=True)
        seconds = sum(earlier_seconds) + time.perf_counter() - start
        return best.metrics | {"cost/train_seconds": seconds}

    def _fit_ddp(self, detector: Detector) -> dict[str, float]:
        logger = self.logger
        if isinstance(logger, CSVLogger):  # two processes cannot share one file's header
            logger = CSVLogger(logger.save_dir, logger.name)
        with tempfile.TemporaryDirectory() as scratch:
            handover = Path(scratch, "model.ckpt")
            save_detector(detector, handover)
            job = partial(replace(self, logger=logger)._fit_rank, handover, type(detector))
            run_ranks(job, self.settings.devices, Path(scratch))
            detector.load_state_dict(read_checkpoint(handover)["state_dict"])
            return training_metrics(handover)

    def _fit_rank(self, handover: Path, cls: type[Detector], strategy: Strategy) -> None:
        with seeded(self.data.seed), quiet_lightning():
            detector = restore(read_checkpoint(handover), str(handover), cls).train()
            metrics = self._fit(detector, strategy)
        if strategy.is_global_zero:
            save_detector(detector, handover, metrics)
