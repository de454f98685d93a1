"""A run folder: its files, and the rule that a different run never writes over them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import yaml

from pedtwin._core import defaults
from pedtwin._core.console import note
from pedtwin._core.defaults import Config, flatten
from pedtwin._core.options import keyword_defaults, parse
from pedtwin._core.registry import DETECTORS, NATIVE
from pedtwin._core.storage import digest, read_table, write_text
from pedtwin.data.city import City
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import CheckpointError, first_line

T = TypeVar("T")
Metrics = dict[str, float | None]

FORMAT_VERSION = 1

# These change no result. The data's options and paths act through the city's fingerprint alone.
_NOT_IDENTITY = ("out", "overwrite", "logger.", "data.", "trainer.accelerator")
# A run from before these options is the same run, but its results lack what they add.
_LATER_OPTIONS = ("attack.shams", "attack.load", "attack.fault_onsets")
# The defaults of `model=hardened_twin` in the parts that the plain hardened twin lacks.
_LATER_PARTS = {"invention_check": True, "standing_evidence": True, "creep_check": False}
_TIME_COLUMNS = ("time", "onset")
_TEXT_COLUMNS = ("attack", "sensors", "sensor", "name", "kind")
_KINDS = {
    **dict.fromkeys(("evidence", "observed", "believed", "ratio"), float),
    **dict.fromkeys(("delay", "attributable_delay", "sham_wait"), float),
    **dict.fromkeys(("found", "found_by_chance", "found_in_sham"), float),
    "horizon": int,
    **dict.fromkeys(("alarm", "label", "quarantined", "fault"), bool),
}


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
        config = stored_config(settings, city)
        identity = identity_of(config)
        folder = cls(settings.out or Path(f"{default_stem}-{digest(identity)[:8]}"))
        # Last written, first removed: a folder that is half cleared must not pass for complete.
        files = *reversed(folder.results), folder.model, folder.resume
        work = [file for file in files if file.exists()]
        if settings.overwrite:
            for file in work:
                file.unlink()
        elif work or folder.config.exists():
            config = folder._as_trained(config)
            folder._refuse_another_run(_completed(identity_of(config)), has_work=bool(work))
            is_older = folder.identity().keys().isdisjoint(_LATER_OPTIONS)
            if is_older and "attack.shams" in identity:  # so that it is evaluated again
                folder.metrics.unlink(missing_ok=True)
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
        return settings_of(self.read_config())

    def identity(self) -> dict[str, Any]:
        """Return the stored options on which the results depend, under dotted keys."""
        return identity_of(self.read_config())

    def training_options(self) -> dict[str, Any]:
        """Return the stored options on which the weights depend."""
        return {
            key: value
            for key, value in self.identity().items()
            if key.startswith(("fingerprint", "seed", "model.", "trainer."))
            and key != "model.lambda_det"
        }

    def read_metrics(self) -> Metrics:
        """Return the metrics of a complete run."""
        return self._read_result(lambda: json.loads(self.metrics.read_bytes()))

    def table(self, name: str) -> Path:
        return self.path / f"{name}.csv"

    def read_table(self, name: str) -> pd.DataFrame:
        """Return one of the tables of a complete run, as `typed` gives it."""
        return self._read_result(lambda: typed(read_table(self.table(name), _TEXT_COLUMNS)))

    def _read_result(self, read: Callable[[], T]) -> T:
        try:
            return read()
        except (OSError, ValueError) as error:
            raise CheckpointError(
                f"{self.path} is not a finished run ({first_line(error)}); run its command again"
            ) from None

    def write_metrics(self, metrics: Metrics) -> None:
        write_text(self.metrics, json.dumps(metrics, indent=2, allow_nan=False) + "\n")

    def _as_trained(self, config: Config) -> Config:
        """Let the command that trained a plain hardened twin, then the default, keep its folder."""
        if not (self.model.exists() and self.config.exists()):
            return config
        stored, asked = self.read_config()["model"], config["model"]
        asks_for_defaults = all(asked.get(key) == on for key, on in _LATER_PARTS.items())
        is_older = stored["name"] == "hardened_twin" and "creep_check" not in stored
        if not (asks_for_defaults and is_older):
            return config
        if not (stored.get("invention_check") and stored.get("standing_evidence")):
            note(f"{self.path} holds a plain hardened twin; overwrite=true trains today's")
        kept = {k: stored[k] for k in _LATER_PARTS if k in stored}
        return config | {"model": {k: v for k, v in asked.items() if k not in _LATER_PARTS} | kept}

    def _refuse_another_run(self, identity: dict[str, Any], has_work: bool) -> None:
        remedy = "choose another out=, or add overwrite=true"
        try:
            stored = self.identity()
        except CheckpointError:
            raise CheckpointError(f"{self.path} holds files of something else; {remedy}") from None
        later = *_LATER_OPTIONS, "threshold.catch_up"
        stored = {key: identity.get(key) for key in later} | _completed(stored)
        differing = [key for key in stored | identity if stored.get(key) != identity.get(key)]
        if differing and has_work:
            key = next((k for k in ("model.name", "head.name") if k in differing), differing[0])
            stored.setdefault("head.name", NATIVE)
            what = "other data" if key == "fingerprint" else f"{key}={stored.get(key)}"
            raise CheckpointError(f"{self.path} holds a run with {what}; {remedy}")


def stored_config(settings: RunSettings, city: City) -> Config:
    """Return what a run's `config.yaml` holds."""
    return settings.plain() | {"fingerprint": city.fingerprint, "format": FORMAT_VERSION}


def settings_of(config: Config) -> RunSettings:
    """Undo `stored_config`."""
    return parse(RunSettings, {k: config[k] for k in config.keys() - {"fingerprint", "format"}})


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Give a run's table the same types, whether it comes from memory or from its file."""
    kinds = {name: kind for name, kind in _KINDS.items() if name in table}
    times = {name: pd.to_datetime(table[name], utc=True) for name in _TIME_COLUMNS if name in table}
    texts = {name: table[name].astype("str").fillna("") for name in _TEXT_COLUMNS if name in table}
    return table.astype(kinds).assign(**{k: v.dt.as_unit("s") for k, v in times.items()}, **texts)


def identity_of(config: Config) -> dict[str, Any]:
    """Return the options of a stored `config` on which the results depend, under dotted keys."""
    return {
        key: value for key, value in flatten(config).items() if not key.startswith(_NOT_IDENTITY)
    }


def _completed(identity: dict[str, Any]) -> dict[str, Any]:
    """Add the options that its model has gained since, at the defaults that rebuild it."""
    if (name := identity.get("model.name")) not in DETECTORS.names():
        return identity
    usual = defaults.literal(keyword_defaults(DETECTORS.load(str(name))))
    return flatten(usual, "model.") | identity
