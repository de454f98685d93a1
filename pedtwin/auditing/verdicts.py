"""The log of what people have ruled on counters' hours. It only grows: an undo is a new row."""

import hashlib
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing import standing
from pedtwin.auditing.standing import Record, Row
from pedtwin.faults import KINDS, Level
from pedtwin.faults.scaling import Scaling

VERDICTS = ("fault", "change", "nothing")
BY_A_PERSON = "Confirmed by a person."
"""The summary of a fault that no finding describes."""
COLUMNS = ["sensor", "kind", "start", "end", "size", "strength", "summary"]
"""Of `findings.csv`."""
_LATER_COLUMNS = ["incident", "parameters"]  # of an audit's, after all that it had before

TABLE = """CREATE TABLE verdicts (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, author TEXT NOT NULL, undoes INTEGER,
    -- The finding as it stood. That of a fault which a person entered is minus that row's id.
    finding INTEGER, sensor TEXT, kind TEXT, seen_start INTEGER, seen_end INTEGER, seen_size REAL,
    -- `start`, `end` and `size` are corrections.
    verdict TEXT, start INTEGER, "end" INTEGER, size REAL, note TEXT NOT NULL DEFAULT ''
)"""

ADDED = {
    "parameters": "TEXT",  # the finding's
    "summary": "TEXT",
    "in_break": "INTEGER",  # its size was measured against a break's level
    "until": "INTEGER",  # the end of the record that the person saw
    "digest": "TEXT",  # of the raw counts that it covered then
    "thread": "INTEGER",  # the first of the verdicts that it replaces, or itself
    "batch": "INTEGER",  # the first of the rows that were stored with it
}
"""The columns that `upgrade` adds to `TABLE`."""

_TIMES = "time", "seen_start", "seen_end", "start", "end", "found", "until", "withdrawn"
_SLACK = pd.Timedelta(days=3)  # by which the audits of earlier releases moved a start

Execute = Callable[..., sqlite3.Cursor]


def table_of(cursor: sqlite3.Cursor) -> pd.DataFrame:
    """Return the rows of a query, with times in UTC."""
    names = [column[0] for column in cursor.description]
    rows = cursor.fetchall()
    return pd.DataFrame(
        {name: _column(name, [row[place] for row in rows]) for place, name in enumerate(names)},
        copy=False,
    )


def _column(name: str, values: list[Any]) -> Any:
    """Give a column its type at once. To convert it within a table takes several times as long."""
    if name in _TIMES:
        return pd.DatetimeIndex(np.array(values, "datetime64[s]"), tz="UTC")
    if name in ("size", "seen_size", "strength"):
        return np.array(values, float)
    if name in ("id", "undoes", "finding", "thread", "batch"):
        return pd.array(values, "Int64")
    if name == "stands":
        return np.array(values, bool)
    return pd.Series(values, dtype=object)


def read(execute: Execute) -> pd.DataFrame:
    """Return the whole log of verdicts, as `read_log` does."""
    return read_log(execute, "verdicts")


def read_log(execute: Execute, table: str) -> pd.DataFrame:
    """Return a log with undos, by id. `stands` is false for an undo, and for what it undid."""
    undone = f"SELECT undoes FROM {table} WHERE undoes NOT NULL"
    query = f"SELECT *, undoes IS NULL AND id NOT IN ({undone}) AS stands FROM {table} ORDER BY id"
    return table_of(execute(query)).set_index("id")


def next_id(execute: Execute) -> int:
    """Return the id that the next row will have."""
    return execute("SELECT coalesce(max(id), 0) + 1 FROM verdicts").fetchone()[0]


def append(execute: Execute, **values: Any) -> int:
    """Add a row in the caller's transaction, and return its id. A new fault has no `finding`."""
    number = next_id(execute)
    row = {"id": number, "time": int(time.time()), "finding": -number, "thread": number}
    row |= cells(values)
    names = ", ".join(f'"{name}"' for name in row)
    marks = ", ".join("?" * len(row))
    execute(f"INSERT INTO verdicts ({names}) VALUES ({marks})", list(row.values()))
    return number


def about(finding: Row, others: dict[int, Row]) -> Row:
    """Return the columns that store a finding with a verdict. `others` are its counter's."""
    kept = {name: finding.get(name) for name in ("sensor", "kind", "parameters", "summary")}
    seen = {f"seen_{name}": finding[name] for name in ("start", "end", "size")}
    return kept | seen | {"in_break": standing.lies_in_break(finding, others)}


def with_breaks(findings: pd.DataFrame) -> pd.DataFrame:
    """Mark the breaks among an earlier release's findings, which have no parameters.

    Its audit measured whatever began within a `level` against that level.
    """
    if "parameters" in findings:
        return findings
    scalings = findings[[issubclass(KINDS[kind], Scaling) for kind in findings["kind"]]]
    marked = findings.assign(parameters="")
    for number, level in findings[findings["kind"] == Level.kind].to_dict("index").items():
        starts = scalings["start"][scalings["sensor"] == level["sensor"]]
        if starts.between(*standing.span(level), inclusive="neither").any():
            marked.loc[marked.index == number, "parameters"] = '{"is_break": true}'
    return marked


def upgrade(execute: Execute, findings: pd.DataFrame, record: Record) -> None:
    """Bring the log up to date, in the caller's transaction.

    An earlier release took a verdict's hours and parameters from its finding at every use. They
    are now stored with it, as they are in `findings` and `record`, the last that it was used on.
    """
    for name in _missing(execute):
        execute(f'ALTER TABLE verdicts ADD COLUMN "{name}" {ADDED[name]}')
    query = "SELECT * FROM verdicts WHERE thread IS NULL AND undoes IS NULL ORDER BY id"
    log = table_of(execute(query))
    findings_at = standing.by_counter(with_breaks(findings), set(log["sensor"]))
    threads: dict[int, int] = {}
    for verdict in log.to_dict("records"):
        others = findings_at[verdict["sensor"]]
        number = _finding_of(verdict, others, record)
        added = about(others[number], others) if number in others else {}
        added |= {"thread": threads.setdefault(number, verdict["id"]), "until": record.end}
        added["summary"] = added.get("summary") or BY_A_PERSON
        added["parameters"] = added.get("parameters") or ""
        added["digest"] = record.digest(verdict | added)
        changes = ", ".join(f'"{name}" = ?' for name in added)
        execute(
            f"UPDATE verdicts SET {changes} WHERE id = ?", [*cells(added).values(), verdict["id"]]
        )


@contextmanager
def copied(execute: Execute) -> Iterator[Execute]:
    """Yield a copy of the log in memory."""
    with closing(sqlite3.connect(":memory:")) as copy:
        rows = execute("SELECT * FROM verdicts")
        names = [f'"{column[0]}"' for column in rows.description]
        copy.execute(f"CREATE TABLE verdicts ({', '.join(names)})")
        copy.executemany(f"INSERT INTO verdicts VALUES ({', '.join('?' * len(names))})", rows)
        yield copy.execute


def with_ids(findings: pd.DataFrame) -> pd.DataFrame:
    """Index a released audit's findings by the numbers that its verdicts know them by."""
    starts = findings["start"].dt.as_unit("s").astype("int64")
    keys = zip(findings["sensor"].astype(str), findings["kind"], starts.tolist(), strict=True)
    # Six bytes, since a browser's numbers are exact only so far.
    ids = [int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]) for key in keys]
    table = findings.set_axis(pd.Index(ids, dtype="int64", name="id"))
    return table[~table.index.duplicated()]


def for_file(table: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Return the columns of `findings.csv`, which has those of verdicts only once there is one."""
    verdicts = ["verdict", "note"] if "verdict" in table and (table["verdict"] != "").any() else []
    later = _LATER_COLUMNS if "incident" in table else []
    return table[[*COLUMNS, *more, *verdicts, *later]].reset_index(drop=True)


def _finding_of(verdict: Row, findings: dict[int, Row], record: Record) -> int:
    """Return the id of the finding that still describes an earlier release's verdict.

    If none does, it is an id that none has, so that the verdict keeps the hours that were seen.
    """
    number = verdict["finding"]
    seen = standing.as_seen(verdict)
    if number < 0 or record.counts is None:  # a monitor followed each fault under one id
        return number
    lasted = bool(pd.isna(seen["end"]))
    for other in sorted(findings, key=lambda other: other != number):
        finding = findings[other]
        is_within = standing.share_within(finding, seen, record) >= standing.MOSTLY
        fills_it = standing.share_within(seen, finding, record) >= standing.MOSTLY
        begins_it: bool = lasted and abs(finding["start"] - seen["start"]) <= _SLACK
        if is_within and (fills_it or begins_it) and standing.is_same(finding, seen):
            return other
    return -number


def _missing(execute: Execute) -> list[str]:
    present = {column[0] for column in execute("SELECT * FROM verdicts LIMIT 0").description}
    return [name for name in ADDED if name not in present]


def cells(values: Row) -> Row:
    """Return `values` as SQLite stores them."""

    def cell(name: str, value: Any) -> Any:
        if pd.isna(value):
            return None
        if name in _TIMES:
            return int(value.timestamp())
        return value.item() if isinstance(value, np.generic) else value

    return {name: cell(name, value) for name, value in values.items()}
