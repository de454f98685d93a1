"""Fits a detector: statistics, then gradients if it wants them, then the scale of its score."""

import time

import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint, Timer
from lightning.pytorch.loggers import Logger

from pedtwin.callbacks.best_weights import OBJECTIVE, BestWeights
from pedtwin.console import console
from pedtwin.data.datamodule import CityDataModule
from pedtwin.detector import Detector
from pedtwin.errors import PedtwinError
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.settings import TrainerSettings
from pedtwin.runs.trainers import build_trainer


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
        metrics, training_seconds = _descend(detector, data, settings, folder, logger)
        seconds += training_seconds

    start = time.perf_counter()
    with torch.no_grad(), console.status("Scaling the score"):
        detector.eval().fit_score(train, data.validation_stream())
    return metrics | {"cost/train_seconds": seconds + time.perf_counter() - start}


def _descend(
    detector: Detector,
    data: CityDataModule,
    settings: TrainerSettings,
    folder: RunFolder,
    logger: Logger,
) -> tuple[dict[str, float], float]:
    """Leave the best weights in `detector`; return their metrics and the seconds of all epochs."""
    best, timer = BestWeights(), Timer()
    every_epoch = ModelCheckpoint(
        folder.path, folder.resume.stem, save_on_train_epoch_end=True, enable_version_counter=False
    )
    # Dropout and sampling then draw in a resumed run what they do in an unbroken one.
    reseed = LambdaCallback(
        on_train_epoch_start=lambda trainer, _: torch.manual_seed(
            hash((data.seed, trainer.current_epoch)) % 2**32
        )
    )
    trainer = build_trainer(
        settings,
        logger,
        [reseed, best, timer, EarlyStopping(OBJECTIVE, patience=settings.patience), every_epoch],
        max_epochs=settings.max_epochs,
        gradient_clip_val=settings.gradient_clip if detector.automatic_optimization else None,
        num_sanity_val_steps=0,
    )
    resuming = folder.resume.exists()
    if resuming:
        console.print(f"Resuming from {folder.resume}")
    trainer.fit(detector, data, ckpt_path=folder.resume if resuming else None, weights_only=True)
    if not best.weights:
        raise PedtwinError("Training diverged in its first epoch; lower model.learning_rate")
    detector.load_state_dict(best.weights)
    return best.metrics, timer.time_elapsed("train")
