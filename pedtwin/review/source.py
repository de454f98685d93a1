"""Opens the record of a review, which is an audit's folder or a monitor's state."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TypeVar

import pandas as pd

from pedtwin.auditing.standing import Ruled
from pedtwin.engine.audit import update_folder
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.record import counts, findings, series
from pedtwin.record.migration import open_state
from pedtwin.record.store import Store
from pedtwin.record.update import Request, settings_of, update

T = TypeVar("T")


def chosen_path(audit: Path | None, state: Path | None) -> Path:
    """Return the one of a command's options `audit` and `state` that was given."""
    path = audit or state
    if path is None or (audit and state):
        raise ConfigError("Give either audit=FOLDER, or state=FILE of a monitor")
    if audit and not audit.is_dir():
        raise ConfigError(f"There is no folder {audit}; give the out= of an audit")
    return path


class Source:
    """Each call opens the record afresh, since a monitor or an audit may be writing it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_folder = path.is_dir()

    def open(self, write: bool) -> AbstractContextManager[Store]:
        if self.is_folder:
            return AuditFolder(self.path).open(write=write)
        return open_state(self.path, write=write)

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Store]:
        with self.open(write) as store, store.transaction(write):
            yield store

    def read(self, reader: Callable[[Store], T]) -> T:
        """Return what `reader` reads of the record, in one transaction."""
        with self.transaction() as store:
            return reader(store)

    def timezone(self) -> str:
        return self.read(lambda store: store.fact("timezone", "UTC"))

    def ruled(self) -> Ruled:
        """Return the findings with their verdicts, and each one's `incident`."""
        return self.read(findings.read_ruled)

    def names(self) -> dict[str, str]:
        """Return the counters' names by id, also of those that a monitor has only scored so far."""
        with self.transaction() as store:
            scored = dict(store.execute("SELECT sensor, name FROM counters"))
            recorded = counts.read_counters(store)["name"]
        return scored | dict(zip(recorded.index, recorded, strict=True))

    def hours(
        self, sensors: list[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the raw and the expected counts by UTC hour, as far as the record goes."""
        with self.transaction() as store:
            times = series.hours(store)
            times = times[(times >= start) & (times < end)]
            times = times.rename(None if self.is_folder else "time")
            raw, expected = (
                pd.DataFrame(series.read(store, part, times, sensors), times, sensors)
                for part in ("count", "expected")
            )
        return raw, expected

    def update(
        self,
        freeze: int | None = None,
        author: str = "",
        note: str = "",
        *,
        write_files: bool = True,
    ) -> None:
        """Apply all that people have entered.

        Args:
            freeze: A year to freeze as well, with that `author` and `note`.
            write_files: Write the files of an audit's folder again.
        """
        with self.open(write=True) as store:
            if freeze is not None and not store.fact("updates"):
                raise ConfigError(
                    "This pedtwin has not yet worked out the record's figures; run the audit or "
                    "the monitor first"
                )
            if not store.fact("data"):
                raise ConfigError("The record has no counts to update; run its monitor first")
            settings, load = settings_of(store), store.fact("load")
            request = Request(settings, load, freeze=freeze, author=author, note=note)
            if self.is_folder and write_files:
                update_folder(AuditFolder(self.path), store, request)
            else:
                update(store, request)
