"""Notices a long table that is about to be read as a wide one, because its headers are unknown."""

from itertools import product

import numpy as np
import pandas as pd

from pedtwin._core.text import listed
from pedtwin.reading import words
from pedtwin.reading.layouts.wide_columns import Contents
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table
from pedtwin.reading.times import looks_like_time

_COUNT_HEADERS = (*words.ALL_COUNT, *words.WALKER_WORDS)
_OTHER_HEADERS = (*words.CALENDAR, *words.CONTEXT, *words.FLAG_WORDS)


def refuse_long(
    table: Table, times: pd.DatetimeIndex, columns: list[Contents], options: ReadOptions
) -> None:
    """Name, in one error, those of `columns` that could be a long table's counter and count."""
    columns = [c for c in columns if c.header and c.texts != [""]]
    columns = [c for c in columns if not words.is_one_of(c.name, _OTHER_HEADERS)]
    numeric = [c for c in columns if len(c.values) and not c.is_mostly_text and not c.is_words]
    given = options.header_of(Role.COUNT, ())
    named = [c for c in numeric if words.is_one_of(c.name, given or _COUNT_HEADERS)]
    totals = [c for c in named if not given and words.is_one_of(c.name, words.TOTAL)]
    if len(numeric) > 2:  # a total is then that of several counters
        named = [c for c in named if c not in totals]

    moments = pd.factorize(times)[0].astype(np.int64)
    for name in table.among(Role.DIRECTION, Role.CLASS):
        codes, texts = table.distinct(name)
        moments = pd.factorize(moments * len(texts) + codes)[0].astype(np.int64)
    ids = [c for c in columns if _tells_apart(c, moments)]
    if not ids:  # the table may be of one counter, whose id or name is in every row
        for column in columns:
            if column.is_constant and words.names_an_id(column.name):
                is_first_of_two = column.precedes_time and len(numeric) == 2 and len(moments) > 2
                if named or is_first_of_two:
                    ids.append(column)
        for column in filter(_holds_names, columns):
            if column not in ids and (named or (len(numeric) == 1 and not column.is_constant)):
                ids.append(column)
    usual = given or (*words.COUNT, *words.ANY_COUNT)
    certain = [c for c in named if words.is_one_of(c.name, usual) and c not in totals]
    if certain and not ids:
        raise ChoiceError(
            f"{table.name} has no sensor column; name it with data.columns.sensor, unless the "
            "table is of a single counter",
            {"keep_columns": [certain[0].name]},
        )
    ids.sort(key=lambda c: (not words.mentions(c.name, words.ID_WORDS), not c.is_words))
    counts = [c for c in numeric if c not in ids] or [c for c in numeric if c not in ids[:1]]
    counts.sort(key=lambda c: (c not in named, c.is_constant, words.rank_as_count(c.name)))
    if ids and counts:
        sensors, values = [c.name for c in ids], [c.name for c in counts]
        pairs = product(sensors[:2], values[:2])
        raise ChoiceError(
            f"{table.name} has no sensor column that is known by its header, yet seems to have a "
            f"row for each counter and time. The counter may be {listed(sensors, 12)}, and the "
            f"count {listed(values, 12)}",
            *({"columns.sensor": sensor, "columns.count": count} for sensor, count in pairs),
            {"keep_columns": values[:12]},
        )


def _holds_names(column: Contents) -> bool:
    is_text = column.is_words or (column.is_mostly_text and not _is_measured(column))
    return is_text and "" not in column.texts and not words.mentions(column.name, words.FLAG_WORDS)


def _is_measured(column: Contents) -> bool:
    """Say whether a column that has no counts holds measurements or times, and no names."""
    text = next(text for text in column.texts if text)
    return not any(map(str.isalpha, text)) or looks_like_time(text)


def _tells_apart(column: Contents, moments: np.ndarray) -> bool:
    """Say whether `column` explains why times repeat, as a counter's id would.

    Args:
        moments: [R] numbers the distinct times, with their direction and class, from 0.
    """
    rows, n_ids = len(moments), len(column.texts)
    if n_ids < 2 or "" in column.texts or words.is_one_of(column.name, words.TOTAL):
        return False
    is_named, repeats = words.names_an_id(column.name), rows - moments.max() - 1
    if repeats < rows / 4:
        # Counters that follow each other in time, or a few rows drawn at random.
        is_in_blocks = np.count_nonzero(np.diff(column.codes)) + 1 == n_ids
        return is_named and is_in_blocks and 4 * n_ids <= rows and column.name.lower() != "id"
    repeats_left = rows - len(np.unique(moments * n_ids + column.codes))
    most_at_once = np.bincount(moments).max()
    # Copies of rows leave repeats too, and nothing tells those apart. So some may remain.
    if is_named or column.is_words or (column.is_mostly_text and not _is_measured(column)):
        return bool(n_ids <= 2 * most_at_once and repeats_left <= 0.75 * repeats)
    # Plain numbers may be counts, so they need more evidence.
    allowed = 0.75 * repeats if 10 * n_ids <= rows else 0
    return bool(n_ids <= most_at_once and 2 * n_ids <= rows and repeats_left <= allowed)
