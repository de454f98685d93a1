"""The findings of a monitor or an audit, and the verdicts that people give on them."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock, console
from pedtwin.auditing import verdicts
from pedtwin.auditing.copied_sides import Stretch, sides_of, stretches_of
from pedtwin.auditing.standing import NEVER, Row, Ruled
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.errors import ConfigError, suggest
from pedtwin.faults import KINDS, Copy
from pedtwin.record import site_log, years
from pedtwin.record.store import user_name
from pedtwin.review import entries
from pedtwin.review.effects import Effect, effect_of
from pedtwin.review.site_records import SiteRecords
from pedtwin.review.sources import Ledger, Source

Moment = str | datetime | None

_BEFORE, _AFTER = pd.Timedelta(days=21), pd.Timedelta(days=14)
_BEFORE_A_BREAK = pd.Timedelta(days=365)  # so that the old level shows in every season
_MOST_CHARACTERS = 5000


class Review(SiteRecords):
    """What `pedtwin.open_review` returns. It may be used beside a running monitor.

    Times that you give are the city's, unless they name a zone. Those that you get are UTC.
    A verdict is refused if someone else has ruled on its hours since you last read `findings` or
    `verdicts`. One that already stands is not stored again, and its id is returned.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = Source(path)
        self._own: set[int] = set()
        self._as_of = 0
        self._read()

    @property
    def findings(self) -> pd.DataFrame:
        """The columns of `findings.csv` by `id`, as corrected, with `verdict` and `note`."""
        table = self._read()[0].table
        found = ["found"] if self._source.is_live else []
        return table[[*verdicts.COLUMNS, *found, "verdict", "note", "incident"]]

    @property
    def incidents(self) -> pd.DataFrame:
        """The columns of an audit's `incidents.csv`, by `incident`."""
        return self._source.incidents().set_index("incident")

    @property
    def verdicts(self) -> pd.DataFrame:
        """The audit trail: every verdict and undo by `id`, with its `time` and `author`."""
        return self._read()[1].drop(columns="digest")

    @property
    def notes(self) -> list[str]:
        """Which verdicts have ended, are suspended, or overrule others."""
        return self._source.ruled().notes

    @property
    def weeks(self) -> pd.DataFrame:
        """The columns of an audit's `weeks.csv`."""
        return self._source.weeks()

    def hours(self, finding: int) -> pd.DataFrame:
        """Return the hours round a finding: `count`, `expected`, and each neighbour's count.

        In the finding's own hours, `expected` is what its size was measured against.
        """
        one, counters = self._finding(finding), self._source.overview().counters
        if one["sensor"] not in counters:
            raise ConfigError(f"The counts no longer have the counter '{one['sensor']}'")
        end = NEVER if pd.isna(one["end"]) else one["end"]
        before = _BEFORE_A_BREAK if is_break(fault_of(one.to_dict())) else _BEFORE
        sensor, others = one["sensor"], counters[one["sensor"]]["neighbours"]
        raw, usual = self._source.hours([sensor, *others], one["start"] - before, end + _AFTER)
        table = pd.DataFrame({"count": raw[sensor], "expected": usual[sensor]})
        start, stop = (int((table.index < edge).sum()) for edge in (one["start"], end))
        fault = fault_of(one.to_dict(), start=start, stop=stop)
        expected = table["expected"].to_numpy(copy=True)
        with np.errstate(divide="ignore", invalid="ignore"):  # a person may give a size of 0
            expected[fault.rows] = fault.expected_in(expected)
        table["expected"] = np.where(np.isfinite(expected), expected, np.nan)
        return table.join(raw[others].add_prefix("neighbour "))

    def rule(
        self,
        finding: int,
        verdict: str,
        *,
        start: Moment = None,
        end: Moment = None,
        size: float | None = None,
        note: str = "",
        author: str | None = None,
        as_of: int | None = None,
        lasts: bool = False,
    ) -> int:
        """Give a verdict in place of any earlier one on that finding, and return its id.

        Args:
            verdict: `fault` has its hours repaired. `change` says that the street has changed, so
                this is the counter's new level. `nothing` dismisses it.
            start, end, size: Corrections. `size` is reported over true, and 0 has the hours
                estimated afresh.
            author: By default the user who runs this.
            as_of: The last id of the audit trail that the author has seen, if that was elsewhere.
            lasts: The fault goes on to the end of the record, though its finding has an end.
        """
        entry = self._on_finding(finding, verdict, start, end, size, lasts)
        return self._store([entry], note, author, as_of)[0]

    def rule_incident(
        self,
        incident: int,
        verdict: str,
        *,
        note: str = "",
        author: str | None = None,
        as_of: int | None = None,
        findings: Sequence[int] | None = None,
    ) -> list[int]:
        """Give one verdict on the findings of an incident, and return the ids that `undo` takes.

        Args:
            findings: Only these, and not all.
        """
        _check_verdict(verdict)
        table = self._source.ruled().table
        table = table if findings is None else table[table.index.isin(findings)]
        if (members := table[table["incident"] == incident]).empty:
            raise ConfigError(f"There is no incident {incident}; load the incidents again")
        given = [
            {"finding": number, "sensor": sensor, "verdict": verdict}
            for number, sensor in members["sensor"].items()
        ]
        return self._store(given, note, author, as_of)

    def effect(
        self,
        finding: int | None = None,
        verdict: str = "fault",
        *,
        sensor: str | None = None,
        start: Moment = None,
        end: Moment = None,
        size: float | None = None,
        kind: str = "level",
        lasts: bool = False,
    ) -> Effect:
        """Return what `rule` would change, or with a `sensor` what `add_fault` would."""
        if finding is not None and sensor is None:
            entry = self._on_finding(finding, verdict, start, end, size, lasts)
        elif finding is None and sensor is not None:
            entry = self._on_counter(sensor, start, end, size, kind)
        else:
            raise ConfigError("Give either a finding, or a sensor and a start")
        return effect_of(self._source, entry)

    def keep_original(
        self,
        incident: int,
        start: str | datetime,
        *,
        author: str | None = None,
        as_of: int | None = None,
    ) -> list[int]:
        """Say which stretch of a copied incident is the original, and return the verdicts' ids.

        Its counts then stand, and those of the other stretch are estimated.

        Args:
            start: When the original begins, or any other moment in it.
        """
        findings = self._source.ruled().table
        if incident not in self.incidents.index:
            raise ConfigError(f"There is no incident {incident}; load the incidents again")
        if not (stretches := self._stretches(incident, findings)):
            raise ConfigError(
                f"Incident {incident} is no copy of other hours; rule on its findings"
            )
        moment, sides = self._moment(start, "start"), sides_of(stretches)
        holding = [
            at for at, (first, last) in enumerate(sides) if moment and first <= moment < last
        ]
        zone = self._source.timezone()
        firsts = [f"{first.tz_convert(zone):%Y-%m-%dT%H:%M}" for first, _ in sides]
        if not holding:
            raise ConfigError(f"{start} is in neither stretch; give {' or '.join(firsts)}")
        rows: list[Row] = []
        for stretch in stretches:
            verdict = "nothing" if stretch.is_later == holding[-1] else "fault"
            about = {"sensor": stretch.sensor, "verdict": verdict}
            if stretch.finding is not None:
                rows.append(about | {"finding": stretch.finding})
            elif verdict == "fault":
                hours = {"seen_start": stretch.start, "seen_end": stretch.end}
                rows.append(about | hours | {"kind": Copy.kind})
        note = f"The original begins at {firsts[holding[-1]].replace('T', ' ')}"
        return self._store(rows, note, author, as_of)

    def add_fault(
        self,
        sensor: str,
        start: str | datetime,
        end: Moment = None,
        *,
        size: float | None = None,
        kind: str = "level",
        note: str = "",
        author: str | None = None,
        as_of: int | None = None,
    ) -> int:
        """Enter a fault that no finding shows, and return the verdict's id.

        With a `size` its counts are divided by that, and without one they are estimated afresh.

        Args:
            sensor: The counter's id or name.
        """
        entry = self._on_counter(sensor, start, end, size, kind)
        return self._store([entry], note, author, as_of)[0]

    def undo(self, verdict: int | Sequence[int], *, author: str | None = None) -> int:
        """Take a verdict back, so that any earlier one on its finding stands again.

        Several, such as those of `keep_original`, are taken back together or not at all.
        """
        numbers = list(dict.fromkeys(verdict)) if isinstance(verdict, Sequence) else [verdict]
        if not numbers:
            raise ConfigError("There is no verdict to take back; give its id")
        signature = {"author": user_name(author), "time": pd.Timestamp.now("UTC")}
        with self._source.transaction(write=True) as store:
            log, batch = verdicts.read(store.execute), verdicts.next_id(store.execute)
            for number in numbers:
                if number not in log.index[log["stands"]]:
                    raise ConfigError(f"No verdict {number} stands; see the audit trail")
                about = {name: log[name][number] for name in ("sensor", "kind")}
                last = verdicts.append(
                    store.execute,
                    undoes=int(number),
                    finding=None,
                    thread=None,
                    batch=batch,
                    **about,
                    **signature,
                )
        return last

    def __repr__(self) -> str:
        table = self.findings
        ruled = int((table["verdict"] != "").sum())
        return f"<Review of {self.path}: {len(table):,} findings, {ruled:,} with a verdict>"

    def _read(self) -> tuple[Ruled, pd.DataFrame]:
        """Return the findings and the log, which the user has then seen."""
        with self._source.transaction() as store:
            ledger = Ledger.of(store)
            ruled, log = ledger.ruled(), ledger.log()
        self._as_of = int(max(log.index, default=0))
        return ruled, log

    def _on_finding(
        self,
        finding: int,
        verdict: str,
        start: Moment,
        end: Moment,
        size: float | None,
        lasts: bool,
    ) -> Row:
        _check_verdict(verdict)
        if lasts and end:
            raise ConfigError("A fault that lasts has no end; give only one of them")
        about = {"finding": int(finding), "sensor": self._finding(finding)["sensor"]}
        hours = {"start": self._moment(start, "start"), "end": self._moment(end, "end")}
        return about | hours | {"verdict": verdict, "size": _checked(size), "lasts": lasts}

    def _on_counter(
        self, sensor: str, start: Moment, end: Moment, size: float | None, kind: str
    ) -> Row:
        sensor = site_log.counter_called(str(sensor), self._source.overview().names)
        about = {"verdict": "fault", "sensor": sensor, "kind": kind}
        if kind not in KINDS:
            raise ConfigError(f"Unknown kind '{kind}'; {suggest(kind, KINDS)}")
        first, last = self._moment(start, "start"), self._moment(end, "end")
        if first is None:
            raise ConfigError("A fault needs a start, such as 2024-01-31T17:00")
        return about | {"seen_start": first, "seen_end": last, "seen_size": _checked(size)}

    def _finding(self, number: int) -> pd.Series:
        if number not in (table := self._source.ruled().table).index:
            raise ConfigError(f"There is no finding {number}; load the findings again")
        return table.loc[[number]].iloc[0]

    def _moment(self, moment: Moment, name: str) -> pd.Timestamp | None:
        return clock.moment(moment, name, self._source.timezone())

    def _stretches(self, incident: int, findings: pd.DataFrame) -> list[Stretch]:
        members = findings[findings["incident"] == incident]
        end = NEVER
        if len(lasting := members[members["end"].isna()]):
            hours, _ = self._source.hours([], lasting["start"].iloc[0], NEVER)
            end = hours.index[-1] + clock.HOUR
        return stretches_of(incident, findings, end)

    def _store(
        self, given: list[Row], note: str, author: str | None, as_of: int | None
    ) -> list[int]:
        """Store verdicts in one transaction, say what they overrule, and return their ids."""
        if len(note) > _MOST_CHARACTERS:
            raise ConfigError(f"The note is over {_MOST_CHARACTERS:,} characters; shorten it")
        signature = {"author": user_name(author), "time": pd.Timestamp.now("UTC"), "note": note}
        with self._source.transaction(write=True) as store:
            ledger = Ledger.of(store, [entry["sensor"] for entry in given])
            log = ledger.log()
            unseen = log[log.index > (self._as_of if as_of is None else as_of)]
            if as_of is None:
                unseen = unseen[~unseen.index.isin(self._own)]
            numbers, news = entries.store(ledger, [each | signature for each in given], unseen)
            news += years.notes_on(store, ledger.log().loc[numbers])
        self._own.update(numbers)
        for line in news:
            console.note(line)
        return numbers


def _check_verdict(verdict: str) -> None:
    if verdict not in verdicts.VERDICTS:
        raise ConfigError(f"Unknown verdict '{verdict}'; {suggest(verdict, verdicts.VERDICTS)}")


def _checked(size: float | None) -> float | None:
    if size is not None and not 0 <= size < math.inf:
        raise ConfigError(f"Bad size {size}; give reported over true, such as 0.8")
    return None if size is None else float(size)
