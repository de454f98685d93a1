"""Builds Lightning trainers, and keeps them quiet and off the caller's global state."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from lightning import Callback, Trainer, seed_everything
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import SIGTERMException
from lightning.pytorch.utilities.seed import isolate_rng

from pedtwin.callbacks.progress import ProgressBars
from pedtwin.checkpoint import SafeCheckpointIO
from pedtwin.data.city import Site
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.loggers import open_logger
from pedtwin.engine.settings import RunSettings, TrainerSettings
from pedtwin.errors import ConfigError, first_line

# Advice that does not apply here: the data is in memory, and losses are logged once an epoch.
_IRRELEVANT_WARNINGS = (
    ".*does not have many workers",
    "GPU available but not used",
    "The `srun` command is available",
    ".*smaller than the logging interval",
    "Checkpoint directory .* exists and is not empty",
    ".*sync_dist=True",  # every rank validates on the whole split
    ".*isinstance\\(treespec, LeafSpec\\)",
)


def build_trainer(
    settings: TrainerSettings, logger: Logger | None, callbacks: list[Callback], **options: Any
) -> Trainer:
    """Return a trainer with our progress bars and checkpoints; by default on one device."""
    # Left alone, Lightning takes a job of SLURM, MPI or torchrun for a cluster that it must fill.
    alone = [LightningEnvironment()] if options.get("strategy", "auto") == "auto" else []
    # It would also choose Apple's GPU, which lacks operations that some detectors need.
    on_cpu = settings.accelerator == "auto" and not torch.cuda.is_available()
    try:
        return Trainer(
            accelerator="cpu" if on_cpu else settings.accelerator,
            logger=logger or False,
            callbacks=[ProgressBars(), *callbacks],
            plugins=[SafeCheckpointIO(), *alone],
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            **{"devices": 1, **options},
        )
    except MisconfigurationException as error:
        raise ConfigError(
            f"Cannot use trainer.accelerator={settings.accelerator} with "
            f"trainer.devices={settings.devices}: {first_line(error)}"
        ) from None


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's banners, and its advice that does not apply."""
    loggers = [logging.getLogger(f"lightning.{package}") for package in ("pytorch", "fabric")]
    with ExitStack() as undo, warnings.catch_warnings():
        for logger in loggers:
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING)
        for message in _IRRELEVANT_WARNINGS:
            warnings.filterwarnings("ignore", message)
        yield


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed every global generator, and afterwards give the caller's back as they were."""
    with isolate_rng(), mock.patch.dict(os.environ):  # Lightning keeps the seed there too
        seed_everything(seed, verbose=False)
        yield


@contextmanager
def _interrupted_by_sigterm() -> Iterator[None]:
    """Let SIGTERM stop a run as Ctrl+C does, unless the caller handles that signal.

    Lightning only notes it, and looks between batches, so it would be lost during the attacks.
    It does call the handler that it finds.
    """
    in_main = threading.current_thread() is threading.main_thread()
    with ExitStack() as undo:
        if in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            undo.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        yield


@contextmanager
def run_logger(
    settings: RunSettings, site: Site, folder: RunFolder | None
) -> Iterator[Logger | None]:
    """Open the run's logger and give it the config. Lightning is kept quiet meanwhile."""
    title = f"{settings.model_name} on {site.title}"
    opened: AbstractContextManager[Logger | None] = nullcontext()
    if folder or settings.logger.name != "csv":
        opened = open_logger(
            settings.logger, folder.path if folder else Path(), title, site.simulated
        )
    # In a scheduler's second task, Lightning would leave all logging to the first.
    as_first = mock.patch.object(rank_zero_only, "rank", 0)
    try:
        with _interrupted_by_sigterm(), as_first, opened as logger, quiet_lightning():
            if logger:
                logger.log_hyperparams(settings.plain())
            yield logger
    except SystemExit as stop:
        # Lightning exits by itself on a signal, and after SIGTERM with the status of success.
        if isinstance(stop, SIGTERMException) or isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
