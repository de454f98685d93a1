"""Finds plugins by entry point.

Configs and checkpoints hold a plugin's name and never an import path, so neither can make
pedtwin run code that the user has not installed.
"""

import sys
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from typing import Any

from pedtwin.errors import ConfigError, first_line, suggest


def installed(group: str) -> EntryPoints:
    """Return the entry points of `group`. They are scanned again only after an installation."""
    folders = [Path(folder).absolute() for folder in sys.path if Path(folder).is_dir()]
    return _scan(tuple((folder, folder.stat().st_mtime_ns) for folder in folders)).select(
        group=group
    )


@lru_cache(maxsize=1)
def _scan(versions: object) -> EntryPoints:
    found = entry_points()
    return EntryPoints(
        e for g in found.groups if g.startswith("pedtwin.") for e in found.select(group=g)
    )


@dataclass(frozen=True)
class Registry:
    """The classes registered under one entry-point `group`; `noun` names one in messages."""

    group: str
    noun: str

    def names(self) -> list[str]:
        return sorted(installed(self.group).names)

    def load(self, name: str) -> Any:
        known = self.names()
        if name not in known:
            hint = suggest(name, known) if known else "install pedtwin with `make install`"
            raise ConfigError(f"No {self.noun} named '{name}' is installed; {hint}")
        entries = {entry.value: entry for entry in installed(self.group).select(name=name)}
        if len(entries) > 1:
            raise ConfigError(
                f"The {self.noun} '{name}' is both {' and '.join(sorted(entries))}; uninstall one"
            )
        (entry,) = entries.values()
        try:
            return entry.load()
        except (ImportError, AttributeError) as error:
            raise ConfigError(
                f"Cannot load the {self.noun} '{name}' from {entry.value} ({first_line(error)}); "
                "install its package again"
            ) from error

    def name_of(self, cls: type) -> str | None:
        """Return the name under which `cls` is registered, if it is."""
        candidates = (e for e in installed(self.group) if e.attr == cls.__name__)
        return next((entry.name for entry in candidates if entry.load() is cls), None)


DETECTORS = Registry("pedtwin.detectors", "detector")
HEADS = Registry("pedtwin.heads", "head")
NATIVE = "native"  # the choice of `head=` that is no plugin: the model's own score
ATTACKS = Registry("pedtwin.attacks", "attack")
COMPROMISED_SETS = Registry("pedtwin.compromised_sets", "choice of compromised sets")
ADVERSARIES = Registry("pedtwin.adversaries", "adversary")
MEASURES = Registry("pedtwin.measures", "measure")
LAYOUTS = Registry("pedtwin.layouts", "layout")
COMMANDS = Registry("pedtwin.commands", "command")
