"""An audit's folder: its files, and the rule that it writes over nothing but an earlier audit."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin import __version__
from pedtwin._core.storage import TIME_FORMAT, write_table, write_text
from pedtwin.data.settings import DataSettings
from pedtwin.errors import CheckpointError, ConfigError
from pedtwin.findings.repair import Repair
from pedtwin.report import audit as report

FORMAT_VERSION = 1

_TABLES = ("findings", "events", "totals", "steps")
_ROWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class AuditFolder:
    """`audit.json` is written first, to claim the folder, and last, to call it complete."""

    path: Path

    @property
    def manifest(self) -> Path:
        return self.path / "audit.json"

    @property
    def page(self) -> Path:
        return self.path / "audit.html"

    @property
    def cleaned(self) -> Path:
        return self.path / "cleaned.csv"

    @property
    def files(self) -> list[Path]:
        tables = [self.path / f"{name}.csv" for name in _TABLES]
        return [*tables, self.cleaned, self.page, self.manifest]

    @classmethod
    def checked(cls, path: Path | None, data: DataSettings) -> "AuditFolder | None":
        """Return the folder at `path`, unless an audit there would harm `data` or other work."""
        if path is None:
            return None
        folder, remedy = cls(path), "choose another out="
        if path.exists() and not path.is_dir():
            raise ConfigError(f"{path} is a file and not a folder; {remedy}")
        taken = [file for file in folder.files if file.exists()]
        for option, source in data.files.items():
            if source.is_dir() and path.resolve().is_relative_to(source.resolve()):
                raise ConfigError(f"{path} would be read as part of data.{option}; {remedy}")
            if source.exists() and any(map(source.samefile, taken)):
                raise ConfigError(f"The audit would write over data.{option}, {source}; {remedy}")
        if taken:
            try:
                version = int(json.loads(folder.manifest.read_bytes())["format"])
            except (OSError, ValueError, KeyError, TypeError):
                raise CheckpointError(f"{taken[0]} is not an earlier audit's; {remedy}") from None
            if version > FORMAT_VERSION:
                raise CheckpointError(
                    f"{path} has format version {version}, and this pedtwin writes "
                    f"{FORMAT_VERSION}; upgrade pedtwin, or {remedy}"
                )
        return folder

    def write(self, view: report.AuditView, load: float) -> None:
        """Write every file, each atomically."""
        page = report.html(view)
        manifest = {
            "format": FORMAT_VERSION,
            "complete": False,
            "pedtwin": __version__,
            "load": load,
            "data": view.archive.settings.model_dump(mode="json"),
            "notes": view.notes,
        }
        write_text(self.manifest, json.dumps(manifest, indent=2) + "\n")
        found = view.analysis
        tables = found.findings, found.events, view.totals, view.steps
        for name, table in zip(_TABLES, tables, strict=True):
            write_table(self.path / f"{name}.csv", table)
        write_table(self.cleaned, _pieces(view.repair))
        write_text(self.page, page)
        write_text(self.manifest, json.dumps(manifest | {"complete": True}, indent=2) + "\n")


def _pieces(repair: Repair) -> Iterator[pd.DataFrame]:
    """Yield the rows of `cleaned.csv`, in the types that are quickest to write."""
    hours = max(_ROWS_AT_ONCE // len(repair.sensors), 1)
    number = "float32" if np.nansum(repair.raw % 1) else "Int64"
    for start in range(0, len(repair.raw), hours):
        piece = repair.table(slice(start, start + hours))
        piece = piece.astype(
            dict.fromkeys(("time", "sensor", "flag"), "category")
            | dict.fromkeys(("raw", "repaired"), number)
        )
        times = piece["time"].cat
        stamps = pd.DatetimeIndex(times.categories).strftime(TIME_FORMAT)
        yield piece.assign(time=times.rename_categories(stamps))
