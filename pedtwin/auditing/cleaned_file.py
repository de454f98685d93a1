"""Writes `cleaned.csv`, which has millions of rows but few different cells.

Each different cell is formatted once, and Arrow joins them. The bytes are those of `write_table`.
"""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from pedtwin._core.storage import as_inert, atomic_file, csv_start
from pedtwin.auditing.repair import Repair

_ROWS_AT_ONCE = 250_000


def write_cleaned(path: Path, repair: Repair) -> None:
    """Write `repair.table()` atomically. Counts have decimals only if a reported one has."""
    periods = repair.periods
    days = max(_ROWS_AT_ONCE // (24 * len(repair.sensors)), 1)
    firsts = range(periods.day[0], periods.day[-1] + 1, days)
    pieces = [slice(periods.row(first), periods.row(first + days)) for first in firsts]
    # A daily total is written whole, though its hours are fractions.
    hourly = repair.raw if repair.daily is None else np.where(repair.daily, 0, repair.raw)
    whole = not any(_has_fractions(hourly[rows]) for rows in pieces)
    with atomic_file(path) as file:
        file.write(csv_start() + f"{','.join(repair.table(slice(0)).columns)}\n".encode())
        for rows in pieces:
            file.write(_lines(repair.table(rows), whole=whole))


def _has_fractions(counts: np.ndarray) -> bool:
    return bool((counts > np.floor(counts)).any())


def _lines(table: pd.DataFrame, *, whole: bool) -> pa.Buffer:
    """Return the rows of `table` as CSV in UTF-8."""
    cells = []
    for name, column in table.items():
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        end = "\n" if name == table.columns[-1] else ","
        texts = [text + end for text in _texts(pd.Index(distinct), whole=whole)]
        cells.append(pa.array(texts, pa.large_string()).take(codes))
    nothing = pa.scalar("", pa.large_string())
    lines = compute.binary_join_element_wise(*cells, nothing)
    as_one_list = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    return compute.binary_join(as_one_list, nothing)[0].as_buffer()


def _texts(values: pd.Index, *, whole: bool) -> list[str]:
    if isinstance(values, pd.DatetimeIndex):
        times = values.tz_convert(None).to_numpy()
        return np.datetime_as_string(times, unit="s", timezone="UTC").tolist()
    if values.dtype.kind == "i":
        return values.astype(str).tolist()
    if values.dtype.kind != "f":
        return [_quoted(as_inert(text)) for text in values]
    numbers = values.to_numpy(np.float32)
    missing = np.isnan(numbers)
    if whole and not _has_fractions(numbers):
        numbers = np.where(missing, 0, numbers).astype(np.int64)
    return np.where(missing, "", numbers.astype(str)).tolist()


def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow([text])  # so that both get quotes
    return line.getvalue().removesuffix("\r\n")
