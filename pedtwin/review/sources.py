"""Where findings and verdicts are kept: a monitor's state, or an audit's folder."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pedtwin.auditing import assurance, verdicts
from pedtwin.engine.audit_folder import FORMAT_VERSION, AuditFolder
from pedtwin.errors import CheckpointError
from pedtwin.monitor.findings import read_findings
from pedtwin.monitor.inbox import HOUR
from pedtwin.monitor.store import Store, open_store

_CHECKED_SECONDS = 26 * 168 * HOUR  # the guard has long forgotten what came before
_INCIDENT_COLUMNS = {
    "incident": "int",
    "kind": "str",
    **dict.fromkeys(("start", "end"), "datetime64[s, UTC]"),
    **dict.fromkeys(("counters", "findings"), "int"),
    "summary": "str",
}


@dataclass(frozen=True)
class Overview:
    """`counters` gives each counter's `name`, and the ids of its `neighbours`."""

    city: str
    timezone: str
    counters: dict[str, dict]


class Source(ABC):
    """Each call opens the files afresh, since a monitor or an audit may be writing them."""

    is_live: bool

    @abstractmethod
    def overview(self) -> Overview: ...

    @abstractmethod
    def findings(self) -> pd.DataFrame:
        """Return them as `verdicts.ruled` does, with each one's `incident`."""

    def incidents(self) -> pd.DataFrame:
        """Return them as `join_incidents` does. Only an audit joins its findings."""
        return pd.DataFrame(columns=list(_INCIDENT_COLUMNS)).astype(_INCIDENT_COLUMNS)

    @abstractmethod
    def log(self, write: bool) -> AbstractContextManager[verdicts.Execute]:
        """Open the log of verdicts, in one transaction."""

    @abstractmethod
    def hours(self, sensor: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """Return `count` and `expected` of a counter by UTC hour, as far as its record goes."""

    @abstractmethod
    def weeks(self) -> pd.DataFrame:
        """Return them as `assurance.weeks` does."""


class MonitorState(Source):
    """A monitor's SQLite file."""

    is_live = True

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _store(self, write: bool = False) -> Iterator[Store]:
        with open_store(self.path, write=False, migrate=write) as store, store.transaction(write):
            yield store

    def overview(self) -> Overview:
        with self._store() as store:
            scored = store.execute("SELECT sensor, name, '[]' FROM counters").fetchall()
            rows = scored + store.execute("SELECT sensor, name, neighbours FROM watched").fetchall()
            counters = {s: {"name": name, "neighbours": json.loads(near)} for s, name, near in rows}
            return Overview(store.fact("city", "City"), store.fact("timezone", "UTC"), counters)

    def findings(self) -> pd.DataFrame:
        with self._store() as store:
            return _unjoined(read_findings(store))

    @contextmanager
    def log(self, write: bool) -> Iterator[verdicts.Execute]:
        with self._store(write) as store:
            yield store.execute

    def hours(self, sensor: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        query = (
            "SELECT time, count, expected FROM hourly WHERE sensor = ? AND time >= ? AND time < ?"
        )
        with self._store() as store:
            cursor = store.execute(query, [sensor, start.timestamp(), end.timestamp()])
            return verdicts.table_of(cursor).set_index("time").astype(float)

    def weeks(self) -> pd.DataFrame:
        query = """SELECT time, sensor, count FROM hourly
            WHERE sensor IN (SELECT sensor FROM watched) AND time >= ?"""
        with self._store() as store:
            stop, zone = store.fact("judged_until", 0), store.fact("timezone", "UTC")
            start, holidays = stop - _CHECKED_SECONDS, store.fact("holidays")
            rows = verdicts.table_of(store.execute(query, [start]))
        grid = rows.pivot(index="time", columns="sensor", values="count").astype("float32")
        times = pd.to_datetime(range(start, stop, HOUR), unit="s", utc=True)
        return assurance.weeks(grid.reindex(times), zone, holidays)


class AuditFiles(Source):
    """An audit's folder."""

    is_live = False

    def __init__(self, path: Path) -> None:
        self.folder = AuditFolder(path)

    def _manifest(self) -> dict:
        path = self.folder.path
        try:
            manifest = json.loads(self.folder.manifest.read_bytes())
            version, complete = int(manifest["format"]), manifest["complete"]
        except (OSError, ValueError, KeyError, TypeError):
            raise CheckpointError(
                f"{path} is no audit's folder; give the out= of an audit"
            ) from None
        if version > FORMAT_VERSION:
            raise CheckpointError(f"{path} has format version {version}; upgrade pedtwin")
        if not (complete and all(file.exists() for file in self.folder.for_review)):
            raise CheckpointError(f"The audit in {path} is unfinished; wait, or run it again")
        return manifest

    def overview(self) -> Overview:
        manifest = self._manifest()
        return Overview(
            manifest["data"]["name"], manifest["data"]["timezone"], manifest["counters"]
        )

    def findings(self) -> pd.DataFrame:
        self._manifest()
        found = verdicts.with_ids(pd.read_parquet(self.folder.for_review[0]))
        found = found if "incident" in found else _unjoined(found)
        return verdicts.ruled(found, self.folder.read_verdicts(), rematch=True)

    def incidents(self) -> pd.DataFrame:
        self._manifest()
        path = self.folder.incidents
        return pd.read_parquet(path) if path.exists() else super().incidents()

    def log(self, write: bool) -> AbstractContextManager[verdicts.Execute]:
        return self.folder.open_verdicts(write)

    def hours(self, sensor: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        names = ["count", "expected"]
        table = pd.read_parquet(self.folder.for_review[1], columns=[f"{n} {sensor}" for n in names])
        return table.set_axis(names, axis=1)[(table.index >= start) & (table.index < end)]

    def weeks(self) -> pd.DataFrame:
        self._manifest()
        return pd.read_parquet(self.folder.for_review[2])


def _unjoined(findings: pd.DataFrame) -> pd.DataFrame:
    return findings.assign(incident=pd.array([None] * len(findings), "Int64"))
