"""Tables with a row for each counter and time, and perhaps for each direction or class too."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.cells import counts_in, sensor_ids
from pedtwin.reading.layouts import CHANNEL, DIRECTIONS, LABEL
from pedtwin.reading.messages import listed, option
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.parts import add_up
from pedtwin.reading.repeats import by_counter
from pedtwin.reading.tables import Table


def count_columns(table: Table) -> list[str]:
    """Return the columns whose sum is the count."""
    if "count" in table:
        return ["count"]
    return [name for name in DIRECTIONS if name in table] + table.marked(CHANNEL)


def rows_of(table: Table, seconds: np.ndarray, options: ReadOptions) -> pd.DataFrame:
    """Return `sensor`, `line`, `time`, `count` and any directions or channels of each row."""
    lines = table.cells.index.to_numpy(np.int32)
    sensors = sensor_ids(table, "sensor")
    rows = pd.DataFrame({"sensor": sensors, "line": lines, "time": seconds}, copy=False)
    columns = count_columns(table)
    parts = [account.enter(counts_in(table, name, options)) for name in columns]
    if len(parts) == 1:
        rows["count"] = parts[0]
        for name in (name for name in DIRECTIONS if name in table):
            rows[name] = counts_in(table, name, options)
    else:
        labels = [table.headers[name] for name in columns]
        if columns != DIRECTIONS:
            note(f"Added up the channels {listed(labels, 8)}; data.skip_columns leaves some out")
        rows = rows.assign(**_added_up(rows, labels, parts, table))
    return rows


def names_in(table: Table) -> dict[str, str]:
    """Return the name that the table gives beside each id, if it gives any."""
    if "name" not in table:
        return {}
    pairs = table.cells[["sensor", "name"]].drop_duplicates("sensor", keep="last")
    return dict(zip(pairs["sensor"], pairs["name"], strict=True))


def _added_up(
    rows: pd.DataFrame, labels: list[str], parts: list[np.ndarray], table: Table
) -> dict[str, np.ndarray]:
    empty = np.full(len(rows), np.nan, parts[0].dtype)
    result = defaultdict(empty.copy, {name: empty.copy() for name in ("count", *DIRECTIONS)})
    for sensor, own in by_counter(rows):
        values = np.column_stack([part[own] for part in parts])
        # A counter need not have all the channels of its table, but it has both directions.
        used = ~np.isnan(values).all(axis=0)
        used[:2] |= DIRECTIONS[1] in table and used[:2].any()
        names = [label for label, is_used in zip(labels, used, strict=True) if is_used]
        if names:
            added = add_up(sensor, names, values[:, used], np.zeros_like(values[:, used], bool))
            for name in added.columns:
                result[name][own] = added[name]
    return result


def explain_repeats(rows: pd.DataFrame, table: Table, options: ReadOptions) -> None:
    """Name the column, such as one of lanes, that tells apart the rows for one time and counter."""
    labels = [name for name in table.marked(LABEL) if len(table.distinct(name)[1]) > 1]
    if not labels or options.duplicates == "sum":
        return
    keys = [name for name in ("time", "sensor", "direction") if name in rows]
    shared = rows.duplicated(keys, keep=False).to_numpy()
    if shared.mean() < 0.1 or rows["time"][shared].nunique() <= 4 < rows["time"].nunique() / 2:
        return  # too few for lanes; the hour that the clocks repeat has some
    some = rows.loc[shared, keys]
    repeats = some.duplicated().sum()
    for name in labels:
        codes, texts = table.distinct(name)
        left = some.assign(label=codes[shared]).duplicated().sum()
        if left <= repeats / 10 and len(texts) <= max(12, 2 * len(some) / (len(some) - repeats)):
            message = (
                f"{table.name} has several rows for a counter and time, which differ in the column "
                f"{name[1:]!r} ({listed(texts)}); add them up with data.duplicates=sum, keep them "
                f"as directions with {option('columns.direction', name[1:])}, or choose as with "
                f"{option('columns.class', name[1:])} {option('classes', texts[:1])}"
            )
            if options.duplicates == "error":
                raise DataError(message)
            note(message)
            return
