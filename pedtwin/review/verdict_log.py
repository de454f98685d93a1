"""Adds a person's verdicts to the log, unless they are in it already or someone else came first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from pedtwin.auditing import standing, verdicts
from pedtwin.auditing.standing import Record, Row, Ruled, as_given, span
from pedtwin.errors import ConfigError
from pedtwin.record import findings, site_log
from pedtwin.record.store import Store

# The columns of the log that hold the finding as the person saw it, and those of the verdict.
_SEEN = "sensor", "kind", "seen_start", "seen_end", "seen_size"
_FINDING = *_SEEN, "parameters", "summary", "in_break"
_VERDICT = "verdict", "start", "end", "size", "note", "digest"
_BLANK = dict.fromkeys((*_FINDING, *_VERDICT)) | {
    "note": "",
    "parameters": "",
    "summary": verdicts.BY_A_PERSON,
}


class StaleVerdictError(ConfigError):
    """Someone else has ruled on those hours meanwhile."""


@dataclass(frozen=True)
class VerdictLog:
    """The log of verdicts within one transaction, with what the verdicts are about.

    A new verdict is a dict of the log's columns. One on a finding needs only that finding's id as
    `finding`, and any other needs a `sensor`. With `lasts`, its fault has no end.

    Attributes:
        found: The findings before any verdict.
        entries: Those of the site log that stand.
        execute: Runs SQL on the database that holds the log.
    """

    found: pd.DataFrame
    entries: pd.DataFrame
    record: Record
    execute: verdicts.Execute

    @classmethod
    def read(cls, store: Store, new: Sequence[Row] = ()) -> "VerdictLog":
        """Read it, with the counts of the counters that have a verdict, or get a `new` one."""
        found = findings.read_found(store)
        numbers = [verdict["finding"] for verdict in new if "finding" in verdict]
        sensors = [verdict["sensor"] for verdict in new if "sensor" in verdict]
        sensors += found.loc[found.index.isin(numbers), "sensor"].tolist()
        record = findings.record_of(store, sensors)
        return cls(found, site_log.entries(store), record, store.execute)

    @cached_property
    def rows(self) -> pd.DataFrame:
        return verdicts.read(self.execute)

    @cached_property
    def ruled(self) -> Ruled:
        return findings.rule(self.found, self.rows, self.entries, self.record)

    def add(self, new: Sequence[Row], unseen: Sequence[Row] = ()) -> tuple[list[int], "VerdictLog"]:
        """Add verdicts, and return their ids and the log as it then is.

        Args:
            unseen: The standing verdicts that the author has not seen. They are not overruled.
        """
        in_force, batch = standing.in_force(self.rows), verdicts.next_id(self.execute)
        numbers = []
        for verdict in new:
            row = self._completed(verdict)
            if same := [other["id"] for other in in_force if _repeats(row, other)]:
                numbers.append(same[0])
            else:
                _check_is_current(row, unseen, self.record)
                numbers.append(verdicts.append(self.execute, **row, batch=batch))
        return numbers, replace(self)  # the copy has nothing cached, so it reads the new rows

    def notes_since(self, before: "VerdictLog") -> list[str]:
        """Return the notes on verdicts that the log did not give `before`."""
        return [note for note in self.ruled.notes if note not in before.ruled.notes]

    def _completed(self, verdict: Row) -> Row:
        """Return the whole row, with the finding, the record's end and a digest of the counts."""
        row = _BLANK | verdict
        if "finding" in verdict:
            row |= self._finding_columns(verdict["finding"])
        if row.pop("lasts", False):
            row["seen_end"] = None
        _check_hours(*span(as_given(row)), self.record)
        row["until"] = self.record.end
        return row | {"digest": self.record.digest(row)}

    def _finding_columns(self, number: int) -> Row:
        """Return the columns that store a finding with a verdict on it."""
        shown = finding_of(self.ruled, number)
        if not shown["applies"]:
            at_counter = standing.by_counter(self.found, {shown["sensor"]})[shown["sensor"]]
            return verdicts.about(at_counter[number], at_counter)
        # The row is that of an earlier verdict, which the new one replaces.
        (earlier,) = self.rows.loc[[shown["ruling"]]].to_dict("records")
        columns = {name: earlier[name] for name in (*_FINDING, "thread")}
        if pd.isna(earlier["seen_end"]) and earlier["until"] < self.record.end:
            columns["seen_end"] = shown["end"]  # it may have ended since
        return columns


def finding_of(ruled: Ruled, number: int) -> Row:
    """Return the finding that has this id."""
    if number not in ruled.table.index:
        raise ConfigError(f"There is no finding {number}; load the findings again")
    return ruled.table.loc[[number]].to_dict("records")[0]


def _check_hours(start: pd.Timestamp, end: pd.Timestamp, record: Record) -> None:
    if end <= start:
        raise ConfigError("The end is not after the start; correct one of them")
    # A monitor can be told of hours that are yet to come, if they have an end.
    if start >= record.end and (not record.is_watched or end == standing.NEVER):
        raise ConfigError(
            f"The fault begins at {record.local(start)}, and the counts end at "
            f"{record.local(record.end)}; correct the start, or add the later counts first"
        )
    if record.counts is not None and len(record.counts) and end <= record.counts.index[0]:
        first = record.local(record.counts.index[0])
        raise ConfigError(f"The fault ends before the counts begin, at {first}; correct its dates")


def _repeats(row: Row, other: Row) -> bool:
    """Tell whether a new verdict says exactly what the `other`, which is in force, does."""
    names = [*_VERDICT, *_SEEN]
    if "thread" not in row and pd.isna(as_given(row)["end"]):
        # Given again on later counts, a verdict with no end extends one that has stopped.
        names.append("until")
    return all(
        (pd.isna(row[name]) and pd.isna(other[name])) or row[name] == other[name] for name in names
    )


def _check_is_current(row: Row, unseen: Sequence[Row], record: Record) -> None:
    """Refuse a verdict if one that its author has not seen is on the same finding or hours."""
    for other in reversed(unseen):
        fault = as_given(other)
        overlaps = other["sensor"] == row["sensor"] and standing.shared(fault, as_given(row))
        if overlaps or other["thread"] == row.get("thread"):
            end: str = "" if pd.isna(fault["end"]) else f" to {record.local(fault['end'])}"
            size: str = "" if pd.isna(fault["size"]) else f", at a size of {fault['size']:.2f}"
            note = f' with the note "{other["note"]}"' if other["note"] else ""
            raise StaleVerdictError(
                f"{other['author'] or 'Someone'} has meanwhile ruled '{other['verdict']}' on "
                f"{other['sensor']} from {record.local(fault['start'])}{end}{size}{note} "
                f"(verdict {other['id']}); look at the findings again, and repeat yours to "
                "overrule it"
            )
