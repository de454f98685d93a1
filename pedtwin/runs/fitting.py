"""Fits a detector: statistics, then gradients if it wants them, then the scale of its score."""

import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint, Timer
from lightning.pytorch.loggers import CSVLogger, Logger
from lightning.pytorch.strategies import Strategy

from pedtwin.callbacks.best_weights import OBJECTIVE, BestWeights
from pedtwin.checkpoint import load_detector, save_detector, training_metrics
from pedtwin.console import console
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.errors import PedtwinError
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.ranks import run_ranks
from pedtwin.runs.settings import TrainerSettings
from pedtwin.runs.trainers import build_trainer, quiet_lightning

_SECONDS = "cost/train_seconds"


def fit(
    detector: Detector,
    data: CityDataModule,
    settings: TrainerSettings,
    folder: RunFolder,
    logger: Logger,
) -> dict[str, float]:
    """Fit `detector`, going on from the folder's `resume.ckpt` if there is one; return metrics."""
    train, start = data.city.training_streams(), time.perf_counter()
    with torch.no_grad():
        detector.fit_statistics(train)
    seconds = time.perf_counter() - start

    metrics: dict[str, float] = {}
    if detector.windows is not None:
        descent = _Descent(data, settings, folder, logger)
        metrics = descent.run(detector) if settings.devices == 1 else descent.run_ddp(detector)
        seconds += metrics[_SECONDS]

    start = time.perf_counter()
    with torch.no_grad(), console.status("Scaling the score"):
        detector.eval().fit_score(train, data.validation_stream())
    return metrics | {_SECONDS: seconds + time.perf_counter() - start}


@dataclass(frozen=True)
class _Descent:
    """Both ways to run it leave the best weights in the detector, and return their metrics."""

    data: CityDataModule
    settings: TrainerSettings
    folder: RunFolder
    logger: Logger

    def run(self, detector: Detector, strategy: Strategy | str = "auto") -> dict[str, float]:
        settings, resume, fixed = self.settings, self.folder.resume, detector.fixed_epochs
        best, timer = BestWeights(keep_last=bool(fixed)), Timer()
        stop = EarlyStopping(OBJECTIVE, patience=fixed or settings.patience)
        every_epoch = ModelCheckpoint(
            resume.parent, resume.stem, save_on_train_epoch_end=True, enable_version_counter=False
        )
        # Dropout and sampling then draw in a resumed run what they do in an unbroken one.
        reseed = LambdaCallback(
            on_train_epoch_start=lambda trainer, _: torch.manual_seed(
                (hash((self.data.seed, trainer.current_epoch)) + trainer.global_rank) % 2**32
            )
        )
        trainer = build_trainer(
            settings,
            self.logger,
            [reseed, best, timer, stop, every_epoch],
            devices=settings.devices,
            strategy=strategy,
            max_epochs=min(settings.max_epochs, fixed or settings.max_epochs),
            gradient_clip_val=settings.gradient_clip if detector.automatic_optimization else None,
            num_sanity_val_steps=0,
        )
        start = resume if resume.exists() else None
        if start:
            console.print(f"Resuming from {start}")
        trainer.fit(detector, self.data, ckpt_path=start, weights_only=True)
        if not best.weights:
            raise PedtwinError("Training diverged in its first epoch; lower model.learning_rate")
        detector.load_state_dict(best.weights)
        return best.metrics | {_SECONDS: timer.time_elapsed("train")}

    def run_ddp(self, detector: Detector) -> dict[str, float]:
        logger = self.logger
        if isinstance(logger, CSVLogger):  # two processes cannot share one file's header
            logger = CSVLogger(logger.save_dir, logger.name)
        with tempfile.TemporaryDirectory() as scratch:
            handover = Path(scratch, "model.ckpt")
            save_detector(detector, handover)
            job = partial(replace(self, logger=logger).run_rank, handover)
            run_ranks(job, self.settings.devices, Path(scratch))
            detector.load_state_dict(load_detector(handover).state_dict())
            return training_metrics(handover)

    def run_rank(self, handover: Path, strategy: Strategy) -> None:
        detector = load_detector(handover).train()
        with quiet_lightning():
            metrics = self.run(detector, strategy)
        if strategy.is_global_zero:
            save_detector(detector, handover, metrics)
