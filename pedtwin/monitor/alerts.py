"""Puts the news of findings in the outbox, whichever command updated the record."""

from typing import Any

import pandas as pd

from pedtwin._core.storage import TIME_FORMAT
from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Row
from pedtwin.faults import KINDS, Gap
from pedtwin.monitor import incidents
from pedtwin.record import counts, findings
from pedtwin.record.store import Store

_UNTOLD, _TOLD_OPEN, _TOLD_CLOSED = range(3)  # the values of the column `told`
_LEAST_STRENGTH = 4.0  # weaker findings come and go as the days arrive
_LEAST_GAP = pd.Timedelta(days=1)  # shorter gaps are many
_RECENT = pd.Timedelta(days=14)  # before the last update; what ended earlier is no news


def announce_findings(store: Store, notify: bool) -> None:
    """Tell of each clear finding that has opened or closed since the last call.

    Whatever the record held before its first monitor is no news, until it closes.

    Args:
        notify: There is a webhook. Without one, only what is recent or still open is told later.
    """
    if store.fact("announced") == store.fact("updates", 0):
        return
    with store.transaction():
        end, is_first = findings.record_of(store).end, store.fact("announced") is None
        since = pd.Timestamp(store.fact("told_until", 0), unit="s", tz="UTC") - _RECENT
        ruled, names = findings.read_ruled(store).table, counts.read_counters(store)["name"]
        dismissed = set(ruled.index[ruled["verdict"].isin(["nothing", "change"])])
        query = "SELECT * FROM findings WHERE told = ? OR withdrawn IS NULL ORDER BY start, id"
        for row in verdicts.table_of(store.execute(query, [_TOLD_OPEN])).to_dict("records"):
            told = _due(row, since, end)
            if told != row["told"] and (is_first or notify):
                store.execute("UPDATE findings SET told = ? WHERE id = ?", [told, row["id"]])
                if not is_first and row["id"] not in dismissed:
                    event = "finding_opened" if told == _TOLD_OPEN else "finding_closed"
                    incidents.announce(store, event, finding=_plain(row, names))
        store.set_facts(announced=store.fact("updates", 0), told_until=int(end.timestamp()))


def _due(row: Row, since: pd.Timestamp, end: pd.Timestamp) -> int:
    """Return what should have been told of a finding by the record's `end`."""
    is_open: bool = pd.isna(row["end"]) and pd.isna(row["withdrawn"])
    if row["told"] == _TOLD_OPEN:
        return _TOLD_OPEN if is_open else _TOLD_CLOSED
    if row["kind"] == Gap.kind:
        is_clear: bool = is_open and end - row["start"] >= _LEAST_GAP
    else:
        is_clear = KINDS[row["kind"]].exact or row["strength"] >= _LEAST_STRENGTH
    if is_clear and is_open:
        return _TOLD_OPEN
    return _TOLD_CLOSED if is_clear and row["end"] > since else row["told"]


def _plain(row: Row, names: pd.Series) -> dict[str, Any]:
    """Return one finding as JSON values, with its counter's name."""
    shown = {"id": row["id"], "name": names.get(row["sensor"], "")}
    shown |= {name: row[name] for name in (*verdicts.COLUMNS, "found")}
    if not pd.isna(row["withdrawn"]):
        shown["summary"] = f"Withdrawn, since later counts do not bear it out: {row['summary']}"
    times = {k: v.strftime(TIME_FORMAT) for k, v in shown.items() if isinstance(v, pd.Timestamp)}
    return {name: None if pd.isna(value) else value for name, value in (shown | times).items()}
