"""The findings of a monitor or an audit, and the verdicts that people give on them."""

import json
import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock, console
from pedtwin.auditing import verdicts
from pedtwin.auditing.copied_sides import sides_of, stretches_of
from pedtwin.auditing.standing import Row, span
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.errors import ConfigError, suggest
from pedtwin.faults import KINDS, Copy
from pedtwin.record import counts, published, series, site_log, years
from pedtwin.record.store import user_name
from pedtwin.review.effects import Effect, effect_of
from pedtwin.review.site_records import SiteRecords
from pedtwin.review.source import Source
from pedtwin.review.verdict_log import VerdictLog, finding_of

Moment = str | datetime | None

# How much `hours` shows on either side of a finding.
_BEFORE, _AFTER = pd.Timedelta(days=21), pd.Timedelta(days=14)
_BEFORE_A_BREAK = pd.Timedelta(days=365)  # so that the old level shows in every season
_MAX_NOTE_LENGTH = 5000


class Review(SiteRecords):
    """What `pedtwin.open_review` returns. It may be used beside a running monitor.

    Times that you give are the city's, unless they name a zone. Those that you get are UTC.
    A verdict is refused if someone else has ruled on its hours since you last read `findings` or
    `verdicts`. One that already stands is not stored again, and its id is returned.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = Source(path)
        # The user has seen the log up to this id, and knows the verdicts that were given here.
        self._seen_until = self._source.read(lambda store: verdicts.next_id(store.execute)) - 1
        self._given_here: set[int] = set()

    @property
    def findings(self) -> pd.DataFrame:
        """The columns of `findings.csv` by `id`, as corrected, with `verdict` and `note`."""
        with self._source.transaction() as store:
            log = VerdictLog.read(store)
            table = log.ruled.table
        self._mark_as_seen(log.rows)
        found = [] if self._source.is_folder else ["found"]
        return table[[*verdicts.COLUMNS, *found, "verdict", "note", "incident"]]

    @property
    def incidents(self) -> pd.DataFrame:
        """The columns of an audit's `incidents.csv`, by `incident`."""
        return self._source.read(published.read_incidents).set_index("incident")

    @property
    def verdicts(self) -> pd.DataFrame:
        """The audit trail: every verdict and undo by `id`, with its `time` and `author`."""
        log = self._source.read(lambda store: verdicts.read(store.execute))
        self._mark_as_seen(log)
        return log.drop(columns="digest")

    @property
    def notes(self) -> list[str]:
        """Which verdicts have ended, are suspended, or overrule others."""
        return self._source.ruled().notes

    @property
    def weeks(self) -> pd.DataFrame:
        """The columns of an audit's `weeks.csv`."""
        return self._source.read(published.read_weeks)

    def hours(self, finding: int) -> pd.DataFrame:
        """Return the hours round a finding: `count`, `expected`, and each neighbour's count.

        In the finding's own hours, `expected` is what its size was measured against.
        """
        row = self._finding(finding)
        sensor, counters = row["sensor"], self._source.read(counts.read_counters)
        if sensor not in self._source.names():
            raise ConfigError(f"The counts no longer have the counter '{sensor}'")
        neighbours = json.loads(counters["neighbours"].get(sensor, "[]"))
        start, end = span(row)
        before = _BEFORE_A_BREAK if is_break(fault_of(row)) else _BEFORE
        raw, usual = self._source.hours([sensor, *neighbours], start - before, end + _AFTER)
        fault = fault_of(
            row, start=int((raw.index < start).sum()), stop=int((raw.index < end).sum())
        )
        expected = usual[sensor].to_numpy(copy=True)
        with np.errstate(divide="ignore", invalid="ignore"):  # a person may give a size of 0
            expected[fault.rows] = fault.expected_in(expected)
        expected[~np.isfinite(expected)] = np.nan
        table = pd.DataFrame({"count": raw[sensor], "expected": expected})
        return table.join(raw[neighbours].add_prefix("neighbour "))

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
        new = self._on_finding(finding, verdict, start, end, size, lasts)
        return self._store([new], note, author, as_of)[0]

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
            findings: The ids of those to rule on. By default it is all of them.
        """
        _check_verdict(verdict)
        table = self._source.ruled().table
        table = table if findings is None else table[table.index.isin(findings)]
        if (members := table[table["incident"] == incident]).empty:
            raise ConfigError(f"There is no incident {incident}; load the incidents again")
        new = [{"finding": number, "verdict": verdict} for number in members.index.tolist()]
        return self._store(new, note, author, as_of)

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
            new = self._on_finding(finding, verdict, start, end, size, lasts)
        elif finding is None and sensor is not None:
            new = self._on_counter(sensor, start, end, size, kind)
        else:
            raise ConfigError("Give either a finding, or a sensor and a start")
        return effect_of(self._source, new)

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
        last_hour = self._source.read(series.hours)[-1]
        stretches = stretches_of(incident, findings, last_hour + clock.HOUR)
        if not stretches:
            raise ConfigError(
                f"Incident {incident} is no copy of other hours; rule on its findings"
            )
        sides, zone = sides_of(stretches), self._source.timezone()
        starts = [f"{first.tz_convert(zone):%Y-%m-%dT%H:%M}" for first, _ in sides]
        moment = self._moment(start, "start")
        holds_it = [moment is not None and first <= moment < last for first, last in sides]
        if not any(holds_it):
            raise ConfigError(f"{start} is in neither stretch; give {' or '.join(starts)}")
        original = int(np.flatnonzero(holds_it)[-1])  # 0 for the earlier side, and 1 for the later
        new: list[Row] = []
        for stretch in stretches:
            verdict = "nothing" if int(stretch.is_later) == original else "fault"
            if stretch.finding is not None:
                new.append({"finding": stretch.finding, "verdict": verdict})
            elif verdict == "fault":
                hours = {"seen_start": stretch.start, "seen_end": stretch.end}
                new.append(
                    {"sensor": stretch.sensor, "kind": Copy.kind, "verdict": verdict, **hours}
                )
        note = f"The original begins at {starts[original].replace('T', ' ')}"
        return self._store(new, note, author, as_of)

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
        new = self._on_counter(sensor, start, end, size, kind)
        return self._store([new], note, author, as_of)[0]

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

    def _mark_as_seen(self, log: pd.DataFrame) -> None:
        self._seen_until = int(max(log.index, default=0))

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
        return {
            "finding": int(finding),
            "verdict": verdict,
            "start": self._moment(start, "start"),
            "end": self._moment(end, "end"),
            "size": _checked_size(size),
            "lasts": lasts,
        }

    def _on_counter(
        self, sensor: str, start: Moment, end: Moment, size: float | None, kind: str
    ) -> Row:
        sensor = site_log.counter_called(str(sensor), self._source.names())
        about = {"verdict": "fault", "sensor": sensor, "kind": kind}
        if kind not in KINDS:
            raise ConfigError(f"Unknown kind '{kind}'; {suggest(kind, KINDS)}")
        first, last = self._moment(start, "start"), self._moment(end, "end")
        if first is None:
            raise ConfigError("A fault needs a start, such as 2024-01-31T17:00")
        return about | {"seen_start": first, "seen_end": last, "seen_size": _checked_size(size)}

    def _finding(self, number: int) -> Row:
        return finding_of(self._source.ruled(), number)

    def _moment(self, moment: Moment, name: str) -> pd.Timestamp | None:
        return clock.moment(moment, name, self._source.timezone())

    def _store(self, new: list[Row], note: str, author: str | None, as_of: int | None) -> list[int]:
        """Store verdicts in one transaction, say what they overrule, and return their ids."""
        if len(note) > _MAX_NOTE_LENGTH:
            raise ConfigError(f"The note is over {_MAX_NOTE_LENGTH:,} characters; shorten it")
        signature = {"author": user_name(author), "time": pd.Timestamp.now("UTC"), "note": note}
        with self._source.transaction(write=True) as store:
            before = VerdictLog.read(store, new)
            ids = before.rows.index
            if as_of is None:
                is_unseen = (ids > self._seen_until) & ~ids.isin(self._given_here)
            else:
                is_unseen = ids > as_of
            unseen = before.rows[is_unseen & before.rows["stands"]].reset_index().to_dict("records")
            numbers, after = before.add([verdict | signature for verdict in new], unseen)
            notes = after.notes_since(before) + years.notes_on(store, after.rows.loc[numbers])
        self._given_here.update(numbers)
        for line in notes:
            console.note(line)
        return numbers


def _check_verdict(verdict: str) -> None:
    if verdict not in verdicts.VERDICTS:
        raise ConfigError(f"Unknown verdict '{verdict}'; {suggest(verdict, verdicts.VERDICTS)}")


def _checked_size(size: float | None) -> float | None:
    if size is not None and not 0 <= size < math.inf:
        raise ConfigError(f"Bad size {size}; give reported over true, such as 0.8")
    return None if size is None else float(size)
