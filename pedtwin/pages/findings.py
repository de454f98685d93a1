"""The findings as the pages list them, with their incidents and all that people have entered."""

from typing import Any

import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing.copied_sides import sides_of, stretches_of
from pedtwin.auditing.standing import Row
from pedtwin.auditing.table import fault_of, is_break, parameters_of
from pedtwin.faults import KINDS, Copy
from pedtwin.figures.counters import BROKEN_HOURS
from pedtwin.pages.snapshot import Logs, Snapshot

_FINDING_COLUMNS = [
    *("id", "sensor", "kind", "start", "end", "size", "summary", "verdict", "note", "incident"),
    *("ruling", "applies", "entered", "factor"),
]
_HIDDEN_VERDICT_COLUMNS = ["digest", "parameters", "until", "thread", "in_break"]

# The states of a finding, from the most urgent to the least.
_STATES = WRONG_NOW, TO_JUDGE, REPAIRED, RULED = "now", "judge", "repaired", "ruled"


def listing(snapshot: Snapshot, table: pd.DataFrame, logs: Logs) -> dict[str, Any]:
    """Return the findings, the incidents and the logs.

    Args:
        table, logs: The findings of `standing.Ruled` and the logs. They may be newer than the
            snapshot, whose figures take longer to work out.
    """
    table = table[table["sensor"].isin(snapshot.counters.index)]
    incidents = snapshot.incidents[snapshot.incidents["incident"].isin(table["incident"].dropna())]
    incidents = incidents.assign(summary=incidents["incident"].map(snapshot.incident_sentences))
    return {
        "findings": _rows(snapshot, table),
        "incidents": [
            incident | {"originals": _originals(snapshot, incident, table)}
            for incident in snapshot.city.rows(incidents)
        ],
        "verdicts": snapshot.city.rows(
            logs.verdicts.drop(columns=_HIDDEN_VERDICT_COLUMNS).reset_index()
        ),
        "site_log": snapshot.city.rows(logs.site_log.reset_index()),
        "years": snapshot.city.rows(logs.years.reset_index()),
        "frozen": logs.frozen,
        "kinds": {
            name: {"meaning": kind.meaning, "remedy": kind.remedy, "evidence": kind.evidence}
            for name, kind in KINDS.items()
        },
    }


def states(snapshot: Snapshot, table: pd.DataFrame) -> list[str]:
    """Return the state of each finding of `table`."""
    starts = clock.wall_clock(pd.DatetimeIndex(table["start"]), snapshot.city.timezone)
    is_recent = starts > snapshot.periods.local[-1] - (BROKEN_HOURS - 1) * clock.HOUR
    return list(map(_state, table.to_dict("records"), is_recent.tolist()))


def _state(finding: Row, is_recent: bool) -> str:
    if finding["verdict"]:
        return RULED
    fault = fault_of(finding)
    may_be_late_upload = fault.is_certain and is_recent
    if pd.isna(finding["end"]) and fault.puts_in_doubt and not may_be_late_upload:
        return WRONG_NOW
    return REPAIRED if fault.is_certain else TO_JUDGE


def _rows(snapshot: Snapshot, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the findings of `table` for the page, in order of their state and their stake."""
    parameters = table["parameters"].map(parameters_of)
    faults = [fault_of(finding) for finding in table.to_dict("records")]
    lags = pd.to_timedelta([values.get("lag", 0) for values in parameters], unit="h")
    shown = table.reset_index()[_FINDING_COLUMNS]
    shown = shown.assign(source_start=shown["start"] - lags, state=states(snapshot, table))
    rows = snapshot.city.rows(shown)
    for row, fault, values in zip(rows, faults, parameters, strict=True):
        stake = snapshot.stakes.get(row["id"])
        row |= {
            "is_break": is_break(fault),
            "is_certain": fault.is_certain,
            "other": values.get("other"),
            "stake": round(stake.share, 5) if stake else 0,
            "stake_year": stake.year if stake else None,
        }
    return sorted(rows, key=lambda row: (_STATES.index(row["state"]), -row["stake"]))


def _originals(snapshot: Snapshot, incident: dict[str, Any], table: pd.DataFrame) -> list[Any]:
    """Return the two stretches between which a person can choose, if the incident is a copy."""
    if incident["kind"] != Copy.kind:
        return []
    end = snapshot.periods.times[-1] + clock.HOUR
    sides = sides_of(stretches_of(incident["incident"], table, end))
    return snapshot.city.rows(pd.DataFrame(sides, columns=["start", "end"]))
