"""The findings as the pages list them, with their incidents and all that people have entered."""

from typing import Any

import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing.copied_sides import sides_of, stretches_of
from pedtwin.auditing.table import fault_of, is_break, parameters_of
from pedtwin.faults import KINDS, Copy
from pedtwin.figures.counters import BROKEN_HOURS
from pedtwin.pages.snapshot import Logs, Snapshot

_SHOWN = ["id", "sensor", "kind", "start", "end", "size", "summary", "verdict", "note", "incident"]
_OF_A_VERDICT = ["ruling", "applies", "entered", "factor"]
_UNSHOWN = ["digest", "parameters", "until", "thread", "in_break"]

WRONG_NOW, TO_JUDGE, REPAIRED, RULED = "now", "judge", "repaired", "ruled"
_ORDER = WRONG_NOW, TO_JUDGE, REPAIRED, RULED


def listing(snapshot: Snapshot, table: pd.DataFrame, logs: Logs) -> dict[str, Any]:
    """Return the findings, those that are wrong now first and then by what is at stake.

    Args:
        table, logs: The findings of `standing.Ruled` and the logs. They may be newer than the
            snapshot, whose figures take longer to work out.
    """
    table = table[table["sensor"].isin(snapshot.counters.index)]
    incidents = snapshot.incidents[snapshot.incidents["incident"].isin(table["incident"].dropna())]
    incidents = incidents.assign(summary=incidents["incident"].map(snapshot.incident_sentences))
    return {
        "findings": described(snapshot, table),
        "incidents": [
            incident | {"originals": _originals(snapshot, incident, table)}
            for incident in snapshot.city.rows(incidents)
        ],
        "verdicts": snapshot.city.rows(logs.verdicts.drop(columns=_UNSHOWN).reset_index()),
        "site_log": snapshot.city.rows(logs.site_log.reset_index()),
        "years": snapshot.city.rows(logs.years.reset_index()),
        "frozen": logs.frozen,
        "kinds": {
            name: {"meaning": kind.meaning, "remedy": kind.remedy, "evidence": kind.evidence}
            for name, kind in KINDS.items()
        },
    }


def described(snapshot: Snapshot, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows of `table` in order, each with its `state` and its `stake`."""
    parameters = table["parameters"].map(parameters_of)
    lags = pd.to_timedelta([each.get("lag", 0) for each in parameters], unit="h")
    shown = table.reset_index()[_SHOWN + _OF_A_VERDICT]
    rows = snapshot.city.rows(shown.assign(source_start=shown["start"] - lags))
    may_be_late_from = (snapshot.periods.local[-1] - (BROKEN_HOURS - 1) * clock.HOUR).timestamp()
    for row, own, as_stored in zip(rows, parameters, table["parameters"], strict=True):
        fault, stake = fault_of(row | {"parameters": as_stored}), snapshot.stakes.get(row["id"])
        lasts = row["end"] is None and fault.puts_in_doubt
        lasts &= not (fault.is_certain and row["start"] > may_be_late_from)
        state = WRONG_NOW if lasts else REPAIRED if fault.is_certain else TO_JUDGE
        row["state"] = RULED if row["verdict"] else state
        row |= {"is_break": is_break(fault), "is_certain": fault.is_certain}
        row |= {"other": own.get("other"), "stake": round(stake.share, 5) if stake else 0}
        row["stake_year"] = stake.year if stake else None
    return sorted(rows, key=lambda row: (_ORDER.index(row["state"]), -row["stake"]))


def _originals(snapshot: Snapshot, incident: dict[str, Any], table: pd.DataFrame) -> list[Any]:
    """Return the two stretches between which a person can choose, if the incident is a copy."""
    if incident["kind"] != Copy.kind:
        return []
    end = snapshot.periods.times[-1] + clock.HOUR
    sides = sides_of(stretches_of(incident["incident"], table, end))
    return snapshot.city.rows(pd.DataFrame(sides, columns=["start", "end"]))
