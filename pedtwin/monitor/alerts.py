"""Puts the news of findings in the outbox, whichever command updated the record."""

from typing import Any

import pandas as pd

from pedtwin._core.storage import TIME_FORMAT
from pedtwin.auditing import verdicts
from pedtwin.auditing.standing import Row
from pedtwin.monitor import incidents
from pedtwin.record import counts, findings
from pedtwin.record.store import Store

_TOLD_GAP = pd.Timedelta(days=1)  # shorter gaps are many


def announce_findings(store: Store, notify: bool) -> None:
    """Tell of each finding that has opened or closed since the last call.

    Whatever the record held before its first monitor is no news, until it closes.

    Args:
        notify: There is a webhook. Without one, only what is still open is told later.
    """
    if store.fact("announced") == store.fact("updates", 0):
        return
    with store.transaction():
        end, is_first = findings.record_of(store).end, store.fact("announced") is None
        updates, told_until = store.fact("updates", 0), store.fact("told_until", 0)
        ruled, names = findings.read_ruled(store).table, counts.read_counters(store)["name"]
        dismissed = set(ruled.index[ruled["verdict"].isin(["nothing", "change"])])
        query = "SELECT * FROM findings WHERE told OR withdrawn IS NULL ORDER BY start, id"
        for row in verdicts.table_of(store.execute(query)).to_dict("records"):
            is_open = pd.isna(row["end"]) and pd.isna(row["withdrawn"])
            is_news = row["found"].timestamp() > told_until and not row["told"]
            if row["kind"] == "gap":
                is_open, is_news = is_open and end - row["start"] >= _TOLD_GAP, False
            if is_first or (notify and (is_news or is_open != bool(row["told"]))):
                if not is_first and row["id"] not in dismissed:
                    event = "finding_opened" if is_open else "finding_closed"
                    incidents.announce(store, event, finding=_plain(row, names))
                store.execute("UPDATE findings SET told = ? WHERE id = ?", [is_open, row["id"]])
        (latest,) = store.execute("SELECT coalesce(max(found), 0) FROM findings").fetchone()
        store.set_facts(announced=updates, told_until=max(latest, told_until))


def _plain(row: Row, names: pd.Series) -> dict[str, Any]:
    """Return one finding as JSON values, with its counter's name."""
    shown = {"id": row["id"], "name": names.get(row["sensor"], "")}
    shown |= {name: row[name] for name in (*verdicts.COLUMNS, "found")}
    if not pd.isna(row["withdrawn"]):
        shown["summary"] = f"Withdrawn, since later counts do not bear it out: {row['summary']}"
    times = {k: v.strftime(TIME_FORMAT) for k, v in shown.items() if isinstance(v, pd.Timestamp)}
    return {name: None if pd.isna(value) else value for name, value in (shown | times).items()}
