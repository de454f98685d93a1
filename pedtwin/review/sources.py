"""A review's way into a record, which is an audit's folder or a monitor's state."""

import json
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pedtwin.auditing import assurance, verdicts
from pedtwin.auditing.standing import Record, Ruled
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.record import counts, findings, series, site_log
from pedtwin.record.migration import open_state
from pedtwin.record.store import Store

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

    @property
    def names(self) -> dict[str, str]:
        return {sensor: each["name"] for sensor, each in self.counters.items()}


@dataclass(frozen=True)
class Ledger:
    """The findings before any verdict, the site log, the counts and the verdicts, at one moment."""

    found: pd.DataFrame
    entries: pd.DataFrame
    record: Record
    execute: verdicts.Execute

    @classmethod
    def of(cls, store: Store, sensors: Iterable[str] = ()) -> "Ledger":
        """Read it, with the counts of `sensors` and of the counters that have a verdict."""
        record = findings.record_of(store, sensors)
        return cls(findings.read_found(store), site_log.entries(store), record, store.execute)

    def log(self) -> pd.DataFrame:
        return verdicts.read(self.execute)

    def ruled(self) -> Ruled:
        return findings.rule(self.found, self.log(), self.entries, self.record)


class Source:
    """Each call opens the record afresh, since a monitor or an audit may be writing it."""

    def __init__(self, path: Path) -> None:
        self.path, self.is_live = path, not path.is_dir()

    def open(self, write: bool) -> AbstractContextManager[Store]:
        if self.is_live:
            return open_state(self.path, write=write)
        return AuditFolder(self.path).open(write=write)

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Store]:
        with self.open(write) as store, store.transaction(write):
            yield store

    def overview(self) -> Overview:
        with self.transaction() as store:
            scored = store.execute("SELECT sensor, name, '[]' FROM counters").fetchall()
            rows = [*scored, *counts.read_counters(store)[["name", "neighbours"]].itertuples()]
            counters = {s: {"name": name, "neighbours": json.loads(near)} for s, name, near in rows}
            return Overview(store.fact("city", "City"), store.fact("timezone", "UTC"), counters)

    def ruled(self) -> Ruled:
        """Return the findings with their verdicts, and each one's `incident`."""
        with self.transaction() as store:
            return findings.read_ruled(store)

    def incidents(self) -> pd.DataFrame:
        """Return them as `join_incidents` does. Earlier releases joined none."""
        with self.transaction() as store:
            table = series.read_table(store, "incidents")
        none = pd.DataFrame(columns=list(_INCIDENT_COLUMNS)).astype(_INCIDENT_COLUMNS)
        return none if table is None else table

    def hours(
        self, sensors: list[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the raw and the expected counts by UTC hour, as far as the record goes."""
        with self.transaction() as store:
            times = series.hours(store)
            times = times[(times >= start) & (times < end)].rename("time" if self.is_live else None)
            raw, expected = (
                pd.DataFrame(series.read(store, part, times, sensors), times, sensors)
                for part in ("count", "expected")
            )
        return raw, expected

    def weeks(self) -> pd.DataFrame:
        """Return them as `assurance.weeks` does."""
        with self.transaction() as store:
            if (table := series.read_table(store, "weeks")) is not None:
                return table
            grid, zone = series.read_frame(store, "count"), store.fact("timezone", "UTC")
            return assurance.weeks(grid, zone, store.fact("holidays"))
