"""The monitor's SQLite file."""

import json
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from importlib.resources import files
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Record
from pedtwin.data.city import Site
from pedtwin.errors import CheckpointError, PedtwinError

SCHEMA_VERSION = 3
_APPLICATION_ID = int.from_bytes(b"PedT")
_BUSY_SECONDS = 30
OLDEST_SQLITE = 3, 24  # which brought ON CONFLICT; enterprise Linux keeps old ones for years


class Store:
    """`schema.sql` and `schema_2.sql` describe the tables. Change them in a `transaction`."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.execute, self.execute_many = connection.execute, connection.executemany
        self._connection = connection
        # Before 3.51.3, SQLite can lose a commit that meets another process's checkpoint. It
        # makes those as it commits, so the monitor and a review take turns until that is over.
        mode = path.stat().st_mode & 0o666
        self._turn = filelock.FileLock(f"{path}.write.lock", _BUSY_SECONDS, mode)

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[None]:
        """Keep all changes or none; or, for a reader, see one moment throughout."""
        with self._turn.acquire(poll_interval=0.002) if write else nullcontext():
            self.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            with self._connection:
                yield

    def fact(self, name: str, default: Any = None) -> Any:
        row = self.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return default if row is None else json.loads(row[0])

    def set_facts(self, **facts: Any) -> None:
        rows = [(name, json.dumps(value)) for name, value in facts.items()]
        self.execute_many("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)

    def findings(self, since: int = 0) -> pd.DataFrame:
        """Return those that reach past `since` or whose counter has a verdict, by id."""
        query = """SELECT * FROM findings
            WHERE "end" IS NULL OR "end" > ? OR sensor IN (SELECT sensor FROM verdicts)
            ORDER BY strength DESC, id"""
        found = verdicts.table_of(self.execute(query, [since])).astype({"id": int}).set_index("id")
        return found.assign(parameters=found["details"])

    def record(self) -> Record:
        """Return how far the scored hours go."""
        end = pd.Timestamp(self.fact("next_hour", 0), unit="s", tz="UTC")
        return Record(end, self.fact("timezone", "UTC"))


def counter_ids(store: Store, site: Site) -> list[int]:
    """Return the id of each of the run's counters. An earlier run may have had others."""
    ids = dict(store.execute("SELECT sensor, id FROM counters"))
    return [ids.get(sensor, -1) for sensor in site.sensors]


@contextmanager
def open_store(path: Path, *, write: bool, migrate: bool = False) -> Iterator[Store]:
    """Open the file, or create it. There is one writer at a time, and any number of readers.

    Args:
        migrate: Bring an older file up to date even as a reader, so as to add verdicts.
    """
    path = path.resolve()
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise PedtwinError(
            f"This Python has SQLite {sqlite3.sqlite_version}; the monitor needs one with "
            "{}.{} or later".format(*OLDEST_SQLITE)
        )
    if not write and not path.is_file():
        raise CheckpointError(f"There is no monitor state {path}; give counts= to start one")
    try:
        with ExitStack() as stack:
            if write:
                path.parent.mkdir(parents=True, exist_ok=True)
                # The system drops this lock however the process ends.
                stack.enter_context(filelock.FileLock(f"{path}.lock", blocking=False))
            connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None)
            stack.enter_context(closing(connection))
            _prepare(connection, path, write)
            _migrate(store := Store(connection, path), for_good=write or migrate)
            yield store
    except filelock.Timeout:
        raise PedtwinError(
            f"Another monitor is using {path}; stop it, or choose another state="
        ) from None
    except sqlite3.OperationalError as error:
        remedy = {
            sqlite3.SQLITE_BUSY: "close the program that is writing to it",
            sqlite3.SQLITE_ERROR: f"restore it or upgrade SQLite {sqlite3.sqlite_version},",
        }.get(error.sqlite_errorcode & 0xFF, "check the disk's space and permissions")
        raise PedtwinError(
            f"Cannot use {path} ({error}); every hour that was printed is kept, so {remedy} "
            "and run the same command"
        ) from error
    except sqlite3.DatabaseError as error:
        raise CheckpointError(
            f"{path} is damaged or no monitor state ({error}); restore it, or choose another state="
        ) from error


def _prepare(connection: sqlite3.Connection, path: Path, write: bool) -> None:
    def ask(query: str) -> int:
        return connection.execute(query).fetchone()[0]

    if write and not ask("SELECT count(*) FROM sqlite_master"):
        connection.executescript(
            f"""
            PRAGMA page_size = 16384;
            PRAGMA journal_mode = WAL;
            BEGIN;
            {_script("schema.sql")}
            INSERT INTO facts VALUES ('name', '"{uuid.uuid4().hex[:12]}"');
            PRAGMA application_id = {_APPLICATION_ID};
            PRAGMA user_version = 1;
            COMMIT;
            """
        )
    if ask("PRAGMA application_id") != _APPLICATION_ID:
        raise CheckpointError(f"{path} is no monitor state; choose another state=")
    if not 1 <= (version := ask("PRAGMA user_version")) <= SCHEMA_VERSION:
        raise CheckpointError(
            f"{path} has schema version {version}, and this pedtwin reads {SCHEMA_VERSION}; "
            "upgrade pedtwin"
        )
    connection.execute("PRAGMA synchronous = FULL")


def _migrate(store: Store, for_good: bool) -> None:
    """Bring the file up to date, all or nothing. A mere reader gets empty tables of its own."""

    def version() -> int:
        return store.execute("PRAGMA user_version").fetchone()[0]

    if version() == SCHEMA_VERSION:
        return
    with store.transaction(write=for_good):
        if version() == 1:  # unless another process was quicker
            table = " TABLE " if for_good else " TEMP TABLE "
            for statement in *_script("schema_2.sql").split(";\n"), verdicts.TABLE:
                store.execute(statement.replace(" TABLE ", table))
        if for_good:
            verdicts.upgrade(store.execute, store.findings(), store.record())
            store.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


def _script(name: str) -> str:
    return files("pedtwin.monitor").joinpath(name).read_text(encoding="utf-8")
