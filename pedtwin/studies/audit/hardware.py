"""Sets the hardware changes that a location table dates beside the audit's findings."""

import re

import numpy as np
import pandas as pd

from pedtwin._core import clock

_DATE = re.compile(r"\b(\d{1,2})[/-](\d{1,2})[/-](\d{4}|\d{2})\b")
_NEAR = pd.Timedelta(days=3)
_DAYS, _REACH = 28, pd.Timedelta(days=56)  # so many with readings, within so far


def dated_notes(locations: pd.DataFrame) -> pd.DataFrame:
    """Return `sensor` and `date` of the notes with a date, day first. Ids are the first column."""
    notes = locations.rename(columns=str.lower)["note"]
    rows = []
    for sensor, note in zip(locations.iloc[:, 0], notes, strict=True):
        if found := _DATE.search(str(note)):
            day, month, year = map(int, found.groups())
            rows.append((str(sensor), pd.Timestamp(2000 + year % 100, month, day)))
    return pd.DataFrame(rows, columns=["sensor", "date"])


def compare(
    notes: pd.DataFrame, grid: pd.DataFrame, timezone: str, findings: pd.DataFrame
) -> pd.DataFrame:
    """Return the notes with readings on both sides, and the finding that begins or ends there.

    `plain` is the step by a simple rule: the counter's median share of the city's day in its 28
    days after, over that in its 28 before. `size` is the finding's, inverted if it ends there.
    """
    by_day = grid.groupby(clock.wall_clock(pd.DatetimeIndex(grid.index), timezone).normalize())
    daily = by_day.mean().where((by_day.count() >= 20) & (by_day.sum() > 0))
    daily = (daily / daily.median()).astype(float)
    share = daily.div(daily.median(axis=1), axis=0)
    rows = []
    for sensor, date in notes[notes["sensor"].isin(grid.columns)].to_numpy():
        before, after = (share[sensor][a : a + _REACH].dropna() for a in (date - _REACH, date))
        before, after = before[before.index < date].tail(_DAYS), after.head(_DAYS)
        if min(len(before), len(after)) < 5:
            continue
        faults = findings[(findings["sensor"] == sensor) & (findings["kind"] != "gap")]
        noon = (date + pd.Timedelta(hours=12)).tz_localize(timezone)
        near = faults[(abs(faults["start"] - noon) <= _NEAR) | (abs(faults["end"] - noon) <= _NEAR)]
        kind, size = "", np.nan
        if len(near):
            best = near.iloc[0]
            begins_there = abs(best["start"] - noon) <= _NEAR
            kind, size = best["kind"], best["size"] ** (1 if begins_there else -1)
        rows.append((sensor, f"{date:%F}", after.median() / before.median(), kind, size))
    return pd.DataFrame(rows, columns=["sensor", "date", "plain", "kind", "size"])
