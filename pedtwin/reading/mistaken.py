"""Notices a long table that passed for a wide one, because its headers are unknown."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from pedtwin._core.text import listed
from pedtwin.reading import words
from pedtwin.reading.cells import Contents
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table
from pedtwin.reading.times import looks_like_time

_COUNT_HEADERS = (*words.ALL_COUNT, *words.WALKER_WORDS)


def refuse_long(
    table: Table,
    times: pd.DatetimeIndex,
    columns: list[Contents],
    options: ReadOptions,
    known: Callable[[str], bool],
) -> None:
    """Name, in one error, the columns that could be a long table's counter and count."""
    columns = [c for c in columns if c.header and c.texts != [""]]
    is_context = (*words.CALENDAR, *words.CONTEXT, *words.FLAG_WORDS)
    columns = [c for c in columns if not words.is_one_of(c.name, is_context) and not known(c.name)]
    numeric = [c for c in columns if len(c.values) and not c.is_other and not c.is_words]
    given = options.header_of(Role.COUNT, ())
    named = [c for c in numeric if words.is_one_of(c.name, given or _COUNT_HEADERS)]
    totals = [c for c in named if not given and words.is_one_of(c.name, words.TOTAL)]
    if len(numeric) > 2:  # a total is then that of several counters
        named = [c for c in named if c not in totals]

    moments = pd.factorize(times)[0].astype(np.int64)
    for name in table.among(Role.DIRECTION, Role.CLASS):
        codes, texts = table.distinct(name)
        moments = pd.factorize(moments * len(texts) + codes)[0].astype(np.int64)
    repeats = len(moments) - moments.max() - 1
    ids = [c for c in columns if _tells_apart(c, moments, repeats)]
    if not ids:
        labels = [c for c in columns if "" not in c.texts and (c.is_words or c.is_other)]
        labels = [c for c in labels if c.is_words or not _is_measured(c)]
        labels = [c for c in labels if not words.mentions(c.name, words.FLAG_WORDS)]
        ids = [c for c in columns if c.is_constant and words.names_an_id(c.name)]
        ids = [c for c in ids if named or (c.leads and len(numeric) == 2 and len(moments) > 2)]
        ids += [
            c
            for c in labels
            if c not in ids and (named or (len(numeric) == 1 and not c.is_constant))
        ]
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


def _is_measured(column: Contents) -> bool:
    text = next(text for text in column.texts if text)
    return not any(map(str.isalpha, text)) or looks_like_time(text)


def _tells_apart(column: Contents, moments: np.ndarray, repeats: int) -> bool:
    """Say whether `column` explains why times repeat, as a counter's id would."""
    rows, variety = len(moments), len(column.texts)
    if variety < 2 or "" in column.texts or words.is_one_of(column.name, words.TOTAL):
        return False
    is_named = words.names_an_id(column.name)
    if repeats < rows / 4:
        # Counters that follow each other in time, or a few rows drawn at random.
        blocks = np.count_nonzero(np.diff(column.codes)) + 1
        return (
            is_named and blocks == variety and 4 * variety <= rows and column.name.lower() != "id"
        )
    left = rows - len(np.unique(moments * variety + column.codes))
    # Copies of rows leave repeats too, but nothing tells those apart.
    is_label = is_named or column.is_words or (column.is_other and not _is_measured(column))
    recurs = variety <= (1 + is_label) * np.bincount(moments).max() and (
        is_label or 2 * variety <= rows
    )
    return bool(recurs and left <= repeats * (0.75 if is_label or 10 * variety <= rows else 0))
