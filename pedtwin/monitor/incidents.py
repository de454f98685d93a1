"""Joins consecutive alarms into incidents, and puts the news of them in the outbox."""

import json
from typing import Any

from pedtwin._core.storage import stamp
from pedtwin.record.store import Store


def track(
    store: Store, hour: int, score: float, alarm: bool, suspects: list[dict[str, Any]], notify: bool
) -> None:
    """Open, lengthen or close an incident, in the transaction that stores `hour`."""
    current = store.execute("SELECT id, suspects FROM incidents WHERE open").fetchone()
    if current and alarm:
        number, earlier = current
        latest = {suspect["sensor"]: suspect for suspect in (*json.loads(earlier), *suspects)}
        store.execute(
            """UPDATE incidents SET last = ?, alarms = alarms + 1, peak = max(peak, ?), suspects = ?
            WHERE id = ?""",
            [hour, score, json.dumps(list(latest.values())), number],
        )
    elif current:
        store.execute("UPDATE incidents SET open = 0 WHERE id = ?", [current[0]])
        if notify:
            announce(store, "closed", incident=_latest_incident(store))
    elif alarm:
        values = hour, hour, score, json.dumps(suspects)
        store.execute("INSERT INTO incidents VALUES (NULL, ?, ?, 1, ?, ?, 1)", values)
        if notify:
            announce(store, "opened", incident=_latest_incident(store))


def _latest_incident(store: Store) -> dict[str, Any]:
    """Return the newest incident as JSON values."""
    row = store.execute("SELECT * FROM incidents ORDER BY id DESC LIMIT 1").fetchone()
    number, first, last, alarms, peak, suspects, is_open = row
    return {
        "id": number,
        "first": stamp(first),
        "last": stamp(last),
        "alarms": alarms,
        "peak": peak,
        "suspects": json.loads(suspects),
        "open": bool(is_open),
    }


def announce(store: Store, event: str, **details: Any) -> None:
    """Put a message in the outbox. Call it in the transaction that makes it true."""
    message = {"event": event, "city": store.fact("city"), **details}
    store.execute("INSERT INTO outbox (message) VALUES (?)", [json.dumps(message)])
