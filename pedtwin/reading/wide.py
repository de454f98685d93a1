"""Says which columns of a wide table are counters."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.reading import words
from pedtwin.reading.cells import Column, set_aside
from pedtwin.reading.layouts import COUNTER, SKIPPED
from pedtwin.reading.messages import listed, option
from pedtwin.reading.mistaken import refuse_long
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.tables import NoTableError, Table
from pedtwin.reading.times import looks_like_clock, looks_like_time

# With fewer rows, an honest counter may well be constant, or follow the calendar.
_ENOUGH_ROWS = 48
_MAX_FLAG_VALUES = 6
_LEAST_ID = 1000
_UNIT = re.compile(r"°[cf]\b|%|\bkm/h\b|\bmph\b|[(\[](mm|cm|m/s|hpa)[)\]]", re.IGNORECASE)
_FLAGS, _SUMS, _RUNNING = "status flags", "sums of other counters", "running totals of a counter"
_UNHEADED, _CONTEXT = "columns with no header", "the calendar, the weather or remarks"
# The numbers in these might be taken for counts, so the account shows them.
_ACCOUNTED = (_FLAGS, _SUMS, _RUNNING, _UNHEADED)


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
    columns = [Column(table, column) for column in table.marked(COUNTER)]
    open_to_doubt = [c for c in columns if not options.insists_on(c.name)]
    if not options.keep_columns:
        refuse_long(table, times, columns, options, known)

    reasons = {c.column: _by_header(c, columns, known(c.name)) for c in open_to_doubt}
    unsure = [c for c in open_to_doubt if not reasons[c.column] and not known(c.name)]
    if any(len(column.values) for column in columns):
        reasons |= {c.column: _by_values(c, columns, times) for c in unsure}
        reasons |= dict.fromkeys(_flags_of_each(unsure, columns), _FLAGS)
        reasons |= {
            c.column: "words" for c in open_to_doubt if c.is_words and not reasons[c.column]
        }
    left = [c for c in columns if not reasons.get(c.column)]
    reasons |= {c.column: _SUMS for c in _means(left) if c in unsure}
    totals = [c for c in columns if reasons.get(c.column) == _SUMS]
    if len(left) > 1 and len(totals) == 1 and all(words.only(c.name, words.SIDES) for c in left):
        del reasons[totals[0].column]  # "In", "Out" and "Total" are one counter
    for reason in dict.fromkeys(filter(None, reasons.values())):
        group = [c for c in columns if reasons.get(c.column) == reason]
        if reason in _ACCOUNTED:
            set_aside(table, [c.column for c in group], reason)
        shown = (c for c in group if c.texts != [""] and (c.header or reason == _UNHEADED))
        if names := [c.name for c in shown]:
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


def _by_header(column: Column, columns: list[Column], is_known: bool) -> str:
    """Return why the header shows that `column` is no counter, if it does."""
    name, own = column.name, words.of(column.name)
    if not column.header and name.startswith("(column"):
        is_index = column.leads or (len(column.values) > 2 and (np.diff(column.values) == 1).all())
        return "row numbers" if is_index else _UNHEADED
    if is_known:
        return ""
    name = name.partition(" (column ")[0]
    if words.plain(name) in words.folded(words.TOTAL) or words.is_one_of(
        name, ("total", "totals", "sum")
    ):
        return _SUMS
    if words.is_one_of(name, words.MEAN):
        return _SUMS
    if words.is_one_of(name, words.ROW_NUMBER) or not own:
        return "row numbers"
    if words.is_one_of(name, (*words.CALENDAR, *words.CONTEXT)) or _UNIT.search(name):
        return _CONTEXT
    flags = words.folded(words.FLAG_WORDS)
    # "71-anything" beside "71 (Mill Lane)" says something of counter 71.
    if re.fullmatch(r"\d+[-_][^\W\d]+", name) and len(column.texts) <= _MAX_FLAG_VALUES:
        is_part = words.mentions(name, (*words.SIDES, *words.COMPASS_WORDS))
        if not is_part and any(c.name.startswith(f"{own[0]} (") for c in columns):
            return _FLAGS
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


def _by_values(column: Column, columns: list[Column], times: pd.DatetimeIndex) -> str:
    """Return why the values show that `column` is no counter, if they do."""
    counts, rows = column.counts, len(column.counts)
    if column.is_other:
        is_time = any(looks_like_time(t) or looks_like_clock(t) for t in column.texts[:2])
        has_unit = words.mentions(column.name, words.CONTEXT)
        return "times or measurements" if is_time or has_unit else ""
    if len(column.values) < rows or len(columns) == 1:
        return ""
    if rows >= 3 and (counts == times.year).all():
        return _CONTEXT
    order = np.argsort(times.to_numpy(), kind="stable")
    steps = np.diff(counts[order])
    if column.leads and rows >= 4 and (np.diff(counts) == 1).all() and counts[0] <= 1:
        return "row numbers"
    if rows >= 3 and steps.any() and (steps >= 0).all():
        hinted = words.mentions(column.name, words.RUNNING_WORDS)
        others = (c.counts[order] for c in columns if c is not column)
        if (hinted or len(set(steps)) > 5) and any((o[1:] == steps).all() for o in others):
            return _RUNNING
    if column.is_constant:
        varied = any(len(set(c.values[:500])) > min(rows / 2, _MAX_FLAG_VALUES) for c in columns)
        is_large = counts[0] >= _LEAST_ID and rows >= _ENOUGH_ROWS
        is_apart = counts[0] > 0 and rows >= 3 and (column.leads or words.names_an_id(column.name))
        return "an id" if varied and (is_large or is_apart) else ""
    if rows < _ENOUGH_ROWS:
        return ""
    if counts.max() > 366 or (abs(steps) > 1).mean() > 0.5:
        return ""
    weekday = times.day_of_week
    calendar = [times.month, times.day, times.isocalendar()["week"], times.day_of_year]
    calendar += [times.hour, weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1]
    follows = any((counts == np.asarray(part, float)).all() for part in calendar)
    return _CONTEXT if follows else ""


def _means(columns: list[Column]) -> list[Column]:
    """Find a column that is the mean of the others, rounded. It is then the mean of all, too."""
    if len(columns) < 3 or len(columns[0].counts) < _ENOUGH_ROWS:
        return []
    some = pd.DataFrame(np.column_stack([column.counts[:2000] for column in columns]))
    # Where the counters hardly differ, each of them is near the mean.
    some = some[some.std(axis=1) > 10]
    hits = (some.sub(some.mean(axis=1), axis=0).abs() <= 1).sum()
    least = max(_ENOUGH_ROWS // 2, 0.95 * len(some))
    return [c for c, n in zip(columns, hits, strict=True) if n >= least and not _is_flat(c)]


def _is_flat(column: Column) -> bool:
    values = column.values
    if column.is_constant and len(values) >= 3 and values[0] >= _LEAST_ID:
        return True
    return (
        len(column.counts) >= _ENOUGH_ROWS // 2
        and bool(values.any())
        and len(np.unique(values)) <= 3
    )


def _flags_of_each(unsure: list[Column], columns: list[Column]) -> list[str]:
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
