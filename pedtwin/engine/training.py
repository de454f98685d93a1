"""Fits, calibrates and evaluates a detector, for `pedtwin train` and `pedtwin.train` alike."""

from pathlib import Path

import torch

from pedtwin._core.checkpoint_format import KEY
from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.registry import DETECTORS
from pedtwin.checkpoint import (
    SafeCheckpointIO,
    build_detector,
    checkpoint_of,
    read_checkpoint,
    restore,
    save_detector,
)
from pedtwin.data import frames
from pedtwin.detector import Detector
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.fitting import Fitting
from pedtwin.engine.folder import Metrics, RunFolder
from pedtwin.engine.settings import RunSettings
from pedtwin.engine.trainers import run_logger, seeded
from pedtwin.errors import CheckpointError
from pedtwin.evaluation.results import Results
from pedtwin.heads import under_head
from pedtwin.report import terminal


def train(config: Config) -> Metrics:
    """Do the run that `config` describes, into `out` or a folder under `runs/`, and print it."""
    assessment = Assessment.prepare(parse(RunSettings, config))
    settings, city = assessment.settings, assessment.city
    terminal.print_city(city)
    name = settings.model_name
    stem = Path("runs", f"{name}-simulated" if city.site.simulated else name)
    _, results, folder = fit_and_assess(assessment, DETECTORS.load(name), stem)
    assert folder is not None
    terminal.print_results(results, folder.report)
    return results.metrics


def fit_and_assess(
    assessment: Assessment, cls: type[Detector], default_stem: Path | None
) -> tuple[Detector, Results, RunFolder | None]:
    """Fit a `cls`, unless the run's folder has it already, and evaluate it.

    Args:
        default_stem: As for `RunFolder.claim`. If it is None, nothing is written.
    """
    settings, city = assessment.settings, assessment.city
    with seeded(settings.seed):
        detector = build_detector(cls, city.site, settings.model_options)
        # A bad head should fail before training, and trying it must use up no random numbers.
        with torch.random.fork_rng(devices=[]):
            under_head(detector, settings.head)
        folder = RunFolder.claim(settings, city, default_stem) if default_stem else None
        if folder and folder.model.exists() and DETECTORS.name_of(cls) is None:
            raise CheckpointError(
                f"{folder.path} holds a {cls.__name__} whose code may have changed since; "
                "open it with open_run, or add overwrite=True"
            )
        if folder and city.settings:
            frames.copy_files(city.settings, settings.data)
        with run_logger(settings, city.site, folder) as logger:
            if folder and folder.model.exists():
                console.print(f"Using the trained model in {folder.model}")
                checkpoint = read_checkpoint(folder.model)
            else:
                data, resume = assessment.data_for(detector), folder.resume if folder else None
                metrics = Fitting(data, settings.trainer, logger, resume).run(detector)
                checkpoint = checkpoint_of(detector, metrics)
                if folder:
                    SafeCheckpointIO().save_checkpoint(checkpoint, folder.model)
            if folder:
                folder.resume.unlink(missing_ok=True)
            # What is evaluated is what a checkpoint holds.
            stored = restore(checkpoint, str(folder.model if folder else cls.__name__), cls)
            detector, metrics = assessment.with_head(stored), checkpoint[KEY].get("metrics", {})
            if folder and detector is not stored:
                save_detector(detector, folder.model, metrics)
            results = assessment.run(detector, metrics, folder, logger)
    return detector, results, folder
