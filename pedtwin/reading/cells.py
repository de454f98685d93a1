"""A table's cells as counts and ids."""

import re
from collections.abc import Sequence
from decimal import Decimal
from unicodedata import normalize

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.reading import account, numbers
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import Remedy
from pedtwin.reading.roles import DIRECTIONS, Column, Key, Role
from pedtwin.reading.tables import Table, recoded

# Counts are held as 32-bit floats, which are exact up to here.
MAX_COUNT = 2**24
_MILLION = 10**6
_WHOLE_NUMBER = re.compile(r"\d+([.,]0+)?|\d(\.\d+)?E\+\d\d")
_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def count_columns(table: Table) -> list[Key]:
    """Return the columns that hold the table's counts, each count once."""
    if Role.COUNT in table:
        return [Role.COUNT]
    return [*table.among(*DIRECTIONS), *table.having(Role.CHANNEL), *table.having(Role.COUNTER)]


def counts_in(table: Table, column: Key, options: ReadOptions) -> np.ndarray:
    """Return a column as whole counts, with NaN where they are missing."""
    skip: list[Remedy] = []
    if isinstance(column, Column):
        skip.append({"skip_columns": [*options.skip_columns, table.headers[column]]})
    codes, texts = table.distinct(column)
    is_scaled = Role.UPTIME in table  # such counts have decimals, so a point groups no thousands
    values, bad = numbers.parse(texts, whole=True, typed=table.typed or is_scaled)
    if bad.any():
        table.reject(column, bad[codes], "is not a number; correct it or leave it empty", *skip)
    if not options.running_totals and (huge := values > MAX_COUNT).any():
        why = "is no hourly count; correct it, unless it is a running total"
        table.reject(column, huge[codes], why, {"running_totals": True}, *skip)
    if len(texts) > 20 and values.min() >= 1000 and all(map(_LIKE_THOUSANDS.fullmatch, texts)):
        note(f"Read {texts[0]} in {table.headers[column]!r} as {values[0]:.0f}, and the rest alike")
    values[values < 0] = np.nan
    kind = np.float64 if options.running_totals else np.float32
    if not (is_fraction := values % 1 > 0).any():
        return values.astype(kind)[codes]

    # A lone fraction is a typing error. So are many, if they look like thousands, such as 1.204.
    is_lone = is_fraction[codes].sum() == 1 and not table.typed
    like_thousands = [_LIKE_THOUSANDS.fullmatch(text) for text in np.array(texts)[is_fraction]]
    are_small = 5 * values[is_fraction].max() < np.nanmax(values)
    if not is_scaled and (is_lone or (are_small and np.mean(np.array(like_thousands, bool)) > 0.5)):
        why = "is not a whole number, unlike most; correct it or leave it empty"
        table.reject(column, is_fraction[codes], why, *skip)
    note(f"Rounded the fractions in {table.name}, in such a way that each total stays")
    return _rounded(values[codes], table).astype(kind)


def _rounded(values: np.ndarray, table: Table) -> np.ndarray:
    """Round [R] `values`, carrying each remainder on to the next row of the same series."""
    fractions = pd.Series(np.nan_to_num(values % 1 * _MILLION).round().astype(np.int64))
    series = [
        table.distinct(key)[0] for key in table.among(Role.SENSOR, Role.DIRECTION, Role.CLASS)
    ]
    so_far = (fractions.groupby(series) if series else fractions).cumsum() + _MILLION // 2
    return np.floor(values) + (so_far // _MILLION - (so_far - fractions) // _MILLION).to_numpy()


def counts_among(table: Table, column: Key) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that could be counts, with NaN elsewhere, and mark those that could not."""
    codes, texts = table.distinct(column)
    values, bad = numbers.parse(texts, whole=True, typed=table.typed)
    return np.where(bad | (values < 0), np.nan, values)[codes], bad[codes]


def set_aside(table: Table, columns: Sequence[Key], reason: str) -> None:
    """Account for the counts in `columns` as read, and left out."""
    for column in columns:
        account.leave_out(reason, account.enter(counts_among(table, column)[0]))


def sensor_ids(table: Table, column: str) -> pd.Categorical:
    """Return a column of counter ids, none of which may be empty."""
    remedies = [{"rows": [f"{table.headers[column]}=*"]}] if column == Role.SENSOR else []
    table.reject_empty(column, "is empty; name the counter, or remove the row", *remedies)
    codes, ids = table.distinct(column)
    if all(map(_WHOLE_NUMBER.fullmatch, ids)):
        # A spreadsheet or data frame has passed whole numbers through floats.
        ids = [f"{Decimal(text):f}" if "E+" in text else normalize("NFKC", text) for text in ids]
        ids = [re.sub(r"[.,]0+$", "", text) for text in ids]
    return recoded(ids, codes)
