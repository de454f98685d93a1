"""An audit's folder: its files, and the rule that it writes over nothing but an earlier audit."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock

from pedtwin import __version__
from pedtwin._core.storage import write_text
from pedtwin.auditing.standing import Record
from pedtwin.data.settings import DataSettings
from pedtwin.errors import CheckpointError, ConfigError
from pedtwin.pages.files import IN_THE_FOLDER, PAGE, WORKBOOK, write_file
from pedtwin.pages.snapshot import Snapshot
from pedtwin.record import released_audit
from pedtwin.record.migration import blank_record
from pedtwin.record.store import Store, check, connect

FORMAT_VERSION = 2

# What a folder holds whose `audit.json` does not list its `files`.
_FIRST_FILES = (
    *(f"{name}.csv" for name in ("findings", "incidents", "events", "weeks", "changes")),
    *("totals.csv", "steps.csv", "cleaned.csv"),
    *("audit.html", "record.db", "audit.json"),
)


@dataclass(frozen=True)
class AuditFolder:
    """A city's record, and the files that are written from it.

    `audit.json` is written first, to claim the folder, and last, to call the files complete.
    """

    path: Path

    @property
    def manifest(self) -> Path:
        return self.path / "audit.json"

    @property
    def record(self) -> Path:
        return self.path / "record.db"

    @property
    def page(self) -> Path:
        return self.path / PAGE

    @property
    def workbook(self) -> Path:
        return self.path / WORKBOOK

    @property
    def files(self) -> list[Path]:
        return [*(self.path / name for name in IN_THE_FOLDER), self.record, self.manifest]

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
            held, version = folder._read_manifest()
            if version is None:
                raise CheckpointError(f"{taken[0]} is not an earlier audit's; {remedy}")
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
            folder._check_names_are_free()
        return folder

    def held(self) -> dict[str, Any]:
        """Return the content of `audit.json`, or nothing if it is not one that we can read."""
        held, version = self._read_manifest()
        is_ours = version is not None and version <= FORMAT_VERSION and "complete" in held
        return held if is_ours else {}

    @contextmanager
    def open(
        self, *, write: bool, monitor: bool = False, counts: Record | None = None
    ) -> Iterator[Store]:
        """Yield the record. A mere reader of an earlier release's audit gets a copy in memory.

        Args:
            monitor: Refuse a second monitor.
            counts: Those that are about to be audited. With them, a new folder is begun.
        """
        if counts and not self.manifest.exists():
            self._write_manifest({"complete": False})
        self._check_manifest()
        if write and not (self.record.exists() and self.held()["format"] == FORMAT_VERSION):
            self._begin_record(counts)
        if not (write or self.record.exists()):
            with blank_record() as store:
                try:
                    self._load_released(store, None)
                except CheckpointError:
                    if not self.record.exists():
                        raise
                if not self.record.exists():  # or else a writer has meanwhile put the files away
                    yield store
                    return
        remedy = "move the folder away and audit afresh, without its verdicts"
        with connect(self.record, remedy, monitor=monitor) as store:
            check(store, self.record, remedy)
            if not (counts or store.fact("data")):
                raise CheckpointError(self._unfinished)
            yield store

    def is_written(self, store: Store) -> bool:
        """Tell whether the files show the record as it stands."""
        held = self.held()
        return bool(held.get("complete")) and held.get("revision") == store.revision()

    def write(self, store: Store, snapshot: Snapshot) -> None:
        """Write every file, each atomically."""
        self._check_names_are_free()
        manifest = {
            "complete": False,
            "pedtwin": __version__,
            "revision": snapshot.revision,
            "files": [file.name for file in self.files],
            "load": store.fact("load"),
            "data": store.fact("data"),
            "notes": snapshot.notes,
            "counters": {
                sensor: {"name": row["name"], "neighbours": json.loads(row["neighbours"])}
                for sensor, row in snapshot.counters.to_dict("index").items()
            },
        }
        self._write_manifest(manifest)
        for name in IN_THE_FOLDER:
            write_file(snapshot, self.path / name)
        self._write_manifest(manifest | {"complete": True})

    @property
    def _unfinished(self) -> str:
        return f"The audit in {self.path} is unfinished; wait, or run it again"

    def _check_names_are_free(self) -> None:
        """An earlier release wrote fewer files, and a user may have taken one of the new names."""
        ours = self.held().get("files", _FIRST_FILES)
        for file in self.files:
            if file.name not in ours and file.exists():
                raise CheckpointError(
                    f"{file} is not an earlier audit's, and this one would write over it; rename it"
                )

    def _read_manifest(self) -> tuple[dict[str, Any], int | None]:
        """Return the content of `audit.json` and its format version, if it has one."""
        try:
            content = json.loads(self.manifest.read_bytes())
            return content, int(content["format"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}, None

    def _write_manifest(self, content: dict[str, Any]) -> None:
        write_text(self.manifest, json.dumps(content | {"format": FORMAT_VERSION}, indent=2) + "\n")

    def _check_manifest(self) -> None:
        if self.held():
            return
        _, version = self._read_manifest()
        if version is not None and version > FORMAT_VERSION:
            raise CheckpointError(f"{self.path} has format version {version}; upgrade pedtwin")
        raise CheckpointError(f"{self.path} is no audit's folder; give the out= of an audit")

    def _begin_record(self, counts: Record | None) -> None:
        """Make the file whole or not at all. After a kill, the same steps finish the work."""
        with filelock.FileLock(f"{self.record}.update.lock"):
            if not self.record.exists():
                with blank_record() as store:
                    if not counts or "data" in self.held():
                        self._load_released(store, counts)
                    store.save_as(self.record)
            released_audit.put_away(self.path)
            self._write_manifest(self.held())

    def _load_released(self, store: Store, counts: Record | None) -> None:
        held = self.held()
        if "data" not in held:
            raise CheckpointError(self._unfinished)
        if held["format"] == FORMAT_VERSION:
            raise CheckpointError(
                f"{self.record} is missing, and with it the verdicts; restore the file, or move "
                "the folder away and audit afresh"
            )
        released_audit.load(store, self.path, held, counts)
