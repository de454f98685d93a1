"""Builds Lightning trainers, and keeps them quiet."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import SIGTERMException

from pedtwin.callbacks.progress import ProgressBars
from pedtwin.checkpoint import SafeCheckpointIO
from pedtwin.data.city import Site
from pedtwin.errors import ConfigError, first_line
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.loggers import open_logger
from pedtwin.runs.settings import RunSettings, TrainerSettings

# Advice that does not apply here: the data is in memory, and losses are logged once an epoch.
_IRRELEVANT_WARNINGS = (
    ".*does not have many workers",
    ".*smaller than the logging interval",
    "Checkpoint directory .* exists and is not empty",
    ".*sync_dist=True",  # every rank validates on the whole split
    ".*isinstance\\(treespec, LeafSpec\\)",
)


def build_trainer(
    settings: TrainerSettings, logger: Logger, callbacks: list[Callback], **options: Any
) -> Trainer:
    """Return a trainer with our progress bars and checkpoints; by default on one device."""
    try:
        return Trainer(
            accelerator=settings.accelerator,
            logger=logger,
            callbacks=[ProgressBars(), *callbacks],
            plugins=[SafeCheckpointIO()],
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
    for package in ("pytorch", "fabric"):
        logging.getLogger(f"lightning.{package}").setLevel(logging.WARNING)
    with warnings.catch_warnings():
        for message in _IRRELEVANT_WARNINGS:
            warnings.filterwarnings("ignore", message)
        yield


@contextmanager
def run_logger(settings: RunSettings, site: Site, folder: RunFolder) -> Iterator[Logger]:
    """Open the run's logger and give it the config. Lightning is kept quiet meanwhile."""
    title = f"{settings.model_name} on {site.title}"
    opened = open_logger(settings.logger, folder.path, title, site.simulated)
    try:
        with opened as logger, quiet_lightning():
            logger.log_hyperparams(settings.plain())
            yield logger
    except SystemExit as stop:
        # Lightning exits by itself on a signal, and after SIGTERM with the status of success.
        if isinstance(stop, SIGTERMException) or isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
