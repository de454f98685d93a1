"""Opens the CSV or W&B logger of a command."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger
from matplotlib.image import imread

from pedtwin.engine.settings import LoggerSettings
from pedtwin.errors import ConfigError, first_line


@contextmanager
def open_logger(
    settings: LoggerSettings, folder: Path, title: str, simulated: bool
) -> Iterator[Logger]:
    """Yield a logger that keeps its files in `folder`."""
    if settings.name == "csv":
        yield CSVLogger(folder, name="logs")
        return

    import wandb  # slow to import, and most runs do without it

    logger = WandbLogger(
        name=title,
        save_dir=folder,
        project=settings.project,
        offline=settings.offline,
        entity=settings.entity,
        group=settings.group,
        tags=[*settings.tags, "simulated"] if simulated else list(settings.tags),
    )
    try:
        run = logger.experiment
    except wandb.Error as error:
        raise ConfigError(
            f"Cannot start W&B ({first_line(error)}); run `wandb login`, or add logger.offline=true"
        ) from None
    exit_code = 1
    try:
        yield logger
        exit_code = 0
    finally:
        # Otherwise the next run in this process would join this one.
        run.finish(exit_code=exit_code)


def log_figures(logger: WandbLogger, figures: Mapping[str, bytes], caption: str) -> None:
    """Log each PNG under `plots/NAME`."""
    for name, png in figures.items():
        pixels = (255 * imread(io.BytesIO(png))).round().astype(np.uint8)
        logger.log_image(f"plots/{name}", [pixels], caption=[caption])
