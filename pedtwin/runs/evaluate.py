"""`pedtwin evaluate`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from pedtwin.callbacks.base import Metrics
from pedtwin.checkpoint import load_detector, read_checkpoint, save_detector, training_metrics
from pedtwin.data.city import Site
from pedtwin.errors import CheckpointError, ConfigError, DataError
from pedtwin.options import parse
from pedtwin.report import terminal
from pedtwin.runs.assessment import Assessment
from pedtwin.runs.folder import RunFolder
from pedtwin.runs.launch import Config, launch
from pedtwin.runs.settings import RunSettings
from pedtwin.runs.trainers import run_logger
from pedtwin.storage import digest, to_plain

_SECTIONS = ("data", "threshold", "attack", "trainer")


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
    folder = RunFolder.claim(settings, assessment.city, Path(f"{source.path.resolve()}-evaluated"))
    if folder.model.exists() and _weights(folder) != _weights(source):
        raise CheckpointError(
            f"{folder.path} holds another model; choose another out=, or add overwrite=true"
        )
    terminal.print_city(assessment.city)
    training = training_metrics(source.model)
    save_detector(detector, folder.model, training)
    with run_logger(settings, detector.site, folder) as logger:
        return assessment.run(detector, training, folder, logger)


def main(arguments: Sequence[str]) -> None:
    """Run the command line."""
    # The run's own config gives the defaults, so it is needed before Hydra composes anything.
    runs = [a.removeprefix("run=").strip("'\"") for a in arguments if a.startswith("run=")]
    if not runs and not {"-h", "--help"} & set(arguments):
        raise ConfigError("The option 'run' is required; add run=FOLDER")
    source = RunFolder(Path(runs[-1] if runs else "").expanduser())
    stored = source.read_config() if runs else {}
    sections = {name: _literal(stored.get(name, {})) for name in _SECTIONS}
    sections["data"] = _under_dir(sections["data"])
    for name, section in sections.items():
        ConfigStore.instance().store("from_run", section, group=name)
    launch("evaluate", lambda config: evaluate(source, config), arguments)


def _layout(site: Site) -> str:
    return digest(to_plain((site.sensors, site.streets, site.graph.ends)))


def _weights(folder: RunFolder) -> str:
    return digest(read_checkpoint(folder.model)["state_dict"])


def _under_dir(data: Config) -> Config:
    """Have the files in `data.dir` follow that option again, in case they have moved."""
    if not data.get("dir"):
        return data
    inside = {k: Path(v) for k, v in data.items() if str(v).startswith(data["dir"] + os.sep)}
    return data | {k: f"${{.dir}}/{path.relative_to(data['dir'])}" for k, path in inside.items()}


def _literal(value: Any) -> Any:
    """Escape interpolations, so that someone else's config cannot read our environment."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
