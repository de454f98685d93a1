"""Says which columns of a wide table are counters, and notices a long table that passed for one."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.reading import words
from pedtwin.data.reading.cells import counts_among, has_digit, set_aside
from pedtwin.data.reading.layouts import COUNTER, SKIPPED
from pedtwin.data.reading.messages import listed, option
from pedtwin.data.reading.options import ReadOptions
from pedtwin.data.reading.tables import NoTableError, Table
from pedtwin.data.reading.times import looks_like_clock, looks_like_time
from pedtwin.errors import DataError

# With fewer rows, an honest counter may well be constant, or follow the calendar.
_ENOUGH_ROWS = 48
_MAX_FLAG_VALUES = 6
_LEAST_ID = 1000
_COUNT_HEADERS = (*words.COUNT, *words.WALKER_COUNT, *words.OTHER_COUNT, *words.WALKER_WORDS)
_FLAGS, _SUMS, _RUNNING = "status flags", "sums of other counters", "running totals of a counter"
_UNHEADED = "columns with no header"
# The numbers in these might be taken for counts, so the account shows them.
_ACCOUNTED = (_FLAGS, _SUMS, _RUNNING, _UNHEADED)


class _Column:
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


def counter_columns(
    table: Table, times: pd.DatetimeIndex, options: ReadOptions, known: Callable[[str], bool]
) -> list[str]:
    """Return the columns that hold counters, and tell of the others.

    Args:
        times: Of each row, as the table writes them.
        known: Says whether the location table has a name. The numbers then do not overrule it.
    """
    if skipped := table.marked(SKIPPED):
        set_aside(table, skipped, "columns that the options leave out")
        note(f"Left out {listed([name[1:] for name in skipped])}: as the options say")
    columns = [_Column(table, column) for column in table.marked(COUNTER)]
    open_to_doubt = [c for c in columns if not options.insists_on(c.name)]
    if not options.keep_columns:
        _refuse_long(table, times, columns, options, known)

    reasons = {c.column: _by_header(c, columns, known(c.name)) for c in open_to_doubt}
    unsure = [c for c in open_to_doubt if not reasons[c.column] and not known(c.name)]
    if any(len(column.values) for column in columns):
        reasons |= {c.column: _by_values(c, columns, times) for c in unsure}
        reasons |= dict.fromkeys(_flags_of_each(unsure, columns), _FLAGS)
        reasons |= {
            c.column: "words" for c in open_to_doubt if c.is_words and not reasons[c.column]
        }
    for reason in dict.fromkeys(filter(None, reasons.values())):
        group = [c for c in columns if reasons.get(c.column) == reason]
        if reason in _ACCOUNTED:
            set_aside(table, [c.column for c in group], reason)
        if names := [
            c.name for c in group if c.texts != [""] and (c.header or reason == _UNHEADED)
        ]:
            note(f"Left out {listed(names)}: {reason}; data.keep_columns overrules this")

    kept = [c for c in columns if not reasons.get(c.column)]
    if not kept:
        raise NoTableError(
            f"{table.name} has no sensor column, and no column of a counter; name one with "
            "data.columns.sensor, or the counters' columns with data.keep_columns"
        )
    if odd := [c.name for c in kept if c in unsure and _is_flat(c)]:
        note(
            f"Took {listed(odd)} for counters, though their values hardly vary; if they are flags "
            f"or ids, set {option('skip_columns', odd[:5])}"
        )
    return [c.column for c in kept]


def _by_header(column: _Column, columns: list[_Column], is_known: bool) -> str:
    """Return why the header shows that `column` is no counter, if it does."""
    name, own = column.name, words.of(column.name)
    if not column.header and name.startswith("(column"):
        is_index = (np.diff(column.values) == 1).all() or column.leads
        return "row numbers" if is_index else _UNHEADED
    if is_known:
        return ""
    name = name.partition(" (column ")[0]
    if words.plain(name) in words.folded(words.TOTAL) or words.is_one_of(name, words.TOTAL[:5]):
        return _SUMS
    if words.is_one_of(name, words.ROW_NUMBER) or not own:
        return "row numbers"
    if words.is_one_of(name, (*words.CALENDAR, *words.CONTEXT)):
        return "the calendar, the weather or remarks"
    flags = words.folded(words.FLAG_WORDS)
    if flags.intersection(own) and len(set(column.values)) <= 4 * _MAX_FLAG_VALUES:
        # "Quality Street" is a counter. "Quality Mill Lane", beside "Mill Lane", is not.
        rest = tuple(word for word in own if word not in flags)
        owners = (words.of(c.name) for c in columns if c is not column)
        owned = any(rest in (other, other[:1], other[1:]) for other in owners)
        if (
            owned
            or words.only(name, (*words.FLAG_WORDS, "code", "data"))
            or own[-1] in ("status", "flag")
        ):
            return _FLAGS
    return ""


def _by_values(column: _Column, columns: list[_Column], times: pd.DatetimeIndex) -> str:
    """Return why the values show that `column` is no counter, if they do."""
    counts, rows = column.counts, len(column.counts)
    if column.is_other:
        is_time = any(looks_like_time(t) or looks_like_clock(t) for t in column.texts[:2])
        has_unit = words.mentions(column.name, words.CONTEXT) or any(s in column.name for s in "%°")
        return "times or measurements" if is_time or has_unit else ""
    if len(column.values) < rows or len(columns) == 1:
        return ""
    if rows >= 3 and (counts == times.year).all():
        return "the calendar, the weather or remarks"
    steps = np.diff(counts[np.argsort(times, kind="stable")])
    if column.leads and rows >= 4 and (np.diff(counts) == 1).all() and counts[0] <= 1:
        return "row numbers"
    if rows >= 3 and steps.any() and (steps >= 0).all():
        hinted = words.mentions(column.name, words.RUNNING_WORDS)
        others = (c.counts[np.argsort(times, kind="stable")] for c in columns if c is not column)
        if (hinted or len(set(steps)) > 5) and any((o[1:] == steps).all() for o in others):
            return _RUNNING
    if rows < _ENOUGH_ROWS:
        return ""
    if column.is_constant:
        varied = any(len(set(c.values[:500])) > _MAX_FLAG_VALUES for c in columns)
        return "an id" if varied and counts[0] >= (1 if column.leads else _LEAST_ID) else ""
    if counts.max() > 366:
        return ""
    weekday = times.day_of_week
    calendar = [times.month, times.day, times.isocalendar()["week"], times.day_of_year]
    calendar += [times.hour, weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1]
    follows = any((counts == np.asarray(part, float)).all() for part in calendar)
    return "the calendar, the weather or remarks" if follows else ""


def _is_flat(column: _Column) -> bool:
    values = column.values
    return len(values) >= _ENOUGH_ROWS and values.any() and len(np.unique(values)) <= 3


def _flags_of_each(unsure: list[_Column], columns: list[_Column]) -> list[str]:
    """Find flags in any language: few values, headed by counters' names and one same word."""
    if not columns or len(columns[0].counts) < _ENOUGH_ROWS:
        return []
    names = {words.of(c.name) for c in columns if len(np.unique(c.values)) > 2 * _MAX_FLAG_VALUES}
    names |= {name[:1] for name in names if name and name[0].isdecimal()}
    families = defaultdict(list)
    for column in unsure:
        own = words.of(column.name)
        for word, rest in (own[-1:], own[:-1]), (own[:1], own[1:]):
            if rest in names:
                families[word].append(column)
    parts = (*words.COMPASS_WORDS, *words.SIDES)
    return [
        column.column
        for word, family in families.items()
        if len(family) > 1 and not words.mentions(word[0], parts) and not word[0].isdecimal()
        if all(len(c.texts) <= _MAX_FLAG_VALUES for c in family)
        for column in family
    ]


def _refuse_long(
    table: Table,
    times: pd.DatetimeIndex,
    columns: list[_Column],
    options: ReadOptions,
    known: Callable[[str], bool],
) -> None:
    """Name, in one error, the columns that could be a long table's counter and count."""
    columns = [c for c in columns if c.header and c.texts != [""]]
    is_context = (*words.CALENDAR, *words.CONTEXT, *words.FLAG_WORDS)
    columns = [c for c in columns if not words.is_one_of(c.name, is_context) and not known(c.name)]
    numeric = [c for c in columns if len(c.values) and not c.is_other and not c.is_words]
    given = options.header_of("count", ())
    named = [c for c in numeric if words.is_one_of(c.name, given or _COUNT_HEADERS)]
    named = [
        c for c in named if given or len(numeric) < 3 or not words.is_one_of(c.name, words.TOTAL)
    ]

    moments = pd.factorize(times)[0].astype(np.int64)
    repeats = len(moments) - moments.max() - 1
    ids = [c for c in columns if _tells_apart(c, moments, repeats)]
    if not ids:
        labels = [c for c in columns if "" not in c.texts and (c.is_words or c.is_other)]
        labels = [c for c in labels if c.is_words or not _is_measured(c)]
        labels = [c for c in labels if not words.mentions(c.name, words.FLAG_WORDS)]
        ids = [c for c in columns if c.is_constant and words.only(c.name, words.ID_WORDS)]
        ids = [c for c in ids if named or (c.leads and len(numeric) == 2 and len(moments) > 2)]
        ids += [
            c
            for c in labels
            if c not in ids and (named or (len(numeric) == 1 and not c.is_constant))
        ]
    certain = [
        c for c in named if given or words.is_one_of(c.name, (*words.COUNT[:7], *words.COUNT[8:]))
    ]
    if not ids and not certain:
        return
    if not ids:
        raise DataError(
            f"{table.name} has no sensor column; name it with data.columns.sensor, or for a single "
            f"counter set {option('keep_columns', [certain[0].name])}"
        )
    ids.sort(key=lambda c: (not words.mentions(c.name, words.ID_WORDS), not c.is_words))
    counts = [c for c in numeric if c not in ids] or [c for c in numeric if c is not ids[0]]
    counts.sort(
        key=lambda c: (
            c not in named,
            not words.mentions(c.name, words.WALKER_WORDS),
            c.is_constant,
        )
    )
    if not counts:
        return
    raise DataError(
        f"{table.name} has no sensor column that is known by its header, yet seems to have a row "
        f"for each counter and time. The counter may be {listed([c.name for c in ids], 12)}, and "
        f"the count {listed([c.name for c in counts], 12)}; try "
        f"{option('columns.sensor', ids[0].name)} {option('columns.count', counts[0].name)}, or "
        "if each counter has a column name those with data.keep_columns"
    )


def _is_measured(column: _Column) -> bool:
    text = next(text for text in column.texts if text)
    return not any(map(str.isalpha, text)) or looks_like_time(text)


def _tells_apart(column: _Column, moments: np.ndarray, repeats: int) -> bool:
    """Say whether `column` explains why times repeat, as a counter's id would."""
    rows, variety = len(moments), len(column.texts)
    if variety < 2 or "" in column.texts or words.is_one_of(column.name, words.TOTAL):
        return False
    is_named = words.only(column.name, words.ID_WORDS) and not words.is_one_of(
        column.name, ("station",)
    )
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
