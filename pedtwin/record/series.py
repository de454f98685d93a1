"""Keeps hourly arrays and small tables in a store. Call these in a transaction."""

import io
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from pedtwin._core import clock
from pedtwin.record.store import Store

HOUR = 3600
_CODEC = "zstd"


def write(store: Store, part: str, table: pd.DataFrame) -> None:
    """Replace a `part` by `table`, of consecutive UTC hours and a column for each counter."""
    store.execute("DELETE FROM series WHERE part = ?", [part])
    if table.empty:
        return
    first = int(table.index[0].timestamp())

    def rows() -> Iterator[tuple[object, ...]]:
        for sensor, column in table.items():
            values = np.ascontiguousarray(column.to_numpy())
            values = values.astype(values.dtype.newbyteorder("<"), copy=False)
            content = pa.compress(values.tobytes(), _CODEC, asbytes=True)
            yield part, sensor, first, len(values), values.dtype.str, content

    store.execute_many("INSERT INTO series VALUES (?, ?, ?, ?, ?, ?)", rows())


def sensors(store: Store, part: str = "count") -> list[str]:
    """Return the counters that have that part, in the order in which they were written."""
    query = "SELECT sensor FROM series WHERE part = ? ORDER BY rowid"
    return [sensor for (sensor,) in store.execute(query, [part])]


def hours(store: Store) -> pd.DatetimeIndex:
    """Return the hours of the record's counts, if it has any."""
    query = "SELECT first, hours FROM series WHERE part = 'count' LIMIT 1"
    first, length = store.execute(query).fetchone() or (0, 0)
    return times_between(first, first + HOUR * length)


def times_between(start: int, stop: int) -> pd.DatetimeIndex:
    """Return the hours between two times in seconds since 1970."""
    return pd.DatetimeIndex(np.arange(start, stop, HOUR).astype("datetime64[s]"), tz="UTC")


def read(
    store: Store,
    part: str,
    times: pd.Index,
    columns: Iterable[str],
    blank: np.generic = np.float32("nan"),  # noqa: B008
) -> np.ndarray:
    """Return [T, N] a part in those consecutive hours, with `blank` wherever none is stored."""
    columns = list(columns)
    values = np.full((len(times), len(columns)), blank)
    if not len(times):
        return values
    start = int(clock.seconds(pd.DatetimeIndex(times[:1]))[0])
    query = "SELECT first, hours, type, content FROM series WHERE part = ? AND sensor = ?"
    for column, sensor in enumerate(columns):
        for first, length, kind, content in store.execute(query, [part, sensor]).fetchall():
            size = length * np.dtype(kind).itemsize
            stored = np.frombuffer(pa.decompress(content, size, _CODEC), kind)
            shift = (first - start) // HOUR
            low, high = np.clip([shift, shift + length], 0, len(times))
            values[low:high, column] = stored[low - shift :][: high - low]
    return values


def read_frame(store: Store, part: str, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """Return a part by UTC hour, for those of `columns` that have it, or for all that do."""
    held = sensors(store, part)
    times = hours(store)
    chosen = held if columns is None else [name for name in dict.fromkeys(columns) if name in held]
    return pd.DataFrame(
        read(store, part, times, chosen), times, pd.Index(chosen, dtype="str"), copy=False
    )


def write_table(store: Store, name: str, table: pd.DataFrame) -> None:
    """Replace the table of that name."""
    write_bytes(store, name, table.to_parquet())


def read_table(store: Store, name: str) -> pd.DataFrame | None:
    """Return the table of that name, if there is one."""
    content = read_bytes(store, name)
    return None if content is None else pd.read_parquet(io.BytesIO(content))


def write_bytes(store: Store, name: str, content: bytes) -> None:
    """Replace the content of that name."""
    store.execute("INSERT OR REPLACE INTO tables VALUES (?, ?)", [name, content])


def read_bytes(store: Store, name: str) -> bytes | None:
    """Return the content of that name, if there is any."""
    row = store.execute("SELECT content FROM tables WHERE name = ?", [name]).fetchone()
    return None if row is None else row[0]
