"""Reads the defaults under `configs/` with no Hydra, so that Python and help can use them."""

import copy
import re
from collections.abc import Mapping
from datetime import date
from functools import lru_cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from os import PathLike
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pedtwin._core.registry import DETECTORS, HEADS, NATIVE, installed
from pedtwin.errors import ConfigError, first_line, suggest

Config = dict[str, Any]
"""Options as plain values."""

PACKAGE = "pedtwin.configs"  # also the entry-point group of plugins' packages of configs


def packages() -> list[str]:
    """Return our package of configs, and then those of plugins, which are laid out like it."""
    return [PACKAGE, *(entry.module for entry in installed(PACKAGE))]


def find(name: str) -> Traversable | None:
    """Return the file of the config `name`, such as `data/demo`, if it has one."""
    paths = (files(package).joinpath(f"{name}.yaml") for package in packages())
    return next((path for path in paths if path.is_file()), None)


def read(name: str) -> Config:
    """Return the content of the config `name`, as it is written."""
    path = find(name)
    if path is None:
        group, _, choice = name.rpartition("/")
        raise ConfigError(f"Unknown {group} '{choice}'; {suggest(choice, choices(group))}")
    return copy.deepcopy(_parse(path.read_text(encoding="utf-8")))


def presets(group: str) -> dict[str, Config]:
    """Return the choices of `group` that have no file, and what each changes of its class."""
    if group == "head":
        return {name: {} for name in (NATIVE, *HEADS.names())}
    if group not in ("model", "threshold"):
        return {}
    classes: dict[str, Config] = {name: {} for name in DETECTORS.names() if group == "model"}
    return classes | read("presets")[group]


def choices(group: str) -> list[str]:
    """Return all that `group=` can be."""
    folders = (files(package).joinpath(group) for package in packages())
    names = [path.name for folder in folders if folder.is_dir() for path in folder.iterdir()]
    written = [name.removesuffix(".yaml") for name in names if name.endswith(".yaml")]
    return sorted({*presets(group), *(name for name in written if not name.startswith("_"))})


def groups_of(name: str) -> dict[str, str | None]:
    """Return the groups of the command's config `name`, with the default choice of each."""
    entries = read(name).get("defaults", [])
    return {k: v for entry in entries if isinstance(entry, dict) for k, v in entry.items()}


def bases(defaults: list[Any]) -> list[str]:
    """Return the files that a defaults list merges, in order; `_self_` is its own."""
    names = [entry for entry in defaults if isinstance(entry, str)]
    return names if "_self_" in names else [*names, "_self_"]


def merge(*layers: Mapping[str, Any]) -> Config:
    """Merge the `layers`. Later ones win, and nested mappings are merged too."""
    merged: Config = {}
    for layer in layers:
        for key, value in layer.items():
            both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
            merged[key] = merge(merged[key], value) if both else value
    return merged


def resolve(config: Mapping[str, Any]) -> Config:
    """Return `config` with every `${...}` replaced by its value."""
    try:
        return _plain(OmegaConf.create(dict(config)), resolve=True)
    except MissingMandatoryValue as error:
        raise ConfigError(f"The option '{error.full_key}' is required") from None
    except OmegaConfBaseException as error:
        raise ConfigError(f"Bad options: {first_line(error)}") from None


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return the leaves of a config under their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


@lru_cache
def _parse(text: str) -> Config:
    return _plain(OmegaConf.create(text), resolve=False)


def _plain(config: Any, resolve: bool) -> Config:
    plain = OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)
    assert isinstance(plain, dict)
    return {str(key): value for key, value in plain.items()}


def literal(value: Any) -> Any:
    """Return `value` as plain data, with each `${` escaped so that OmegaConf leaves it alone."""
    if isinstance(value, Mapping):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [literal(item) for item in value]
    if isinstance(value, PathLike | date):
        value = str(value)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        return literal(value.tolist())
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
