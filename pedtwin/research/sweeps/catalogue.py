"""Finds a sweep by its name or its path, as the content of a W&B sweep file."""

from pathlib import Path

import yaml

from pedtwin._core import defaults
from pedtwin._core.defaults import Config
from pedtwin.errors import ConfigError, first_line, suggest

ARGUMENTS = "${args_no_hyphens}"
LAUNCHER = ("${env}", "${interpreter}", "${program}")
_TABLE = "search_spaces"


def names() -> list[str]:
    """Return all that `sweep=` can be, apart from a user's files."""
    return sorted({*defaults.read(_TABLE), *defaults.choices("sweep")})


def content_of(name: str) -> Config:
    """Return the file at the path `name`, or else the sweep of that name."""
    path = Path(name).expanduser()
    if path.is_file():
        return _load(path.read_bytes(), name)
    # Each row of the table was released as a file, and scripts may still give that path.
    as_released = path.parent.parts[-2:] == ("configs", "sweep") and path.suffix == ".yaml"
    choice = path.stem if as_released else name
    if choice not in names():
        raise ConfigError(f"There is no sweep or file '{name}'; {suggest(choice, names())}")
    if file := defaults.find(f"sweep/{choice}"):
        return _load(file.read_bytes(), name)
    space = defaults.read(_TABLE)[choice]
    return {
        "program": "tools/train.py",
        "method": "grid",
        "metric": {"name": "validation/partial_auc", "goal": "maximize"},
        "parameters": {f"model.{key}": {"values": values} for key, values in space.items()},
        "command": [*LAUNCHER, f"model={choice}", "attack=tuning", "logger=wandb", ARGUMENTS],
    }


def _load(text: bytes, name: str) -> Config:
    try:
        content = yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ConfigError(f"{name} is not YAML ({first_line(error)}); mend it") from None
    if not isinstance(content, dict):
        raise ConfigError(
            f"{name} is not a sweep file; start from `pedtwin sweep sweep=lambda export=FILE`"
        )
    return content
