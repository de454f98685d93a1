"""What only a monitor knows: the age of its feed, and the hourly alarms if it has a run."""

import json
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store

_SHOWN_HOURS = 168
_SUSPECT_HOURS = 24  # for which a counter stays a suspect after it was last named
_LISTED_INCIDENTS = 30


def live(store: Store) -> dict[str, Any] | None:
    """Return None if no monitor has watched the record. Call it in a transaction.

    `feed_end` is in UTC, so that the page can tell its age. Other times are on the city's clock.
    """
    if store.fact("first_hour") is None:
        return None
    feed = {"feed_end": store.fact("feed_end"), "stale_hours": store.fact("stale_hours", 3)}
    return feed | {"alarms": None if store.fact("run") is None else _alarms(store)}


def _alarms(store: Store) -> dict[str, Any]:
    def local(moment: int | str) -> int:
        seconds = datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
        return int(clock.local_seconds(np.array([int(seconds)]), store.fact("timezone", "UTC"))[0])

    query = "SELECT time, score, alarm, suspects FROM hours ORDER BY time DESC LIMIT ?"
    hours = store.execute(query, [_SUSPECT_HOURS]).fetchall()
    if not hours:
        return {"last": None, "suspects": [], "incidents": []}
    last, score, alarm, _ = hours[0]
    times = np.arange(last - (_SHOWN_HOURS - 1) * HOUR, last + HOUR, HOUR)
    query = """SELECT time, sensor, count, expected, believed FROM readings
        JOIN counters ON counters.id = counter WHERE time >= ?"""
    columns = ["time", "sensor", "count", "expected", "believed"]
    readings = pd.DataFrame(store.execute(query, [int(times[0])]).fetchall(), columns=columns)
    readings = readings.astype(dict.fromkeys(columns[2:], float))

    def week(rows: pd.DataFrame, against: str) -> dict[str, np.ndarray]:
        sums = rows.groupby("time")[["count", against]].sum(min_count=1).reindex(times)
        return {"reported": sums["count"].to_numpy(), "expected": sums[against].to_numpy()}

    suspects: dict[str, dict[str, Any]] = {}
    for hour, *_, named in hours:
        for suspect in json.loads(named):
            if suspect["sensor"] not in suspects:
                onset = local(suspect["onset"]) if suspect.get("onset") else None
                # A forecast follows a lie within hours, so a suspect is set against the belief.
                own = week(readings[readings["sensor"] == suspect["sensor"]], "believed")
                suspects[suspect["sensor"]] = suspect | own | {"time": local(hour), "onset": onset}
    query = "SELECT id, first, alarms, open, suspects FROM incidents ORDER BY id DESC LIMIT ?"
    return {
        "last": {"time": local(last), "has_readings": score is not None, "alarm": bool(alarm)},
        "network": week(readings.dropna(subset="count"), "expected"),
        "suspects": list(suspects.values()),
        "incidents": [
            {"id": number, "first": local(first), "hours": alarms, "is_open": bool(is_open)}
            | {"suspects": json.loads(named)}
            for number, first, alarms, is_open, named in store.execute(query, [_LISTED_INCIDENTS])
        ],
    }
