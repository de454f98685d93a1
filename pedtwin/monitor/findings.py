"""The findings in a monitor's state."""

from pathlib import Path
from typing import Any

import pandas as pd

from pedtwin._core.storage import TIME_FORMAT, write_table
from pedtwin.auditing import standing, verdicts
from pedtwin.monitor.store import Store


def read_ruled(store: Store, since: int = 0) -> standing.Ruled:
    """Return those that reach past `since` or whose counter has a verdict, strongest first."""
    found, record = store.findings(since), store.record()
    return standing.ruled(found, verdicts.read_upgraded(store.execute, found, record), record)


def read_findings(store: Store, since: int = 0) -> pd.DataFrame:
    """Return the table of `read_ruled`."""
    return read_ruled(store, since).table


def open_findings(store: Store) -> pd.DataFrame:
    """Return those that last, unless a person has ruled that they are no fault."""
    table = read_findings(store, since=store.fact("next_hour", 0))
    return table[table["end"].isna() & table["verdict"].isin(["", "fault"])]


def write_findings(store: Store, path: Path) -> None:
    """Write the audit's columns, and `found`."""
    with store.transaction(write=False):
        write_table(path, verdicts.for_file(read_findings(store), "found"))


def plain_finding(store: Store, number: int) -> dict[str, Any]:
    """Return one finding as JSON values, with its counter's name."""
    columns = ", ".join(f'"{name}"' for name in ("id", "name", *verdicts.COLUMNS, "found"))
    query = f"SELECT {columns} FROM findings JOIN watched USING (sensor) WHERE id = ?"
    row = verdicts.table_of(store.execute(query, [number])).to_dict("records")[0]
    times = {k: v.strftime(TIME_FORMAT) for k, v in row.items() if isinstance(v, pd.Timestamp)}
    return {str(k): None if pd.isna(v) else v for k, v in (row | times).items()}
