"""What people have ruled on findings. The log only grows: an undo is one more row."""

import hashlib
import sqlite3
import time
from collections.abc import Callable
from typing import Any

import pandas as pd

from pedtwin.auditing.table import fault_of, is_break
from pedtwin.faults import KINDS, Level, Overcount, Undercount
from pedtwin.faults.scaling import Scaling

VERDICTS = ("fault", "change", "nothing")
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

_TIMES = "time", "seen_start", "seen_end", "start", "end", "found"
_SLACK = pd.Timedelta(days=3)  # by which a new audit may move a finding's start
_NEVER = pd.Timestamp("2200", tz="UTC")

Execute = Callable[..., sqlite3.Cursor]


def table_of(cursor: sqlite3.Cursor) -> pd.DataFrame:
    """Return the rows of a query, with times in UTC."""
    names = [column[0] for column in cursor.description]
    table = pd.DataFrame(cursor.fetchall(), columns=names, dtype=object)
    for name in names:
        if name in _TIMES:
            seconds = table[name].astype("Int64")
            table[name] = pd.to_datetime(seconds, unit="s", utc=True).dt.as_unit("s")
        elif name in ("size", "seen_size", "strength"):
            table[name] = table[name].astype(float)
        elif name in ("id", "undoes", "finding"):
            table[name] = table[name].astype("Int64")
    return table


def read(execute: Execute) -> pd.DataFrame:
    """Return the whole log by id. `stands` is false for an undo, and for what it undid."""
    log = table_of(execute("SELECT * FROM verdicts ORDER BY id"))
    stands = log["undoes"].isna() & ~log["id"].isin(log["undoes"].dropna())
    return log.assign(stands=stands.astype(bool)).set_index("id")


def append(execute: Execute, **values: Any) -> int:
    """Add a row in the caller's transaction, and return its id. A new fault has no `finding`."""
    (number,) = execute("SELECT coalesce(max(id), 0) + 1 FROM verdicts").fetchone()
    row: dict[str, Any] = {"id": number, "time": int(time.time()), "finding": -number}
    for name, value in values.items():
        known = not pd.isna(value)
        row[name] = (int(value.timestamp()) if name in _TIMES else value) if known else None
    names, marks = ", ".join(f'"{name}"' for name in row), ", ".join("?" * len(row))
    execute(f"INSERT INTO verdicts ({names}) VALUES ({marks})", list(row.values()))
    return number


def with_ids(findings: pd.DataFrame) -> pd.DataFrame:
    """Index an audit's findings by numbers that another audit gives to the same ones."""
    starts = findings["start"].dt.as_unit("s").astype("int64")
    keys = zip(findings["sensor"].astype(str), findings["kind"], starts.tolist(), strict=True)
    # Six bytes, since a browser's numbers are exact only so far.
    ids = [int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]) for key in keys]
    table = findings.set_axis(pd.Index(ids, dtype="int64", name="id"))
    return table[~table.index.duplicated()]


def ruled(findings: pd.DataFrame, log: pd.DataFrame, *, rematch: bool) -> pd.DataFrame:
    """Return `findings` as corrected, with `verdict`, `note` and the verdict's id as `ruling`.

    A confirmed fault that no finding shows is a row of its own, with no strength. `entered` marks
    those that a person entered, and `factor` is the size if a person gave it.

    Args:
        findings: By id.
        rematch: A verdict whose finding is gone passes to the like one of a newer audit.
    """
    latest: dict[int, Any] = {}
    row: Any
    for row in log[log["stands"]].itertuples():
        number = int(row.finding)
        if rematch and number > 0 and number not in findings.index:
            number = _successor(row, findings) or number
        latest[number] = row
    given = log.loc[[row.Index for row in latest.values()]].reset_index().set_axis(list(latest))
    lone = given[~given.index.isin(findings.index) & (given["verdict"] == "fault")]
    seen = {name: lone[f"seen_{name}"] for name in ("start", "end", "size")}
    lone = lone[["sensor", "kind"]].assign(**seen, summary="Confirmed by a person.")
    # Two kinds of UTC would make a column of objects.
    lone = lone.astype({name: findings[name].dtype for name in ("start", "end")})
    table = pd.concat([findings, lone]).rename_axis("id") if len(lone) else findings.copy()
    table["parameters"] = table["parameters"].fillna("") if "parameters" in table else ""
    given = given.reindex(table.index)
    for name in "start", "end", "size":
        table[name] = table[name].mask(given[name].notna(), given[name])
    for number in table.index[given["size"].notna()]:
        finding = table.loc[[number]].iloc[0].to_dict()
        table.loc[[number], ["kind", "parameters"]] = _with_factor(finding)
    entered = table.index < 0
    return table.assign(
        verdict=given["verdict"].fillna(""),
        note=given["note"].fillna(""),
        ruling=given["id"],
        entered=entered,
        factor=table["size"].where(given["size"].notna() | entered),
    )


def for_file(table: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Return the columns of a `ruled` table that its file has. Verdicts show once there is one."""
    verdicts = ["verdict", "note"] if "verdict" in table and (table["verdict"] != "").any() else []
    later = _LATER_COLUMNS if "incident" in table else []
    return table[[*COLUMNS, *more, *verdicts, *later]].reset_index(drop=True)


def _with_factor(finding: dict[Any, Any]) -> list[str]:
    """Return the kind and the parameters that agree with the factor that a person gave."""
    fault = fault_of(finding).with_factor(finding["size"])
    if is_break(fault) or not isinstance(fault, Scaling):
        return [finding["kind"], finding["parameters"]]
    ended = Overcount if fault.size > 1 else Undercount
    return [(Level if pd.isna(finding["end"]) else ended).kind, ""]


def _successor(verdict: Any, findings: pd.DataFrame) -> int | None:
    """Return the finding of that counter and sort which begins, or mostly lies, where it did."""
    own = findings[findings["sensor"] == verdict.sensor]
    exact = [name for name, kind in KINDS.items() if kind(0, 0, 0).exact]
    own = own[own["kind"] == verdict.kind if verdict.kind in exact else ~own["kind"].isin(exact)]
    start, end = verdict.seen_start, _NEVER if pd.isna(verdict.seen_end) else verdict.seen_end
    ends, apart = own["end"].fillna(_NEVER), abs(own["start"] - start)
    shared = ends.clip(upper=end) - own["start"].clip(lower=start)
    mostly = (2 * shared > ends - own["start"]) & (2 * shared > end - start) & (end < _NEVER)
    alike = (shared > pd.Timedelta(0)) & ((apart <= _SLACK) | mostly)
    if issubclass(KINDS[verdict.kind], Scaling):
        alike &= (own["size"] > 1) == (verdict.seen_size > 1)
    return int(apart[alike].idxmin()) if alike.any() else None
