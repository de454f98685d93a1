"""The cleaned counts as CSV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.monitor.store import Store

_ROWS_AT_ONCE = 50_000


def export_counts(store: Store, path: Path) -> None:
    """Write `time,sensor,name,count,observed,flag`. Unless the flag is `ok`, count is estimated."""
    with store.transaction(write=False):
        write_table(path, _pieces(store))


def _pieces(store: Store) -> Iterator[pd.DataFrame]:
    cursor = store.execute(
        """SELECT time, sensor, name, count, believed, suspect
        FROM readings JOIN counters ON counter = id ORDER BY time, counter"""
    )
    while True:
        rows = cursor.fetchmany(_ROWS_AT_ONCE)
        table = pd.DataFrame(rows, columns=[column[0] for column in cursor.description])
        observed, believed = table["count"].astype("Int64"), table.pop("believed").astype(float)
        flag = np.select([observed.isna(), table.pop("suspect") == 1], ["missing", "suspect"], "ok")
        yield table.assign(
            time=pd.to_datetime(table["time"], unit="s", utc=True),
            count=observed.where(flag == "ok", believed.round().astype("Int64")),
            observed=observed,
            flag=flag,
        )
        if len(rows) < _ROWS_AT_ONCE:
            return
