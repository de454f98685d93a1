"""The SQLite file of a record. It lies in an audit's folder, or alone as a monitor's state."""

import getpass
import json
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from importlib.resources import files
from pathlib import Path
from typing import Any

import filelock

from pedtwin._core.storage import atomic_file
from pedtwin.auditing import verdicts
from pedtwin.errors import CheckpointError, PedtwinError

SCHEMA_VERSION = 3
OLDEST_SQLITE = 3, 24  # which brought ON CONFLICT; enterprise Linux keeps old ones for years
_APPLICATION_ID = int.from_bytes(b"PedT")
_BUSY_SECONDS = 30


class Store:
    """The files `schema*.sql` describe the tables. Change them in a `transaction`.

    Args:
        path: None for a record in memory.
    """

    def __init__(self, connection: sqlite3.Connection, path: Path | None) -> None:
        self.execute, self.execute_many = connection.execute, connection.executemany
        self.connection = connection
        # Before 3.51.3, SQLite can lose a commit that meets another process's checkpoint. It
        # makes those as it commits, so writers take turns until that is over.
        self._turn = _lock(path, "write", _BUSY_SECONDS)
        self._updating = _lock(path, "update", -1)

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[None]:
        """Keep all changes or none; or, for a reader, see one moment throughout."""
        with self._turn.acquire(poll_interval=0.002) if write and self._turn else nullcontext():
            self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with self.connection:
                yield

    def updating(self) -> AbstractContextManager[object]:
        """Keep other updates waiting, from reading the counts to writing the files.

        That takes seconds, in which people can go on giving verdicts.
        """
        return self._updating or nullcontext()

    def fact(self, name: str, default: Any = None) -> Any:
        row = self.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return default if row is None else json.loads(row[0])

    def set_facts(self, **facts: Any) -> None:
        rows = [(name, json.dumps(value)) for name, value in facts.items()]
        self.execute_many("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)

    @property
    def version(self) -> int:
        return self.execute("PRAGMA user_version").fetchone()[0]

    def revision(self) -> list[int]:
        """Return numbers that change with every update, and with whatever a person enters."""
        logs = "verdicts", "site_log", "years"
        entered = [self.execute(f"SELECT count(*) FROM {log}").fetchone()[0] for log in logs]
        return [self.fact("updates", 0), *entered]

    def add_tables(self, version: int) -> None:
        """Run the script of that version of the schema, in the caller's transaction."""
        name = "schema.sql" if version == 1 else f"schema_{version}.sql"
        script = files("pedtwin.record").joinpath(name).read_text(encoding="utf-8")
        for statement in script.split(";\n"):
            self.execute(statement)
        if version == 1:
            self.set_facts(name=uuid.uuid4().hex[:12])
            self.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        elif version == 2:
            self.execute(verdicts.TABLE)
        self.execute(f"PRAGMA user_version = {version}")

    def save_as(self, path: Path) -> None:
        """Write a record in memory to a file, whole or not at all."""
        with atomic_file(path) as file:
            file.write(self.connection.serialize())


@contextmanager
def memory_store() -> Iterator[Store]:
    """Yield an empty database, to which `migration.migrate` gives its tables."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        connection.execute("PRAGMA page_size = 16384")
        yield Store(connection, None)


@contextmanager
def connect(path: Path, remedy: str, *, monitor: bool = False) -> Iterator[Store]:
    """Open a file as it is, and turn SQLite's errors into ours.

    Args:
        remedy: What to do about a damaged file, if it cannot be restored.
        monitor: Refuse a second monitor, for as long as this one runs.
    """
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise PedtwinError(
            f"This Python has SQLite {sqlite3.sqlite_version}; pedtwin needs one with "
            "{}.{} or later".format(*OLDEST_SQLITE)
        )
    try:
        with ExitStack() as stack:
            if monitor:
                _be_the_only_monitor(path, stack)
            connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None)
            stack.enter_context(closing(connection))
            connection.execute("PRAGMA synchronous = FULL")
            yield Store(connection, path)
    except filelock.Timeout:
        raise PedtwinError(f"Another program keeps writing to {path}; try again") from None
    except sqlite3.OperationalError as error:
        advice = {
            sqlite3.SQLITE_BUSY: "close the program that is writing to it",
            sqlite3.SQLITE_ERROR: f"restore it or upgrade SQLite {sqlite3.sqlite_version},",
        }.get(error.sqlite_errorcode & 0xFF, "check the disk's space and permissions")
        raise PedtwinError(
            f"Cannot use {path} ({error}); all that was stored is kept, so {advice} "
            "and run the same command"
        ) from error
    except sqlite3.DatabaseError as error:
        raise CheckpointError(
            f"{path} is damaged or no monitor state ({error}); restore the file, or {remedy}"
        ) from error


def check(store: Store, path: Path, remedy: str) -> None:
    """Refuse a file that is another program's, a newer pedtwin's, or cut short."""

    def ask(pragma: str) -> Any:
        return store.execute(f"PRAGMA {pragma}").fetchone()[0]

    with store.transaction(write=False):
        if ask("application_id") != _APPLICATION_ID:
            raise CheckpointError(f"{path} is no monitor state; restore the file, or {remedy}")
        if not 1 <= store.version <= SCHEMA_VERSION:
            raise CheckpointError(
                f"{path} has schema version {store.version}, and this pedtwin reads "
                f"{SCHEMA_VERSION}; upgrade pedtwin"
            )
        if ask("journal_mode") != "wal":
            check_length(store.connection, path)


def check_length(connection: sqlite3.Connection, path: Path) -> None:
    """Call it in a transaction. SQLite itself reads the lost part of a last page as zeros."""
    pages, size = (connection.execute(f"PRAGMA page_{n}").fetchone()[0] for n in ("count", "size"))
    if not 0 < pages * size <= path.stat().st_size:
        raise sqlite3.DatabaseError("it is cut short")


def _be_the_only_monitor(path: Path, stack: ExitStack) -> None:
    try:
        # The system drops this lock however the process ends.
        stack.enter_context(filelock.FileLock(f"{path}.lock", blocking=False))
    except filelock.Timeout:
        raise PedtwinError(
            f"Another monitor is using {path}; stop it, or choose another state="
        ) from None


def _lock(path: Path | None, purpose: str, seconds: float) -> filelock.BaseFileLock | None:
    if path is None:
        return None
    # Whoever may write the record may take its locks.
    return filelock.FileLock(f"{path}.{purpose}.lock", seconds, path.stat().st_mode & 0o666)


def user_name(given: str | None = None) -> str:
    """Return the author for a record's logs: the `given` name, or else the user's login."""
    try:
        return given or getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return ""
