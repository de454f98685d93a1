"""The sections of a config, such as `attack=full`, from files, presets and classes' defaults."""

from collections.abc import Mapping
from typing import Any

from pedtwin._core import defaults
from pedtwin._core.defaults import Config
from pedtwin._core.options import keyword_defaults
from pedtwin._core.registry import DETECTORS, HEADS, NATIVE
from pedtwin.errors import ConfigError

FIXED_RULE = "split"

Choice = str | Mapping[str, Any] | None
"""A name, as in `attack=full`; or changes to the default, or to the choice under `preset`."""


def section(group: str, choice: str) -> Config:
    """Return the options of `group=choice`, with their interpolations unresolved."""
    if defaults.find(f"{group}/{choice}") or choice not in defaults.presets(group):
        own = defaults.read(f"{group}/{choice}")
        bases = defaults.bases(own.pop("defaults", []))
        return defaults.merge(*(own if b == "_self_" else section(group, b) for b in bases))
    changes = defaults.presets(group)[choice]
    name = changes.get("name", choice)
    if name != choice and name in defaults.presets(group):
        return section(group, name) | changes
    cls = class_of(group, name)
    return {"name": name, **(keyword_defaults(cls) if cls else {}), **changes}


def holds_anomalies(data: Mapping[str, Any]) -> bool:
    """Say whether a `data` section's test split may be full of anomalies, labelled or not.

    Its threshold is then `FIXED_RULE` unless another is asked for. A rule that tracks a rate of
    alarms would rise until it hid them.
    """
    return data.get("values") == "real" or bool(data.get("labels") or data.get("label_column"))


def class_of(group: str, name: str) -> Any:
    """Return the class of a model, a head or a threshold rule; None for the native head."""
    if group == "head":
        return None if name == NATIVE else HEADS.load(name)
    from pedtwin.conformal.rules import RULES  # with PyTorch, which `data=` must not need

    return DETECTORS.load(name) if group == "model" else RULES[name]


def chosen(group: str, choice: Choice, usual: str | None = None) -> Config:
    """Return the section that a caller's `choice` stands for."""
    if not isinstance(choice, str | Mapping | None):
        raise ConfigError(f"Bad option {group}={choice!r}: give a name or a dict of options")
    usual = usual or str(defaults.groups_of("train")[group])
    changes = {"preset": choice} if isinstance(choice, str) else dict(choice or {})
    return defaults.merge(section(group, changes.pop("preset", usual)), defaults.literal(changes))
