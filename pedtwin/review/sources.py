"""Where findings and verdicts are kept: a monitor's state, or an audit's folder."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pedtwin.auditing import assurance, standing, verdicts
from pedtwin.auditing.standing import Record, Ruled
from pedtwin.engine.audit_folder import FORMAT_VERSION, AuditFolder
from pedtwin.errors import CheckpointError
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
    holidays: str | None


@dataclass(frozen=True)
class Ledger:
    """The findings before any verdict, the counts and the log of verdicts, at one moment."""

    found: pd.DataFrame
    record: Record
    execute: verdicts.Execute

    def log(self) -> pd.DataFrame:
        return verdicts.read_upgraded(self.execute, self.found, self.record)

    def ruled(self) -> Ruled:
        return standing.ruled(self.found, self.log(), self.record)


class Source(ABC):
    """Each call opens the files afresh, since a monitor or an audit may be writing them."""

    is_live: bool

    @abstractmethod
    def overview(self) -> Overview: ...

    @abstractmethod
    def ledger(self, write: bool, sensors: Iterable[str] = ()) -> AbstractContextManager[Ledger]:
        """Open it in one transaction, with the counts of `sensors` and of those with a verdict."""

    def ruled(self) -> Ruled:
        """Return the findings with their verdicts, and each one's `incident`."""
        with self.ledger(write=False) as ledger:
            return ledger.ruled()

    def incidents(self) -> pd.DataFrame:
        """Return them as `join_incidents` does. Only an audit joins its findings."""
        return pd.DataFrame(columns=list(_INCIDENT_COLUMNS)).astype(_INCIDENT_COLUMNS)

    @abstractmethod
    def grid(self) -> pd.DataFrame:
        """Return all raw counts, by UTC hour and counter."""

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
            city, zone = store.fact("city", "City"), store.fact("timezone", "UTC")
            return Overview(city, zone, counters, store.fact("holidays"))

    @contextmanager
    def ledger(self, write: bool, sensors: Iterable[str] = ()) -> Iterator[Ledger]:
        with self._store(write) as store:
            yield Ledger(_unjoined(store.findings()), store.record(), store.execute)

    def grid(self) -> pd.DataFrame:
        with self._store() as store:
            rows = verdicts.table_of(store.execute("SELECT time, sensor, count FROM hourly"))
        if rows.empty:
            raise CheckpointError(f"{self.path} has no whole day yet; ask again when it has")
        grid = rows.pivot(index="time", columns="sensor", values="count").astype("float32")
        return grid.asfreq("h")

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
        data = manifest["data"]
        return Overview(data["name"], data["timezone"], manifest["counters"], data["holidays"])

    @contextmanager
    def ledger(self, write: bool, sensors: Iterable[str] = ()) -> Iterator[Ledger]:
        zone, found = self.overview().timezone, self.folder.read_findings()
        with self.folder.open_verdicts(write) as execute:
            ruled_on = [sensor for (sensor,) in execute("SELECT DISTINCT sensor FROM verdicts")]
            record = self.folder.read_record([*sensors, *ruled_on], zone)
            if write:
                verdicts.upgrade(execute, found, record)
            yield Ledger(found if "incident" in found else _unjoined(found), record, execute)

    def grid(self) -> pd.DataFrame:
        overview = self.overview()
        counts = self.folder.read_record(overview.counters, overview.timezone).counts
        assert counts is not None
        return counts

    def incidents(self) -> pd.DataFrame:
        self._manifest()
        path = self.folder.incidents
        return self.folder.read(path) if path.exists() else super().incidents()

    def hours(self, sensor: str, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        names = ["count", "expected"]
        table = self.folder.read(self.folder.for_review[1], [f"{n} {sensor}" for n in names])
        return table.set_axis(names, axis=1)[(table.index >= start) & (table.index < end)]

    def weeks(self) -> pd.DataFrame:
        self._manifest()
        return self.folder.read(self.folder.for_review[2])


def _unjoined(findings: pd.DataFrame) -> pd.DataFrame:
    return findings.assign(incident=pd.array([None] * len(findings), "Int64"))
