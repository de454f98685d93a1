"""A run folder: its files, and the rule that a different run never writes over them."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from pedtwin.callbacks.base import Metrics
from pedtwin.data.city import City
from pedtwin.errors import CheckpointError, first_line
from pedtwin.evaluation.leaderboard import Run
from pedtwin.options import parse
from pedtwin.runs.launch import Config, flatten
from pedtwin.runs.settings import RunSettings
from pedtwin.storage import digest, write_text

FORMAT_VERSION = 1

# These change no result. The data's options and paths act through the city's fingerprint alone.
_NOT_IDENTITY = ("out", "overwrite", "logger.", "data.", "trainer.accelerator")


@dataclass(frozen=True)
class RunFolder:
    """`metrics.json` is written last, so a folder that has it is complete."""

    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.yaml"

    @property
    def model(self) -> Path:
        return self.path / "model.ckpt"

    @property
    def resume(self) -> Path:
        """The state of an unfinished training, after its latest epoch."""
        return self.path / "resume.ckpt"

    @property
    def scores(self) -> Path:
        return self.path / "scores.csv"

    @property
    def episodes(self) -> Path:
        return self.path / "episodes.csv"

    @property
    def suspects(self) -> Path:
        return self.path / "suspects.csv"

    @property
    def history(self) -> Path:
        return self.path / "history.pt"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def results(self) -> list[Path]:
        """The files that evaluation writes, in its order."""
        return [self.scores, self.episodes, self.suspects, self.history, self.report, self.metrics]

    @classmethod
    def claim(cls, settings: RunSettings, city: City, default_stem: Path) -> "RunFolder":
        """Take the folder `out` for this run, and write its config there.

        With no `out`, the folder is `default_stem` and a hash of what determines the results, so
        the same command always finds the same folder.
        """
        config = settings.plain() | {"fingerprint": city.fingerprint, "format": FORMAT_VERSION}
        identity = _identity(config)
        folder = cls(settings.out or Path(f"{default_stem}-{digest(identity)[:8]}"))
        # Last written, first removed: a folder that is half cleared must not pass for complete.
        files = *reversed(folder.results), folder.model, folder.resume
        work = [file for file in files if file.exists()]
        if settings.overwrite:
            for file in work:
                file.unlink()
        elif work or folder.config.exists():
            folder._refuse_another_run(identity, has_work=bool(work))
        write_text(folder.config, yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
        return folder

    def read_config(self) -> Config:
        """Return the stored config, as plain data."""
        try:
            config = yaml.safe_load(self.config.read_bytes())
        except (OSError, yaml.YAMLError) as error:
            raise CheckpointError(
                f"{self.path} is not a run folder ({first_line(error)}); give one that train wrote"
            ) from None
        if not isinstance(config, dict) or not {"format", "fingerprint"} <= config.keys():
            raise CheckpointError(f"{self.config} is not a run's config; give a folder train wrote")
        if config["format"] != FORMAT_VERSION:
            raise CheckpointError(
                f"{self.path} has format version {config['format']}, and this pedtwin reads "
                f"{FORMAT_VERSION}; upgrade pedtwin"
            )
        return config

    def read_settings(self) -> RunSettings:
        """Return the stored config, checked."""
        config = self.read_config()
        return parse(RunSettings, {k: config[k] for k in config.keys() - {"fingerprint", "format"}})

    def identity(self) -> dict[str, Any]:
        """Return the stored options on which the results depend, under dotted keys."""
        return _identity(self.read_config())

    def training_options(self) -> dict[str, Any]:
        """Return the stored options on which the weights depend."""
        return {
            key: value
            for key, value in self.identity().items()
            if key.startswith(("fingerprint", "seed", "model.", "trainer."))
            and key != "model.lambda_det"
        }

    def read_finished(self) -> Run:
        """Return what a leaderboard needs of a complete run."""
        config = self.read_config()
        try:
            metrics = json.loads(self.metrics.read_bytes())
            episodes = pd.read_csv(self.episodes, dtype={"attack": str})
        except (OSError, ValueError) as error:
            raise CheckpointError(
                f"{self.path} is not a finished run ({first_line(error)}); run its command again"
            ) from None
        return Run(
            str(self.path), str(config["data"]["name"]), _identity(config), metrics, episodes
        )

    def write_metrics(self, metrics: Metrics) -> None:
        write_text(self.metrics, json.dumps(metrics, indent=2, allow_nan=False) + "\n")

    def _refuse_another_run(self, identity: dict[str, Any], has_work: bool) -> None:
        remedy = "choose another out=, or add overwrite=true"
        try:
            stored = self.identity()
        except CheckpointError:
            raise CheckpointError(f"{self.path} holds files of something else; {remedy}") from None
        differing = [key for key in stored | identity if stored.get(key) != identity.get(key)]
        if differing and has_work:
            key = "model.name" if "model.name" in differing else differing[0]
            what = "other data" if key == "fingerprint" else f"{key}={stored.get(key)}"
            raise CheckpointError(f"{self.path} holds a run with {what}; {remedy}")


def _identity(config: Config) -> dict[str, Any]:
    return {
        key: value for key, value in flatten(config).items() if not key.startswith(_NOT_IDENTITY)
    }
