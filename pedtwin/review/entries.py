"""Turns what a person said into rows of the log, unless it is there already or comes too late."""

import pandas as pd

from pedtwin.auditing import standing, verdicts
from pedtwin.auditing.standing import Row, Ruled, as_given, span
from pedtwin.errors import ConfigError
from pedtwin.review.sources import Ledger

_ABOUT = (
    "sensor",
    "kind",
    "parameters",
    "summary",
    "in_break",
    "seen_start",
    "seen_end",
    "seen_size",
)
_CONTENT = "verdict", "start", "end", "size", "note", "digest"
_BLANK = dict.fromkeys((*_ABOUT, *_CONTENT)) | {
    "note": "",
    "parameters": "",
    "summary": verdicts.BY_A_PERSON,
}


class StaleVerdictError(ConfigError):
    """Someone else has ruled on those hours meanwhile."""


def store(ledger: Ledger, entries: list[Row], unseen: pd.DataFrame) -> tuple[list[int], list[str]]:
    """Add verdicts to an open ledger, and return their ids and the notes that they give rise to.

    Args:
        entries: Columns of the log. One on a finding needs only its id as `finding`. With
            `lasts`, its fault has no end.
        unseen: The rows of the log that the author has not seen.
    """
    log, before = ledger.log(), ledger.ruled()
    in_force, batch = standing.in_force(log), verdicts.next_id(ledger.execute)
    others = unseen[unseen["stands"]].reset_index().to_dict("records")
    numbers = []
    for entry in entries:
        row = _completed(entry, ledger, before, log)
        if twins := [other["id"] for other in in_force if _repeats(row, other)]:
            numbers.append(twins[0])
        else:
            _check_is_current(row, others, ledger)
            numbers.append(verdicts.append(ledger.execute, **row, batch=batch))
    return numbers, [note for note in ledger.ruled().notes if note not in before.notes]


def _completed(entry: Row, ledger: Ledger, ruled: Ruled, log: pd.DataFrame) -> Row:
    """Return the whole row: what was seen, how far the record went, and a digest of its counts."""
    record, row = ledger.record, _BLANK | entry
    if "finding" in entry:
        number = entry["finding"]
        if number not in ruled.table.index:
            raise ConfigError(f"There is no finding {number}; load the findings again")
        (shown,) = ruled.table.loc[[number]].to_dict("records")
        if shown["applies"]:
            (earlier,) = log.loc[[shown["ruling"]]].to_dict("records")
            row |= {name: earlier[name] for name in (*_ABOUT, "thread")}
            if pd.isna(row["seen_end"]) and earlier["until"] < record.end:
                row["seen_end"] = shown["end"]  # it may have ended since
        else:
            others = standing.by_counter(ledger.found, {shown["sensor"]})[shown["sensor"]]
            row |= verdicts.about(others[number], others)
    if row.pop("lasts", False):
        row["seen_end"] = None
    start, end = span(as_given(row))
    if end <= start:
        raise ConfigError("The end is not after the start; correct one of them")
    # A monitor can be told of hours that are yet to come.
    if start >= record.end and (not record.is_watched or end == standing.NEVER):
        raise ConfigError(
            f"The fault begins at {record.local(start)}, and the counts end at "
            f"{record.local(record.end)}; correct the start, or add the later counts first"
        )
    if (
        record.counts is not None
        and len(record.counts)
        and end <= (first := record.counts.index[0])
    ):
        raise ConfigError(
            f"The fault ends before the counts begin, at {record.local(first)}; correct its dates"
        )
    row["until"] = record.end
    return row | {"digest": record.digest(row)}


def _repeats(row: Row, other: Row) -> bool:
    """Tell whether a new verdict says just what one in force does."""
    names = [*_CONTENT, "sensor", "kind", "seen_start", "seen_end", "seen_size"]
    if "thread" not in row and pd.isna(as_given(row)["end"]):
        names.append("until")  # it carries on a lasting one that has stopped
    pairs = ((row[name], other[name]) for name in names)
    return all((pd.isna(a) and pd.isna(b)) or a == b for a, b in pairs)


def _check_is_current(row: Row, unseen: list[Row], ledger: Ledger) -> None:
    for other in reversed(unseen):
        theirs = as_given(other)
        overlaps = other["sensor"] == row["sensor"] and standing.shared(theirs, as_given(row))
        if overlaps or other["thread"] == row.get("thread"):
            local = ledger.record.local
            end: str = "" if pd.isna(theirs["end"]) else f" to {local(theirs['end'])}"
            size: str = "" if pd.isna(theirs["size"]) else f", at a size of {theirs['size']:.2f}"
            note = f' with the note "{other["note"]}"' if other["note"] else ""
            raise StaleVerdictError(
                f"{other['author'] or 'Someone'} has meanwhile ruled '{other['verdict']}' on "
                f"{other['sensor']} from {local(theirs['start'])}{end}{size}{note} "
                f"(verdict {other['id']}); look at the findings again, and repeat yours to "
                "overrule it"
            )
