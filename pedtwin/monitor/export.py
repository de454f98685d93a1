"""The cleaned counts as CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.auditing.repair import MIN_FACTOR
from pedtwin.findings.kinds import CERTAIN, SCALINGS
from pedtwin.monitor.findings import read_findings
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


def export_counts(store: Store, path: Path, repair: Repair = "suspect") -> None:
    """Write `time,sensor,name,count,observed,flag`.

    Args:
        repair: `suspect` also replaces what the detector suspects, and has the run's counters.
            `confirmed` replaces only what is certain or confirmed, and has all counters.
    """
    with store.transaction(write=False):
        write_table(path, _pieces(store, repair))


def _pieces(store: Store, repair: Repair) -> Iterator[pd.DataFrame]:
    findings, judged = read_findings(store), store.fact("judged_until", 0)
    if repair == "confirmed":
        query = f"{_SCORED} UNION ALL {_OTHERS} ORDER BY 1, 2, 3"
        cursor = store.execute(query, [store.fact("first_hour", 0)])
    else:
        findings, cursor = (
            findings[findings["verdict"] != ""],
            store.execute(f"{_SCORED} ORDER BY 1, 2"),
        )
    # What is certain is so only as far as it has been looked at.
    unseen = findings["kind"].isin(CERTAIN) & (findings["verdict"] == "") & findings["end"].isna()
    findings.loc[unseen, "end"] = pd.Timestamp(judged, unit="s", tz="UTC")
    while True:
        rows = cursor.fetchmany(_ROWS_AT_ONCE)
        table = pd.DataFrame(rows, columns=[column[0] for column in cursor.description])
        table["time"] = pd.to_datetime(table["time"], unit="s", utc=True)
        counts, flag = _cleaned(table, findings, repair)
        yield table[["time", "sensor", "name"]].assign(
            count=pd.array(counts.round(), "Int64"),
            observed=table["count"].astype("Int64"),
            flag=flag,
        )
        if len(rows) < _ROWS_AT_ONCE:
            return


def _cleaned(
    table: pd.DataFrame, findings: pd.DataFrame, repair: Repair
) -> tuple[np.ndarray, np.ndarray]:
    """Return the count and the flag of each row."""
    observed, believed, expected = (
        table[name].astype(float).to_numpy() for name in ("count", "believed", "expected")
    )
    # A detector's belief follows a lasting fault within days, and the daily tests' does not.
    expected = np.where(np.isnan(expected), believed, expected)
    flag, factor = (
        np.where(table["suspect"] == 1, "suspect", "ok").astype(object),
        np.ones(len(table)),
    )
    rows_of, times = table.groupby("sensor").indices, pd.DatetimeIndex(table["time"])
    near = findings[(findings["start"] <= times.max()) & ~(findings["end"] <= times.min())]
    precedence = 2 * (near["verdict"] == "fault") + (near["verdict"] == "")
    precedence += 3 * (near["kind"].isin(CERTAIN) & (precedence > 0))
    one: Any
    for one in near.iloc[np.argsort(precedence, kind="stable")].itertuples():
        rows = np.asarray(rows_of.get(one.sensor, []), int)
        rows = rows[(times[rows] >= one.start) & ~(times[rows] >= one.end)]
        if one.verdict in ("change", "nothing"):
            flag[rows] = "ok"
        elif one.kind in CERTAIN:
            flag[rows], factor[rows] = "missing" if one.kind == "gap" else one.kind, np.nan
        elif one.verdict == "fault":
            flag[rows] = "confirmed"
            factor[rows] *= one.size if one.kind in SCALINGS and one.size >= MIN_FACTOR else np.nan
        else:
            flag[rows] = "suspect"
    flag[np.isnan(observed)] = "missing"
    counts = np.where(np.isnan(observed / factor), expected, observed / factor)
    if repair == "suspect":
        counts = np.where(np.isnan(observed) | (flag == "suspect"), believed, counts)
    return counts, flag
