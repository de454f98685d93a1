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
    """Return the feed's state and the alarms, or None if no monitor has watched the record.

    Call it in a transaction. `feed_end` is in UTC, so that the page can tell its age. Other times
    are on the city's clock.
    """
    if store.fact("first_hour") is None:
        return None
    feed = {"feed_end": store.fact("feed_end"), "stale_hours": store.fact("stale_hours", 3)}
    return feed | {"alarms": None if store.fact("run") is None else _alarms(store)}


def _alarms(store: Store) -> dict[str, Any]:
    """Return the last scored hour, the last week's counts, the suspects and the incidents."""
    timezone = store.fact("timezone", "UTC")

    def local(seconds: float) -> int:
        return int(clock.local_seconds(np.array([int(seconds)]), timezone)[0])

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

    def last_week(rows: pd.DataFrame, reference: str) -> dict[str, np.ndarray]:
        sums = rows.groupby("time")[["count", reference]].sum(min_count=1).reindex(times)
        return {"reported": sums["count"].to_numpy(), "expected": sums[reference].to_numpy()}

    suspects: dict[str, dict[str, Any]] = {}
    for hour, _, _, named in hours:
        for suspect in json.loads(named):
            sensor, onset = suspect["sensor"], suspect.get("onset")
            if sensor in suspects:  # a later hour has named it already
                continue
            # The forecast follows false counts within hours, so the believed count is shown.
            suspect |= last_week(readings[readings["sensor"] == sensor], "believed")
            suspect["time"] = local(hour)
            suspect["onset"] = local(datetime.fromisoformat(onset).timestamp()) if onset else None
            suspects[sensor] = suspect
    query = "SELECT id, first, alarms, open, suspects FROM incidents ORDER BY id DESC LIMIT ?"
    return {
        "last": {"time": local(last), "has_readings": score is not None, "alarm": bool(alarm)},
        "network": last_week(readings.dropna(subset="count"), "expected"),
        "suspects": list(suspects.values()),
        "incidents": [
            {
                "id": number,
                "first": local(first),
                "hours": alarms,
                "is_open": bool(is_open),
                "suspects": json.loads(named),
            }
            for number, first, alarms, is_open, named in store.execute(query, [_LISTED_INCIDENTS])
        ],
    }
