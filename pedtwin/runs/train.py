"""`pedtwin train`."""

from collections.abc import Sequence
from pathlib import Path

from lightning import seed_everything

from pedtwin.callbacks.base import Metrics
from pedtwin.checkpoint import build_detector, load_detector, save_detector, training_metrics
from pedtwin.console import console
from pedtwin.options import parse
from pedtwin.report import terminal
from pedtwin.runs.assessment import Assessment
from pedtwin.runs.fitting import fit
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.launch import Config, launch
from pedtwin.runs.settings import RunSettings
from pedtwin.runs.trainers import run_logger


def train(config: Config) -> Metrics:
    """Fit, calibrate and evaluate a detector, skipping the training that the folder already has."""
    settings = parse(RunSettings, config)
    assessment = Assessment.prepare(settings)
    city = assessment.city
    seed_everything(settings.seed, verbose=False)
    detector = build_detector(settings.model_name, city.site, settings.model_options)
    stem = settings.model_name + "-simulated" * city.site.simulated
    folder = RunFolder.claim(settings, city, default_stem=Path("runs", stem))
    terminal.print_city(city)

    with run_logger(settings, city.site, folder) as logger:
        if folder.model.exists():
            console.print(f"Using the trained model in {folder.model}")
        else:
            metrics = fit(detector, assessment.data_for(detector), settings.trainer, folder, logger)
            save_detector(detector, folder.model, metrics)
        folder.resume.unlink(missing_ok=True)
        # What is evaluated is what was stored.
        detector = load_detector(folder.model)
        return assessment.run(detector, training_metrics(folder.model), folder, logger)


def main(arguments: Sequence[str]) -> None:
    """Run the command line."""
    launch("train", train, arguments)
