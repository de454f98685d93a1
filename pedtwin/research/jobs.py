"""One run among the many of a leaderboard, a sweep or an experiment."""

import re
from pathlib import Path

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.registry import NATIVE
from pedtwin._core.storage import atomic_file, digest
from pedtwin.checkpoint import load_detector, save_detector, training_metrics
from pedtwin.data.prepare import load_city
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.settings import RunSettings
from pedtwin.engine.training import train
from pedtwin.heads import under_head
from pedtwin.research.leaderboard.ranking import Entry

_MAX_NAME = 120


def folder_name(title: str) -> str:
    """Return a file name that stands for `title`, and for no other."""
    name = re.sub(r"[^\w.=+-]", "_", title)
    if name == title.replace(" ", "_") and len(name) <= _MAX_NAME:
        return name
    return f"{name[:_MAX_NAME]}-{digest(title)[:8]}"


def job_folder(out: Path, title: str) -> Path:
    """Return where a command that writes to `out` keeps the run called `title`."""
    return out / "runs" / folder_name(title)


def finish(job: Config) -> Entry:
    """Do whatever the run in the job's `out` still lacks, and return it."""
    settings = parse(RunSettings, job)
    # Claiming the folder checks that it holds this very run.
    folder = RunFolder.claim(settings, load_city(settings.data), Path(job["out"]))
    if not (folder.model.exists() or settings.overwrite):
        # W&B has to see a run happen.
        copied = settings.logger.name == "csv" and _borrow_results(folder)
        if not copied:
            _borrow_model(folder, settings)
    if folder.metrics.exists():
        console.print(f"Already finished in {folder.path}")
    else:
        train(job)
    return Entry.read(folder)


def _borrow_results(folder: RunFolder) -> bool:
    """Copy a finished run beside this one with the same options, and say if there was one."""
    wanted = folder.identity()
    for other in _neighbours(folder):
        files = [other.model, *other.results]
        if all(file.exists() for file in files) and other.identity() == wanted:
            for file in files:
                with atomic_file(folder.path / file.name) as copy:
                    copy.write(file.read_bytes())
            return True
    return False


def _borrow_model(folder: RunFolder, settings: RunSettings) -> None:
    """Copy the model of a run beside this one that differs only in what follows training."""
    changes = {key: value for key, value in settings.model.items() if key == "lambda_det"}
    wanted = folder.training_options()
    for other in _neighbours(folder):
        if other.training_options() == wanted:
            detector = under_head(load_detector(other.model, **changes), {"name": NATIVE})
            save_detector(detector, folder.model, training_metrics(other.model))
            return


def _neighbours(folder: RunFolder) -> list[RunFolder]:
    """Return the runs beside `folder` that have a trained model."""
    models = folder.path.parent.glob(f"*/{folder.model.name}")
    return [RunFolder(model.parent) for model in sorted(models)]
