"""An audit's folder: its files, and the rule that it writes over nothing but an earlier audit."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from pedtwin import __version__
from pedtwin._core.storage import atomic_file, write_table, write_text
from pedtwin.auditing import verdicts
from pedtwin.auditing.cleaned_file import write_cleaned
from pedtwin.auditing.neighbours import neighbours
from pedtwin.auditing.standing import Record
from pedtwin.data.settings import DataSettings
from pedtwin.errors import CheckpointError, ConfigError
from pedtwin.report import audit as report

FORMAT_VERSION = 2

_TABLES = ("findings", "incidents", "events", "totals", "steps", "weeks")
_COMPARED_HOURS = 10_000
_BUSY_SECONDS = 30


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
    def for_review(self) -> list[Path]:
        """The findings before any verdict, each counter's raw and expected hours, and its weeks."""
        return [self.path / f"review/{name}.parquet" for name in ("findings", "hours", "weeks")]

    @property
    def incidents(self) -> Path:
        """For the review too, though the folders of earlier releases have none."""
        return self.path / "review/incidents.parquet"

    @property
    def log(self) -> Path:
        """The verdicts, which no audit replaces."""
        return self.path / "verdicts.db"

    @property
    def files(self) -> list[Path]:
        tables = [self.path / f"{name}.csv" for name in _TABLES]
        return [*tables, self.cleaned, self.page, *self.for_review, self.incidents, self.manifest]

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
                held = json.loads(folder.manifest.read_bytes())
                version = int(held["format"])
            except (OSError, ValueError, KeyError, TypeError):
                raise CheckpointError(f"{taken[0]} is not an earlier audit's; {remedy}") from None
            if version > FORMAT_VERSION:
                raise CheckpointError(
                    f"{path} has format version {version}, and this pedtwin writes "
                    f"{FORMAT_VERSION}; upgrade pedtwin, or {remedy}"
                )
            if data.simulation and held.get("data", {}).get("counts"):
                raise ConfigError(
                    f"{path} holds the audit of {held['data']['counts']}, which the simulated "
                    f"city would replace; {remedy}"
                )
        return folder

    def held_options(self) -> dict[str, Any]:
        """Return `data` and `load` of the audit that is here, or nothing if there is none."""
        try:
            held = json.loads(self.manifest.read_bytes())
            options = {name: held[name] for name in ("data", "load")}
            is_newer = held["format"] > FORMAT_VERSION
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        if any("counter-hours from the City" in note for note in held.get("notes", [])):
            raise ConfigError(
                f"{self.path} holds the audit of counts that were changed in Python; audit them "
                "there again, or give data.counts=FILE"
            )
        return {} if is_newer else options

    def read(self, path: Path, columns: list[str] | None = None) -> pd.DataFrame:
        """Read one of the tables for the review. Columns that it lacks are left out."""
        from pyarrow import ArrowException, parquet

        try:
            if columns is not None:
                present = set(parquet.read_schema(path).names)
                columns = [name for name in columns if name in present]
            return pd.read_parquet(path, columns=columns)
        except (ArrowException, OSError) as error:
            raise CheckpointError(
                f"{path} is cut short or damaged; write it again with "
                f"pedtwin audit out={self.path}, which keeps the verdicts"
            ) from error

    def read_findings(self) -> pd.DataFrame:
        """Return them by id, before any verdict."""
        return verdicts.with_ids(self.read(self.for_review[0]))

    def read_record(self, sensors: Iterable[str], timezone: str) -> Record:
        """Return the audited hours, with the raw counts of those counters."""
        counts = self.read(self.for_review[1], [f"count {each}" for each in dict.fromkeys(sensors)])
        return Record.of(counts.rename(columns=lambda name: name.removeprefix("count ")), timezone)

    @contextmanager
    def open_verdicts(self, write: bool) -> Iterator[verdicts.Execute]:
        """Yield the log of verdicts in one transaction. Only a writer makes its file."""
        if write and not self.log.exists():
            self._start_log()
        exists = self.log.exists()
        try:
            place = self.log if exists else ":memory:"
            with closing(sqlite3.connect(place, _BUSY_SECONDS, isolation_level=None)) as log, log:
                if exists and not self.log.stat().st_size:
                    raise CheckpointError(
                        f"{self.log} is empty, so its verdicts are lost; restore the file, "
                        "or delete it to go on without them"
                    )
                log.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                if not exists:
                    log.execute(verdicts.TABLE)
                # SQLite reads the lost part of a last page as zeros.
                pages, size = (
                    log.execute(f"PRAGMA page_{n}").fetchone()[0] for n in ("count", "size")
                )
                if exists and self.log.stat().st_size < pages * size:
                    raise sqlite3.DatabaseError("it is cut short")
                yield log.execute
        except sqlite3.DatabaseError as error:
            raise CheckpointError(
                f"Cannot use {self.log} ({error}); check the disk's space and permissions, "
                "or restore the file"
            ) from error

    def read_verdicts(self) -> pd.DataFrame:
        with self.open_verdicts(write=False) as execute:
            return verdicts.read(execute)

    def upgrade_verdicts(self, findings: pd.DataFrame, record: Record) -> None:
        """Fix the hours of an earlier release's verdicts, before its audit is replaced.

        The new `findings` and `record` serve only if those in the folder cannot be read.
        """
        with self.open_verdicts(write=True) as execute:
            with suppress(CheckpointError):
                sensors = verdicts.read(execute)["sensor"]
                findings, record = self.read_findings(), self.read_record(sensors, record.timezone)
            verdicts.upgrade(execute, findings, record)

    def _start_log(self) -> None:
        """Make the file whole or not at all, so that an empty one can only be damage."""
        with filelock.FileLock(self.path / ".verdicts.lock"):
            if not self.log.exists():
                with closing(sqlite3.connect(":memory:")) as log, atomic_file(self.log) as file:
                    log.execute(verdicts.TABLE)
                    file.write(log.serialize())

    def write(
        self, view: report.AuditView, findings: pd.DataFrame, weeks: pd.DataFrame, load: float
    ) -> None:
        """Write every file, each atomically. `findings` are those of `view`, as ruled."""
        page = report.html(view)
        manifest = {
            "format": FORMAT_VERSION,
            "complete": False,
            "pedtwin": __version__,
            "load": load,
            "data": view.archive.settings.model_dump(mode="json"),
            "notes": view.notes,
            "counters": _counters(view),
        }
        write_text(self.manifest, json.dumps(manifest, indent=2) + "\n")
        found = view.analysis
        tables = findings, found.incidents, found.events, view.totals, view.steps, weeks
        for name, table in zip(_TABLES, tables, strict=True):
            write_table(self.path / f"{name}.csv", table)
        write_cleaned(self.cleaned, view.repair)
        hours = np.hstack([view.repair.raw, found.expected.to_numpy()], dtype=np.float32)
        expected = hours[:, len(view.repair.sensors) :]
        expected.round(1, out=expected)
        columns = [f"{part} {s}" for part in ("count", "expected") for s in view.repair.sensors]
        stored = (
            found.findings,
            pd.DataFrame(hours, view.archive.grid.index, columns, copy=False),
            weeks,
        )
        for path, table in zip(
            [self.incidents, *self.for_review], [found.incidents, *stored], strict=True
        ):
            with atomic_file(path) as file:
                table.to_parquet(file)
        write_text(self.page, page)
        write_text(self.manifest, json.dumps(manifest | {"complete": True}, indent=2) + "\n")


def _counters(view: report.AuditView) -> dict[str, dict[str, object]]:
    counters, raw = view.archive.counters, view.repair.raw
    sample = raw[:: 5 if len(raw) > _COMPARED_HOURS else 1]  # every hour of the week stays in
    near = neighbours(sample, counters[["x", "y"]].to_numpy(float))
    return {
        sensor: {"name": name, "neighbours": counters.index[others].tolist()}
        for sensor, name, others in zip(counters.index, counters["name"], near, strict=True)
    }
