"""The cleaned counts as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.auditing.corrections import ABSENT, FLAGS, OK, SUSPECT, confirmed_of, correct
from pedtwin.auditing.standing import Ruled
from pedtwin.auditing.table import faults_of
from pedtwin.data.days import LocalDays
from pedtwin.faults import Readings
from pedtwin.monitor.findings import read_ruled
from pedtwin.monitor.inbox import HOUR
from pedtwin.monitor.store import Store

Repair = Literal["suspect", "confirmed"]

_ROWS_AT_ONCE = 50_000
_SCORED = """SELECT readings.time AS time, counter, counters.sensor AS sensor, name,
        readings.count AS count, believed, hourly.expected AS expected, suspect
    FROM readings JOIN counters ON counter = id
    LEFT JOIN hourly ON hourly.sensor = counters.sensor AND hourly.time = readings.time"""
_OTHERS = """SELECT time, 1e9, sensor, watched.name, count, NULL, expected, 0
    FROM hourly JOIN watched USING (sensor) WHERE time >= ? AND NOT EXISTS (
        SELECT 1 FROM readings WHERE readings.time = hourly.time
        AND counter = (SELECT id FROM counters WHERE counters.sensor = hourly.sensor)
    )"""
# A scored hour comes last, so that its count is the one which stands.
_COUNTS = """SELECT time, sensor, count FROM hourly
    UNION ALL SELECT time, sensor, count FROM readings JOIN counters ON counter = id"""
_FLAGS = np.array(["missing" if flag in ("gap", "absent") else flag for flag in FLAGS], object)


@dataclass(frozen=True)
class _Corrected:
    """Every hour of the state, as `corrections.correct` leaves it.

    Attributes:
        first: The time of the first row, in seconds since 1970.
        counts, flags: [T, N]
        cleared: [T, N] the hours whose counts a person holds to be true.
    """

    first: int
    sensors: pd.Index
    counts: np.ndarray
    flags: np.ndarray
    cleared: np.ndarray


def export_counts(store: Store, path: Path, repair: Repair = "suspect") -> None:
    """Write `time,sensor,name,count,observed,flag`.

    Args:
        repair: `suspect` also replaces what the detector suspects, and has the run's counters.
            `confirmed` replaces only what is certain or confirmed, and has all counters.
    """
    with store.transaction(write=False):
        write_table(path, _pieces(store, repair))


def _pieces(store: Store, repair: Repair) -> Iterator[pd.DataFrame]:
    ruled = read_ruled(store)
    if repair == "confirmed":
        corrected = _corrected(store, ruled)
        query = f"{_SCORED} UNION ALL {_OTHERS} ORDER BY 1, 2, 3"
        cursor = store.execute(query, [store.fact("first_hour", 0)])
    else:
        corrected = _corrected(store, replace(ruled, table=ruled.table[ruled.table["applies"]]))
        cursor = store.execute(f"{_SCORED} ORDER BY 1, 2")
    while True:
        rows = cursor.fetchmany(_ROWS_AT_ONCE)
        table = pd.DataFrame(rows, columns=[column[0] for column in cursor.description])
        counts, flag = _cleaned(table, corrected, repair)
        table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
        yield table[["time", "sensor", "name"]].assign(
            count=pd.array(counts.round(), "Int64"),
            observed=table["count"].astype("Int64"),
            flag=flag,
        )
        if len(rows) < _ROWS_AT_ONCE:
            return


def _corrected(store: Store, ruled: Ruled) -> _Corrected | None:
    """Undo the faults in the whole record, since a fade or a wrong clock needs all of its hours."""
    if ruled.table.empty:
        return None
    first, last = store.execute(f"SELECT min(time), max(time) FROM ({_COUNTS})").fetchone()
    if first is None:
        return None
    names = store.execute("SELECT sensor FROM counters UNION SELECT sensor FROM watched")
    sensors = pd.Index([sensor for (sensor,) in names])
    times = pd.to_datetime(np.arange(first, last + HOUR, HOUR), unit="s", utc=True)
    counts, cursor = np.full((len(times), len(sensors)), np.nan, np.float32), store.execute(_COUNTS)
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        time, sensor, count = zip(*rows, strict=True)
        cells = (np.array(time) - first) // HOUR, sensors.get_indexer(pd.Index(sensor))
        counts[cells] = np.array(count, float)
    readings = Readings(counts, LocalDays(times, store.fact("timezone", "UTC")), list(sensors))

    judged = max((store.fact("judged_until", 0) - first) // HOUR, 0)
    # What is certain is so only as far as it has been looked at.
    unruled = [
        replace(fault, stop=max(min(fault.stop, judged), fault.start))
        if fault.is_certain
        else fault
        for fault in faults_of(ruled.unruled, readings)
    ]
    confirmed = confirmed_of(ruled.confirmed, readings)
    dismissed = confirmed_of(ruled.dismissed, readings)
    cleared = np.zeros(counts.shape, bool)
    for each in dismissed:
        cleared[each.fault.rows, each.fault.counter] = True
    return _Corrected(first, sensors, *correct(readings, unruled, confirmed, dismissed), cleared)


def _cleaned(
    table: pd.DataFrame, corrected: _Corrected | None, repair: Repair
) -> tuple[np.ndarray, np.ndarray]:
    """Return the count and the flag of each row."""
    observed, believed, expected = (
        table[name].astype(float).to_numpy() for name in ("count", "believed", "expected")
    )
    counts, flags = observed, np.full(len(table), OK)
    suspect = (table["suspect"] == 1).to_numpy()
    if corrected:
        rows = (table["time"].to_numpy(int) - corrected.first) // HOUR
        cells = rows, corrected.sensors.get_indexer(pd.Index(table["sensor"]))
        flags, suspect = corrected.flags[cells], suspect & ~corrected.cleared[cells]
        counts = np.where(flags <= SUSPECT, observed, corrected.counts[cells])
    flag = np.where(np.isnan(observed), "missing", _FLAGS[flags])
    flag[suspect & (flag == "ok")] = "suspect"
    # A detector's belief follows a lasting fault within days, and the daily tests' does not.
    estimates = np.where(np.isnan(expected), believed, expected)
    counts = np.where(np.isnan(counts) & (flags != ABSENT), estimates, counts)
    if repair == "suspect":
        counts = np.where(np.isnan(observed) | (flag == "suspect"), believed, counts)
    return counts, flag
