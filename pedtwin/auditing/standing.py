"""Works out which hours each verdict covers today, and which findings it answers.

A verdict keeps its own hours, kind and factor. Findings decide only one thing: how far a verdict on
a lasting fault extends beyond the counts that its author saw.
"""

import math
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.clock import HOUR
from pedtwin.auditing.table import fault_of, is_break, parameters_of
from pedtwin.data.days import LocalDays
from pedtwin.faults import KINDS, Level, Overcount, Readings, Undercount, wording
from pedtwin.faults.base import MIN_FACTOR
from pedtwin.faults.scaling import Scaling

Row = dict[Any, Any]
"""A finding, or a row of the log of verdicts."""

NEVER = pd.Timestamp("2200", tz="UTC")
MOSTLY = 0.8  # of a finding's hours

_EVEN = Level.kind, Undercount.kind, Overcount.kind
_SAME_SIZE = math.log(1.25)
_NOTICED_WITHIN = pd.Timedelta(days=14)  # the time that a recovery may take to show
_UNKNOWN_DAY = "-"
_FAULT = "sensor", "kind", "start", "end", "size", "summary", "parameters"
_NO_VERDICT = {
    "verdict": "",
    "note": "",
    "ruling": None,
    "applies": False,
    "entered": False,
    "factor": np.nan,
    "rank": 0,
    "in_break": False,
}


@dataclass(frozen=True)
class Reach:
    """How far a verdict on a lasting fault extends. Once it `is_over`, it never grows again."""

    end: pd.Timestamp
    is_over: bool


@dataclass(frozen=True)
class Record:
    """The counts that verdicts are about.

    Attributes:
        end: The hour after the last.
        counts: The raw counts by UTC hour and counter.
        reach: Of the lasting verdicts at the last update, by their ids.
        is_watched: A monitor adds to it, so a verdict may be about hours that are yet to come.
    """

    end: pd.Timestamp
    timezone: str
    counts: pd.DataFrame | None = None
    reach: dict[int, Reach] = field(default_factory=dict)
    is_watched: bool = False

    @classmethod
    def of(cls, counts: pd.DataFrame, timezone: str) -> "Record":
        return cls(counts.index[-1] + HOUR, timezone, counts)

    def digest(self, verdict: Row) -> str | None:
        """Return a checksum for each 24 of the verdict's hours, up to its `until`.

        With one for each day, a file that has lost its first months can be checked on the rest.
        """
        if self.counts is None or self.counts.empty or verdict["sensor"] not in self.counts:
            return None
        start, end = span(as_given(verdict))
        counts = np.nan_to_num(self.counts[verdict["sensor"]].to_numpy("<f4"), nan=-1)
        first, stop = (
            math.ceil((edge - self.counts.index[0]) / HOUR)
            for edge in (start, min(end, verdict["until"]))
        )
        days = [(row, min(row + 24, stop)) for row in range(first, stop, 24)]
        return " ".join(
            f"{zlib.crc32(counts[a:b].tobytes()):x}" if 0 <= a < b <= len(counts) else _UNKNOWN_DAY
            for a, b in days
        )

    def has_changed(self, verdict: Row) -> bool:
        """Tell whether the counts differ from those that the verdict was given on."""
        then, now = (verdict["digest"] or "").split(), (self.digest(verdict) or "").split()
        return any(a != b and _UNKNOWN_DAY not in (a, b) for a, b in zip(then, now, strict=False))

    def local(self, time: pd.Timestamp) -> str:
        return f"{time.tz_convert(self.timezone):%Y-%m-%d %H:%M}"


@dataclass(frozen=True)
class Ruled:
    """Findings and verdicts together.

    Attributes:
        table: The findings by id, with `verdict`, `note` and the verdict's id as `ruling`. Each
            verdict has one row that it `applies` to, which holds the verdict's own hours, kind
            and size. Other findings within those hours only show it. `entered` marks a fault that
            a person entered, and `factor` is the size if a person gave it. `rank` and `in_break`
            are as in `corrections.Confirmed`.
        notes: What a person should know of the verdicts, in sentences.
        reach: Of each verdict on a lasting fault, by its id.
    """

    table: pd.DataFrame
    notes: list[str]
    reach: dict[int, Reach]

    @property
    def unruled(self) -> pd.DataFrame:
        return self.table[self.table["verdict"] == ""]

    @property
    def confirmed(self) -> pd.DataFrame:
        return self.table[self.table["applies"] & (self.table["verdict"] == "fault")]

    @property
    def dismissed(self) -> pd.DataFrame:
        return self.table[self.table["applies"] & (self.table["verdict"] != "fault")]


def ruled(findings: pd.DataFrame, log: pd.DataFrame, record: Record) -> Ruled:
    """Lay the verdicts of `log`, as `verdicts.read` returns it, over `findings` by id."""
    findings = findings.assign(
        parameters=findings["parameters"].fillna("") if "parameters" in findings else ""
    )
    given = in_force(log)
    findings_at = by_counter(findings, {verdict["sensor"] for verdict in given})
    pairs, suspended = [], []
    for verdict in given:
        if record.has_changed(verdict):
            suspended.append(verdict)
        else:
            pairs.append((verdict, _as_it_stands(verdict, findings_at[verdict["sensor"]], record)))

    # A verdict takes the row of its finding, or else of the longest that it answers.
    rows: dict[int, Row] = {}
    keepers = {
        verdict["finding"]: verdict["id"]
        for verdict, fault in pairs
        if _has_its_finding(verdict, fault, findings_at[verdict["sensor"]], record)
    }
    shown: dict[int, Row] = {}
    for rank, (verdict, fault) in reversed(list(enumerate(pairs))):
        found = findings_at[verdict["sensor"]]
        answered = [n for n, finding in found.items() if _answers(verdict, fault, finding, record)]
        free = [
            n for n in answered if n not in keepers and n not in rows and not verdict["entered"]
        ]
        if keepers.get(verdict["finding"]) == verdict["id"]:
            number = verdict["finding"]
        elif free:
            number = max(free, key=lambda n: shared(found[n], fault))
        else:
            is_taken = verdict["finding"] in findings.index or verdict["finding"] in rows
            number = -verdict["thread"] if is_taken else verdict["finding"]
        shown = dict.fromkeys(answered, _verdict_columns(verdict)) | shown
        rows[number] = _row_of(verdict, fault, found.get(number), rank, record)
    reach = {
        verdict["id"]: Reach(min(span(fault)[1], record.end), not pd.isna(fault["end"]))
        for verdict, fault in pairs
        if pd.isna(as_given(verdict)["end"])
    }
    return Ruled(_table(findings, shown | rows), _notes(pairs, suspended, record), reach)


def in_force(log: pd.DataFrame) -> list[Row]:
    """Return the verdicts in force, one for each thread. Where two overlap, the later one rules."""
    if log.empty:
        return []
    rows = log.reset_index().to_dict("records")
    entered = {row["id"] for row in rows if row["finding"] == -row["id"]}
    latest = {row["thread"]: row for row in rows if row["stands"]}
    given = [row | {"entered": thread in entered} for thread, row in latest.items()]

    def order(verdict: Row) -> tuple[bool, float, int]:
        # Earlier releases, which had no batches, promised that the shorter verdict rules.
        start, end = span(as_given(verdict))
        is_early = pd.isna(verdict["batch"])
        return not is_early, (start - end) / HOUR if is_early else 0, verdict["id"]

    # To dismiss a fault that a person entered is to withdraw it.
    return sorted((v for v in given if v["verdict"] == "fault" or not v["entered"]), key=order)


def by_counter(findings: pd.DataFrame, sensors: set[str]) -> dict[str, dict[int, Row]]:
    """Return the findings of those counters, by counter and id."""
    grouped: dict[str, dict[int, Row]] = defaultdict(dict)
    if sensors:
        for number, row in findings[findings["sensor"].isin(sensors)].to_dict("index").items():
            grouped[row["sensor"]][int(str(number))] = row | {"id": number}
    return grouped


def as_seen(verdict: Row) -> Row:
    """Return the finding that a verdict was given on."""
    return {name: verdict.get(f"seen_{name}", verdict.get(name)) for name in _FAULT}


def as_given(verdict: Row) -> Row:
    """Return that finding with the person's corrections."""
    corrections = {k: verdict[k] for k in ("start", "end", "size") if not pd.isna(verdict[k])}
    if corrections.get("size") == 0:  # that asks for estimates, and says nothing of the fault
        del corrections["size"]
    row = as_seen(verdict) | corrections
    if "size" in corrections:
        fault = fault_of(row).with_factor(row["size"])
        if isinstance(fault, Scaling) and not is_break(fault):
            ended = Overcount if fault.size > 1 else Undercount
            row |= {"kind": (Level if pd.isna(row["end"]) else ended).kind, "parameters": ""}
    return row


def span(row: Row) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return a finding's start and end, which is `NEVER` while it lasts."""
    return row["start"], NEVER if pd.isna(row["end"]) else row["end"]


def shared(row: Row, other: Row) -> float:
    """Return the hours that both cover."""
    starts, ends = zip(span(row), span(other), strict=True)
    return max((min(ends) - max(starts)) / HOUR, 0)


def share_within(row: Row, other: Row, record: Record) -> float:
    """Return the share of the recorded hours of `row` that lie within `other`."""
    recorded = row | {"end": min(span(row)[1], record.end)}
    return shared(recorded, other) / max(shared(recorded, recorded), 1)


def is_same(finding: Row, other: Row) -> bool:
    """Tell whether two findings say that the same was wrong, whenever it was."""
    if finding["kind"] != other["kind"] and not (
        finding["kind"] in _EVEN and other["kind"] in _EVEN
    ):
        return False
    ours, theirs = parameters_of(finding.get("parameters")), parameters_of(other.get("parameters"))
    if any(ours[k] != theirs[k] for k in {"lag", "other", "lost"} & ours.keys() & theirs.keys()):
        return False
    if "hours" in ours and "hours" in theirs and set(ours["hours"]).isdisjoint(theirs["hours"]):
        return False
    a, b = _log_size(finding), _log_size(other)
    if not (issubclass(KINDS[finding["kind"]], Scaling) or "hours" in ours) or math.isnan(a + b):
        return True
    return a * b > 0 and abs(a - b) < _SAME_SIZE


def lies_in_break(finding: Row, findings: dict[int, Row]) -> bool:
    """Tell whether a finding's size is against the level of a break among its counter's."""
    if _is_break(finding):  # against the period before it
        finding = finding | {"start": finding["start"] - HOUR, "end": finding["start"]}
    return any(_is_break(other) and shared(finding, other) for other in findings.values())


def _verdict_columns(verdict: Row) -> Row:
    """Return the columns that show a verdict on every finding that it answers."""
    return {"verdict": verdict["verdict"], "note": verdict["note"], "ruling": verdict["id"]}


def _row_of(verdict: Row, fault: Row, finding: Row | None, rank: int, record: Record) -> Row:
    """Return the row that a verdict applies to. It takes the place of `finding`, if any."""
    factor = verdict["size"]
    if pd.isna(factor):
        factor = fault["size"] if verdict["entered"] else np.nan
    row = fault | _verdict_columns(verdict)
    row |= {
        "applies": True,
        "entered": verdict["entered"],
        "rank": rank,
        "factor": factor,
        "in_break": bool(verdict["in_break"]),
    }
    if finding and span(finding) == span(fault) and is_same(finding, fault):
        row["summary"] = finding["summary"]
    if _needs_a_sentence(verdict, fault, finding):
        row["summary"] = _sentence(row, record)
    return row


def _needs_a_sentence(verdict: Row, fault: Row, finding: Row | None) -> bool:
    """Tell whether a verdict's fault is no longer what the sentence of its finding describes."""
    if pd.isna(verdict["batch"]):  # an earlier release's verdict reads as it did
        return False
    described = finding or as_seen(verdict)
    return verdict["entered"] or span(fault) != span(described) or verdict["size"] > 0


def _sentence(row: Row, record: Record) -> str:
    """Describe a fault by the hours and the factor that it has now."""
    lasts = bool(pd.isna(row["end"]))
    end = max(record.end if lasts else row["end"], row["start"] + HOUR)
    # A fault that reaches the last hour is said to last.
    times = pd.date_range(row["start"], end, freq="h", inclusive="left" if lasts else "both")
    days = LocalDays(times, record.timezone)
    stop = len(times) if lasts else len(times) - 1
    if row["entered"]:
        size = f"counted {wording.change(row['factor'])} than it should"
        what = size if row["factor"] > 0 else "was wrong"
        return f"A person has entered that it {what} {wording.period(0, stop, days)}."
    other = parameters_of(row["parameters"]).get("other")
    sensors = [row["sensor"], other]
    return fault_of(row, sensors, stop=stop).describe(Readings(np.empty((0, 2)), days, sensors))


def _as_it_stands(verdict: Row, findings: dict[int, Row], record: Record) -> Row:
    """Return the verdict's fault, with the end that it has today."""
    fault = as_given(verdict)
    until = verdict["until"]
    if not pd.isna(fault["end"]) or record.end <= until:
        return fault
    reach = record.reach.get(verdict["id"], Reach(until, is_over=False))
    if reach.is_over:
        return fault | {"end": reach.end}
    so_far = fault | {"end": reach.end}
    ends = [
        span(finding)[1]
        for finding in findings.values()
        if shared(finding, so_far) and _is_same_fault(verdict, finding)
    ]
    # If its fault is no longer found at all, it keeps the hours that it has reached.
    end = max(until, *ends) if ends else reach.end
    for later in findings.values():
        # Within a break, a mended counter shows as a fault in the other direction.
        is_mended = abs(_log_size(later) + _log_size(fault)) < abs(_log_size(fault)) / 2
        if later["kind"] in _EVEN and is_mended and span(later)[1] > until:
            end = min(end, max(later["start"], until))
    if end < reach.end - _NOTICED_WITHIN:  # only a person may take back so many confirmed hours
        end = reach.end
    return fault | {"end": pd.NaT if end == NEVER else max(end, fault["start"])}


def _is_same_fault(verdict: Row, finding: Row) -> bool:
    """Tell whether `finding` describes the fault that the verdict was given on.

    A finding keeps its id while it lasts, though a further week may change its kind.
    """
    if finding["id"] == verdict["finding"]:
        change = _log_size(finding) - _log_size(as_seen(verdict))
        if abs(change) < min(_SAME_SIZE, abs(_log_size(finding)) / 2):
            return True
    return is_same(finding, as_seen(verdict)) or is_same(finding, as_given(verdict))


def _has_its_finding(verdict: Row, fault: Row, findings: dict[int, Row], record: Record) -> bool:
    """Tell whether the finding that the verdict was given on is still there."""
    finding = findings.get(verdict["finding"])
    return finding is not None and _answers(verdict, fault, finding, record)


def _answers(verdict: Row, fault: Row, finding: Row, record: Record) -> bool:
    """Tell whether a finding needs no verdict of its own, because this one covers its hours."""
    if finding["start"] >= max(span(fault)[1], verdict["until"]):
        return False
    is_exact = KINDS[finding["kind"]].exact or KINDS[fault["kind"]].exact
    if _is_same_fault(verdict, finding):
        # Hours that the person cut off were ruled on too.
        start, end = span(as_seen(verdict))
        looked_at = {
            "start": min(start, fault["start"]),
            "end": max(min(end, verdict["until"]), span(fault)[1]),
        }
        if _is_break(fault) and not _is_break(finding):
            return share_within(fault, finding, record) >= MOSTLY
        return share_within(finding, looked_at, record) >= (1 if is_exact else MOSTLY)
    # A new level has faults of its own, and so may the hours that nobody has yet seen.
    if is_exact or _is_break(fault) or verdict["verdict"] == "change":
        return False
    seen = fault | {"end": min(span(fault)[1], verdict["until"])}
    return share_within(finding, seen, record) >= MOSTLY


def _table(findings: pd.DataFrame, changes: dict[int, Row]) -> pd.DataFrame:
    """Return `findings` with those rows changed or added, and each column of its own type."""
    table = findings.assign(**_NO_VERDICT).astype({"ruling": "Int64", "verdict": str, "note": str})
    if changes:
        old = table[table.index.isin(list(changes))].to_dict("index")
        rows = [old.get(number, _NO_VERDICT) | row for number, row in changes.items()]
        new = pd.DataFrame(rows, list(changes), table.columns, dtype=object)
        kinds = {name: kind for name, kind in table.dtypes.items() if kind != "category"}
        order = table.index.append(new.index.difference(table.index))
        table = pd.concat([table.drop(index=list(old)), new.astype(kinds)]).loc[order]
    return table.rename_axis("id")


def _notes(pairs: list[tuple[Row, Row]], suspended: list[Row], record: Record) -> list[str]:
    def name(verdict: Row) -> str:
        start = record.local(as_given(verdict)["start"])
        return f"Verdict {verdict['id']} on {verdict['sensor']}, from {start},"

    at_counter = defaultdict(list)
    for verdict, fault in pairs:
        at_counter[verdict["sensor"]].append((verdict, fault))
    notes = [
        f"{name(verdict)} is suspended, since its counts have changed; undo it or rule again"
        for verdict in suspended
        if not any(
            later["id"] > verdict["id"] and shared(fault, as_given(verdict))
            for later, fault in at_counter[verdict["sensor"]]
        )
    ]
    notes += [
        f"{name(verdict)} has ended at {record.local(fault['end'])}, since what it ruled on is no "
        "longer found after that; check its end and give it again"
        for verdict, fault in pairs
        if pd.isna(as_given(verdict)["end"]) and not pd.isna(fault["end"])
    ]
    for given in at_counter.values():
        for (earlier, first), (later, second) in combinations(given, 2):
            hours = shared(first | {"end": min(span(first)[1], record.end)}, second)
            if hours and _compete(earlier, first, later, second):
                notes.append(
                    f"{name(later)} overrules verdict {earlier['id']} where both apply, "
                    f"within {hours:,.0f} hours"
                )
    return notes


def _compete(earlier: Row, first: Row, later: Row, second: Row) -> bool:
    """Tell whether the later of two overlapping verdicts takes hours from the earlier one."""

    def is_layered(verdict: Row, fault: Row, level: Row) -> bool:
        is_relative = verdict["in_break"] and pd.isna(verdict["size"]) and not _is_break(fault)
        return bool(verdict["verdict"] == "fault" and is_relative and _is_break(level))

    if "fault" not in (earlier["verdict"], later["verdict"]):
        return False
    if earlier["verdict"] == "fault" and fault_of(first).is_certain and pd.isna(earlier["size"]):
        return False
    return not (is_layered(earlier, first, second) or is_layered(later, second, first))


def _is_break(row: Row) -> bool:
    return row["kind"] == Level.kind and is_break(fault_of(row))


def _log_size(row: Row) -> float:
    """Return the log of a finding's size. All sizes under `MIN_FACTOR` count as equal."""
    return math.nan if pd.isna(row["size"]) else math.log(max(row["size"], MIN_FACTOR))
