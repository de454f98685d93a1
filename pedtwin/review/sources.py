"""A review's way into a record, which is an audit's folder or a monitor's state."""

import json
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Record, Ruled
from pedtwin.engine.audit import update_folder
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.record import counts, findings, published, series, site_log
from pedtwin.record.migration import open_state
from pedtwin.record.store import Store
from pedtwin.record.update import Request, settings_of, update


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

    def timezone(self) -> str:
        with self.transaction() as store:
            return store.fact("timezone", "UTC")

    def revision(self) -> list[int]:
        with self.transaction() as store:
            return store.revision()

    def update(self) -> None:
        """Apply all that people have entered, and write an audit's files again."""
        with self.open(write=True) as store:
            if not store.fact("data"):
                raise ConfigError("The record has no counts to update; run its monitor first")
            request = Request(settings_of(store), store.fact("load"))
            if self.is_live:
                update(store, request)
            else:
                update_folder(AuditFolder(self.path), store, request)

    def ruled(self) -> Ruled:
        """Return the findings with their verdicts, and each one's `incident`."""
        with self.transaction() as store:
            return findings.read_ruled(store)

    def incidents(self) -> pd.DataFrame:
        """Return them as `join_incidents` does."""
        with self.transaction() as store:
            return published.read_incidents(store)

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
            return published.read_weeks(store)
