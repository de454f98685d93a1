"""`pedtwin evaluate`, whose defaults are the options of the stored run."""

import os
from pathlib import Path

from hydra.core.config_store import ConfigStore

from pedtwin._core.console import note
from pedtwin._core.defaults import Config, literal
from pedtwin._core.options import parse
from pedtwin._core.registry import NATIVE
from pedtwin._core.storage import digest, to_plain
from pedtwin.callbacks.base import Metrics
from pedtwin.checkpoint import load_detector, read_checkpoint, save_detector, training_metrics
from pedtwin.data.city import Site
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.settings import RunSettings
from pedtwin.engine.trainers import run_logger
from pedtwin.errors import CheckpointError, ConfigError, DataError
from pedtwin.heads import model_weights, under_head
from pedtwin.report import terminal

_SECTIONS = ("data", "threshold", "attack", "trainer")


def register_defaults(stored: Config) -> None:
    """Offer each section of `stored` as the choice `from_run` of its group."""
    sections = {name: literal(stored.get(name, {})) for name in _SECTIONS}
    sections["data"] = _under_dir(sections["data"])
    if own := sections["attack"].pop("own", None):
        note(
            f"Left out {', '.join(own)}: a run stores no code, so give them to pedtwin.train again"
        )
    sections["head"] = literal(stored.get("head", {"name": NATIVE}))
    for name, section in sections.items():
        ConfigStore.instance().store("from_run", section, group=name)


def _under_dir(data: Config) -> Config:
    """Have the files in `data.dir` follow that option again, in case they have moved."""
    if not data.get("dir"):
        return data
    inside = {k: Path(v) for k, v in data.items() if str(v).startswith(data["dir"] + os.sep)}
    return data | {k: f"${{.dir}}/{path.relative_to(data['dir'])}" for k, path in inside.items()}


def evaluate(source: RunFolder, config: Config) -> Metrics:
    """Evaluate the model of `source` under `config`, into a complete run folder of its own."""
    stored = source.read_config()
    del stored["fingerprint"], stored["format"]
    changes = {} if config["lambda_det"] is None else {"lambda_det": config["lambda_det"]}
    if not changes.keys() <= stored["model"].keys():
        raise ConfigError(f"{stored['model']['name']} has no lambda_det; leave it out")
    own = {key: value for key, value in config.items() if key not in ("run", "lambda_det")}
    settings = parse(RunSettings, stored | own | changes | {"model": stored["model"] | changes})
    if settings.out and settings.out.resolve() == source.path.resolve():
        raise ConfigError("out is the run itself; choose another folder for the new results")

    detector = load_detector(source.model, **changes)
    assessment = Assessment.prepare(settings)
    if _layout(assessment.city.site) != _layout(detector.site):
        raise DataError(
            f"The data gives other counters or streets than {source.path} was trained on; "
            "use that run's data options, or train again"
        )
    under_head(detector, settings.head)  # a bad head fails before a folder is made
    folder = RunFolder.claim(settings, assessment.city, Path(f"{source.path.resolve()}-evaluated"))
    if folder.model.exists() and _weights(folder) != _weights(source):
        raise CheckpointError(
            f"{folder.path} holds another model; choose another out=, or add overwrite=true"
        )
    terminal.print_city(assessment.city)
    training = training_metrics(source.model)
    detector = assessment.with_head(detector)
    save_detector(detector, folder.model, training)
    with run_logger(settings, detector.site, folder) as logger:
        results = assessment.run(detector, training, folder, logger)
    terminal.print_results(results, folder.report)
    return results.metrics


def _layout(site: Site) -> str:
    return digest(to_plain((site.sensors, site.streets, site.graph.ends)))


def _weights(folder: RunFolder) -> str:
    return digest(model_weights(read_checkpoint(folder.model)))
