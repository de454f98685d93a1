"""Takes the Parquet files and `verdicts.db` of an earlier release's audit into a record."""

import json
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyarrow import ArrowException

from pedtwin._core.storage import atomic_file
from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Record
from pedtwin.errors import CheckpointError
from pedtwin.record import findings, series
from pedtwin.record.store import Store, check_length

_TABLES = "findings", "hours", "weeks"
_LOG = "verdicts.db"


def load(store: Store, folder: Path, manifest: dict[str, Any], spare: Record | None) -> None:
    """Fill an empty `store`. Each verdict keeps the hours that it covered.

    Args:
        spare: Counts to rule on if the folder's own cannot be read. Without them that is an error.
    """
    data = manifest["data"]
    with store.transaction():
        store.set_facts(city=data["name"], timezone=data["timezone"], holidays=data["holidays"])
        store.set_facts(data=data, load=manifest["load"], notes=manifest.get("notes", []))
        store.set_facts(is_outdated=True)  # its findings are an earlier method's
        _copy_verdicts(store, folder / _LOG)
        try:
            found, record = _copy_tables(store, folder, manifest)
        except CheckpointError:
            if spare is None:
                raise
            found, record = findings.read_found(store), spare
        verdicts.upgrade(store.execute, found, record)


def put_away(folder: Path) -> None:
    """Remove the files that the record has replaced, but keep the old verdicts and totals."""
    totals, kept = folder / "totals.csv", folder / "totals.csv.old"
    if (folder / "review").is_dir() and totals.exists() and not kept.exists():
        with atomic_file(kept) as file:
            file.write(totals.read_bytes())
    with suppress(FileNotFoundError):
        (folder / _LOG).replace(folder / f"{_LOG}.old")
    for path in _tables(folder):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        (folder / "review").rmdir()


def _tables(folder: Path) -> list[Path]:
    return [folder / f"review/{name}.parquet" for name in _TABLES]


def _copy_tables(
    store: Store, folder: Path, manifest: dict[str, Any]
) -> tuple[pd.DataFrame, Record]:
    if not manifest["complete"]:
        raise CheckpointError(f"The audit in {folder} is unfinished; wait, or run it again")
    found, hours, weeks = (_read(path, folder) for path in _tables(folder))
    counters = pd.DataFrame.from_dict(manifest["counters"], orient="index")
    parts = {
        part: hours[[f"{part} {sensor}" for sensor in counters.index]].set_axis(
            counters.index, axis=1
        )
        for part in ("count", "expected")
    }
    for part, table in parts.items():
        series.write(store, part, table)
    neighbours = counters["neighbours"].map(json.dumps)
    series.write_table(
        store, "counters", counters.assign(neighbours=neighbours, x=np.nan, y=np.nan)
    )
    series.write_table(store, "weeks", weeks)
    record = Record.of(parts["count"], manifest["data"]["timezone"])
    found = verdicts.with_breaks(verdicts.with_ids(found)).assign(found=record.end, incident=None)
    findings.write_found(store, found, record.end)
    return found, record


def _read(path: Path, folder: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except (ArrowException, OSError) as error:
        raise CheckpointError(
            f"{path} is cut short or damaged; write it again with "
            f"pedtwin audit out={folder}, which keeps the verdicts"
        ) from error


def _copy_verdicts(store: Store, path: Path) -> None:
    if not path.exists():
        return
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as log:
            log.execute("BEGIN")
            check_length(log, path)
            cursor = log.execute("SELECT * FROM verdicts")
            names = [f'"{column[0]}"' for column in cursor.description]
            rows = cursor.fetchall()
    except sqlite3.DatabaseError as error:
        raise CheckpointError(
            f"Cannot read the verdicts in {path} ({error}); restore the file, or delete it to go "
            "on without them"
        ) from error
    marks = ", ".join("?" * len(names))
    store.execute_many(f"INSERT INTO verdicts ({', '.join(names)}) VALUES ({marks})", rows)
