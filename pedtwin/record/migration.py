"""Opens a record's file, and brings that of an earlier release up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.errors import CheckpointError
from pedtwin.record import findings, series
from pedtwin.record.store import SCHEMA_VERSION, Store, check, connect, memory_store


@contextmanager
def open_state(path: Path, *, write: bool, monitor: bool = False) -> Iterator[Store]:
    """Open a monitor's state. A mere reader of an older one gets a migrated copy in memory.

    Args:
        monitor: Create the file if it is absent, and refuse a second monitor.
    """
    path = path.resolve()
    remedy = "choose another state="
    if monitor:
        path.parent.mkdir(parents=True, exist_ok=True)
    elif not path.is_file():
        raise CheckpointError(f"There is no monitor state {path}; give counts= to start one")
    with connect(path, remedy, monitor=monitor) as store:
        if monitor and not store.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            store.execute("PRAGMA page_size = 16384")
            store.execute("PRAGMA journal_mode = WAL")
            migrate(store)
        check(store, path, remedy)
        if write or store.version == SCHEMA_VERSION:
            yield migrate(store)
        else:
            with memory_store() as copy:
                store.connection.backup(copy.connection)
                yield migrate(copy)


@contextmanager
def blank_record() -> Iterator[Store]:
    """Yield a record with nothing in it, in memory."""
    with memory_store() as store:
        yield migrate(store)


def migrate(store: Store) -> Store:
    """Give `store` today's tables, all or nothing, and return it."""
    if store.version < SCHEMA_VERSION:
        with store.transaction():
            # Another process may have been quicker, so the version is read again.
            for version in range(store.version + 1, SCHEMA_VERSION + 1):
                store.add_tables(version)
                if version == 3:
                    _move_hours_to_series(store)
                    # Without counts, each verdict stays with the finding of its id, as it did.
                    record = replace(findings.record_of(store), counts=None)
                    verdicts.upgrade(store.execute, findings.read_found(store), record)
    return store


def _move_hours_to_series(store: Store) -> None:
    """Version 2 had a row for each counter and hour."""
    watched = store.execute("SELECT sensor, name, neighbours FROM watched ORDER BY 1").fetchall()
    first, last = store.execute("SELECT min(time), max(time) FROM hourly").fetchone()
    if first is not None:
        times = series.times_between(first, last + series.HOUR)
        parts = np.full((2, len(times), len(watched)), np.nan, np.float32)
        for column, (sensor, *_) in enumerate(watched):
            query = "SELECT time, count, expected FROM hourly WHERE sensor = ?"
            time, *values = (
                np.array(store.execute(query, [sensor]).fetchall(), float).reshape(-1, 3).T
            )
            parts[:, (time.astype(int) - first) // series.HOUR, column] = values
        counters = pd.DataFrame(watched, columns=["sensor", "name", "neighbours"]).set_index(
            "sensor"
        )
        for part, values_of_part in zip(("count", "expected"), parts, strict=True):
            series.write(store, part, pd.DataFrame(values_of_part, times, counters.index))
        series.write_table(store, "counters", counters.assign(x=np.nan, y=np.nan))
    store.execute("DROP TABLE hourly")
    store.execute("DROP TABLE watched")
