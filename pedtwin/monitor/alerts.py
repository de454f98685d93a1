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

# The column `told` holds what the webhook last heard of a finding, or 0 if it has heard nothing.
_TOLD_OPEN, _TOLD_CLOSED = 1, 2
_MIN_STRENGTH = 4.0  # weaker findings come and go as the days arrive
_MIN_GAP = pd.Timedelta(days=1)  # shorter gaps are many
_RECENT = pd.Timedelta(days=14)  # a finding that ended longer before the last update is not sent


def announce_findings(store: Store, notify: bool) -> None:
    """Announce each clear finding that has opened or closed since the last call.

    A finding that the record held before its first monitor is announced only when it closes.

    Args:
        notify: There is a webhook. Without one, only recent or open findings are sent later.
    """
    if store.fact("announced") == store.fact("updates", 0):
        return
    with store.transaction():
        end, is_first = findings.record_of(store).end, store.fact("announced") is None
        since = pd.Timestamp(store.fact("told_until", 0), unit="s", tz="UTC") - _RECENT
        news = []
        query = "SELECT * FROM findings WHERE told = ? OR withdrawn IS NULL ORDER BY start, id"
        for row in verdicts.table_of(store.execute(query, [_TOLD_OPEN])).to_dict("records"):
            told = _to_be_told(row, since, end)
            if told != row["told"] and (is_first or notify):
                store.execute("UPDATE findings SET told = ? WHERE id = ?", [told, row["id"]])
                news.append(row | {"told": told})
        if news and not is_first:
            _announce(store, news)
        store.set_facts(announced=store.fact("updates", 0), told_until=int(end.timestamp()))


def _announce(store: Store, news: list[Row]) -> None:
    """Put a message in the outbox for each of those findings, unless it has been dismissed."""
    ruled, names = findings.read_ruled(store).table, counts.read_counters(store)["name"]
    dismissed = ruled.index[ruled["verdict"].isin(["nothing", "change"])]
    for row in news:
        if row["id"] not in dismissed:
            event = "finding_opened" if row["told"] == _TOLD_OPEN else "finding_closed"
            incidents.announce(store, event, finding=_as_json(row, names))


def _to_be_told(row: Row, since: pd.Timestamp, end: pd.Timestamp) -> int:
    """Return the value of `told` that a finding should have by the record's `end`."""
    is_open: bool = pd.isna(row["end"]) and pd.isna(row["withdrawn"])
    if row["told"] == _TOLD_OPEN:
        return _TOLD_OPEN if is_open else _TOLD_CLOSED
    if row["kind"] == Gap.kind:
        is_clear: bool = is_open and end - row["start"] >= _MIN_GAP
    else:
        is_clear = KINDS[row["kind"]].exact or row["strength"] >= _MIN_STRENGTH
    if is_clear and is_open:
        return _TOLD_OPEN
    return _TOLD_CLOSED if is_clear and row["end"] > since else row["told"]


def _as_json(row: Row, names: pd.Series) -> dict[str, Any]:
    """Return one finding as JSON values, with its counter's name."""
    shown = {"id": row["id"], "name": names.get(row["sensor"], "")}
    shown |= {name: row[name] for name in (*verdicts.COLUMNS, "found")}
    if not pd.isna(row["withdrawn"]):
        shown["summary"] = f"Withdrawn, since later counts do not bear it out: {row['summary']}"
    for name, value in shown.items():
        if isinstance(value, pd.Timestamp):
            shown[name] = value.strftime(TIME_FORMAT)
        elif pd.isna(value):
            shown[name] = None
    return shown
