"""A table's cells as counts and ids."""

import re

import numpy as np
import pandas as pd

from pedtwin.reading import account, numbers
from pedtwin.reading.messages import option
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.tables import Table

# Counts are held as 32-bit floats, which are exact up to here.
MAX_COUNT = 2**24


def counts_in(table: Table, column: str, options: ReadOptions) -> np.ndarray:
    """Return a column of counts, with NaN where they are missing. Anything else is an error."""
    skip = option("skip_columns", [table.headers[column]])
    otherwise = "" if column[0].isalpha() else f"; if the column holds no counts, set {skip}"
    counts = table.numbers(column, whole=True, otherwise=otherwise)
    if not options.running_totals and (counts > MAX_COUNT).any():
        why = "is no hourly count; correct it, or set data.running_totals=true if it is a total"
        table.reject(column, counts > MAX_COUNT, why + otherwise)
    kind = np.float64 if options.running_totals else np.float32
    return np.where(counts < 0, np.nan, counts).astype(kind)


def counts_among(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that could be counts, with NaN elsewhere, and mark those that could not."""
    codes, texts = table.distinct(column)
    values, bad = numbers.parse(texts, whole=True, typed=table.typed)
    return np.where(bad | (values < 0), np.nan, values)[codes], bad[codes]


def set_aside(table: Table, columns: list[str], reason: str) -> None:
    """Account for the counts in `columns` as read, and left out."""
    for column in columns:
        account.leave_out(reason, account.enter(counts_among(table, column)[0]))


def sensor_ids(table: Table, column: str) -> pd.Categorical:
    """Return a column of counter ids, none of which may be empty."""
    codes, ids = table.distinct(column)
    if "" in ids:
        why = "is empty; name the counter, or remove the row"
        table.reject(column, codes == ids.index(""), why)
    if all(re.fullmatch(r"\d+([.,]0+)?", text) for text in ids):
        # A spreadsheet or data frame has passed whole numbers through floats.
        ids = [re.sub(r"[.,]0+", "", text) for text in ids]
    places, distinct = pd.factorize(np.array(ids, object))
    return pd.Categorical.from_codes(places.astype(np.int32)[codes], pd.Index(distinct))


def has_digit(text: str) -> bool:
    """Say whether `text` has a digit anywhere."""
    return any(map(str.isdecimal, text))


class Column:
    """What a column of a wide table holds. `values` are its `counts` that are not missing."""

    def __init__(self, table: Table, column: str) -> None:
        self.column, self.name, self.header = column, column[1:], table.headers[column]
        self.codes, self.texts = table.distinct(column)
        counts, bad = counts_among(table, column)
        self.counts, self.values = counts, counts[~np.isnan(counts)]
        self.is_words = bad.any() and not any(map(has_digit, self.texts))
        # One slip in a column of counts is an error, which names its line.
        self.is_other = bad.sum() > max(len(self.values), 2)
        self.is_constant = len(self.texts) == 1 and self.texts != [""]
        self.leads = table.places[column] < table.places["time"]
