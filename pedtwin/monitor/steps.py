"""Learns the step at which each counter reports, where a feed has several or one changes."""

from bisect import bisect_right

import numpy as np
import pandas as pd

from pedtwin.reading.steps import steps_of
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store

_LOOK_BACK = 12 * HOUR

Changes = dict[str, list[list[int]]]
"""For each counter, the hours from which it has a new step, and that step in seconds."""


def learn_finest(store: Store, rows: pd.DataFrame, origin: int) -> None:
    """Update the facts `step`, the feed's finest, and `finer`, the counters with parts of hours."""
    offsets = (rows["time"].to_numpy() - origin) % HOUR
    if offsets.any():
        step = np.gcd.reduce(np.unique(offsets), initial=store.fact("step", HOUR))
        finer = {*store.fact("finer", []), *rows.loc[offsets > 0, "sensor"].unique()}
        store.set_facts(step=int(step), finer=sorted(finer))


def learn_changes(store: Store, rows: pd.DataFrame, origin: int) -> None:
    """Update the fact `steps` for `rows`, which the store has received. `origin` starts an hour."""
    hours = rows["time"] - (rows["time"] - origin) % HOUR
    first, last = int(hours.min()), int(hours.max())
    # The newest hour is left out, since the rest of its rows may be yet to come.
    query = """SELECT sensor, time FROM received
        WHERE time >= ? AND time < ? AND NOT portal AND count NOT NULL ORDER BY time"""
    found = store.execute(query, [first - 2 * _LOOK_BACK, last]).fetchall()
    changes: Changes = store.fact("steps", {})
    for sensor, times in pd.DataFrame(found, columns=["sensor", "time"]).groupby("sensor")["time"]:
        offsets = (times.to_numpy() - origin) % HOUR
        starts, hour = np.unique(times.to_numpy() - offsets, return_inverse=True)
        if len(starts) < 3:
            continue
        finest = int(np.gcd.reduce(offsets - offsets.min(), initial=HOUR))
        steps = steps_of(starts, hour, offsets, finest, is_whole=False)[0]
        since = first - _LOOK_BACK
        old = changes.get(str(sensor), [])
        history = [change for change in old if change[0] < since]
        for start, step in zip(starts.tolist(), steps.tolist(), strict=True):
            if start >= since and (not history or history[-1][1] != step):
                history.append([start, step])
        changes[str(sensor)] = history + [change for change in old if change[0] >= last]
    store.set_facts(steps=changes)


def step_at(changes: Changes, sensor: str, hour: int) -> int | None:
    """Return the counter's step in that hour, if it is known."""
    history = changes.get(sensor, [])
    place = bisect_right(history, hour, key=lambda change: change[0])
    return history[place - 1][1] if place else None
