"""Tells which columns of a wide table are no counters, by their headers and by their values."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from pedtwin.reading import words
from pedtwin.reading.cells import counts_among
from pedtwin.reading.roles import Key, Role
from pedtwin.reading.tables import Table
from pedtwin.reading.times import looks_like_clock, looks_like_time

# With fewer rows, a real counter may well be constant, or follow the calendar.
_ENOUGH_ROWS = 48
_MAX_FLAG_VALUES = 6
_LEAST_ID = 1000
_UNIT = re.compile(r"°[cf]\b|%|\bkm/h\b|\bmph\b|[(\[](mm|cm|m/s|hpa)[)\]]", re.IGNORECASE)
# The reasons for which a column is left out, as a note gives them.
FLAGS, SUMS, RUNNING = "status flags", "sums of other counters", "running totals of a counter"
UNHEADED, _CONTEXT = "columns with no header", "the calendar, the weather or remarks"


class Contents:
    """What a column of a wide table holds.

    Attributes:
        codes, texts: As `Table.distinct` returns them.
        counts: [R] with NaN where a cell is missing or no count. `values` are the others.
        is_words: It has text, and no digit anywhere.
        is_mostly_text: More of its cells are text than counts, as with times or measurements.
    """

    def __init__(self, table: Table, key: Key) -> None:
        self.key, self.name, self.header = key, str(key), table.headers[key]
        self.codes, self.texts = table.distinct(key)
        self.counts, bad = counts_among(table, key)
        self.values = self.counts[~np.isnan(self.counts)]
        self.is_words = bad.any() and not any(map(words.has_digit, self.texts))
        # One typing error in a column of counts is an error, which names its line.
        self.is_mostly_text = bad.sum() > max(len(self.values), 2)
        self.is_fractional = np.count_nonzero(self.values % 1) > 1
        self.is_constant = len(self.texts) == 1 and self.texts != [""]
        self.place = list(table.cells).index(key)
        self.precedes_time = self.place < list(table.cells).index(Role.TIME)

    @property
    def is_flat(self) -> bool:
        """Whether it varies too little for a counter, as an id or a flag would."""
        if self.is_constant and len(self.values) >= 3 and self.values[0] >= _LEAST_ID:
            return True
        has_enough = len(self.counts) >= _ENOUGH_ROWS // 2
        return has_enough and bool(self.values.any()) and len(np.unique(self.values)) <= 3


def reasons_to_leave_out(
    columns: list[Contents], judged: list[Contents], known: set[Contents], times: pd.DatetimeIndex
) -> tuple[dict[Contents, str], list[Contents]]:
    """Return why each of `columns` is no counter, or "", and those that no header settles.

    Args:
        judged: Those that may be left out, since the options do not name them.
        known: Those that the location table names. Their numbers do not overrule that.
    """
    reasons = dict.fromkeys(columns, "")
    reasons |= {column: _by_header(column, columns, column in known) for column in judged}
    unsure = [column for column in judged if not reasons[column] and column not in known]
    if any(len(column.values) for column in columns):
        reasons |= {column: _by_values(column, columns, times) for column in unsure}
        reasons |= dict.fromkeys(_flags_by_shared_word(unsure, columns), FLAGS)
        reasons |= {c: "words" for c in judged if c.is_words and not reasons[c]}
    left = [column for column in columns if not reasons[column]]
    reasons |= {column: SUMS for column in _means(left) if column in unsure}
    totals = [column for column in columns if reasons[column] == SUMS]
    if len(left) > 1 and len(totals) == 1 and all(words.only(c.name, words.SIDES) for c in left):
        reasons[totals[0]] = ""  # "In", "Out" and "Total" are one counter
    return reasons, unsure


def _by_header(column: Contents, columns: list[Contents], is_known: bool) -> str:
    """Return why the header shows that `column` is no counter, if it does."""
    name, name_words = column.name, words.of(column.name)
    if not column.header and name.startswith("(column"):
        is_index = column.precedes_time or (
            len(column.values) > 2 and (np.diff(column.values) == 1).all()
        )
        return "row numbers" if is_index else UNHEADED
    if is_known:
        return ""
    name = name.partition(" (column ")[0]
    is_total = words.plain(name) in words.folded(words.TOTAL)
    if is_total or words.is_one_of(name, ("total", "totals", "sum", *words.MEAN)):
        return SUMS
    if words.is_one_of(name, words.ROW_NUMBER) or not name_words:
        return "row numbers"
    has_unit = _UNIT.search(name) and "uptime" not in name_words
    if words.is_one_of(name, (*words.CALENDAR, *words.CONTEXT)) or has_unit:
        return _CONTEXT
    # "71-anything" beside "71 (Mill Lane)" says something of counter 71.
    if re.fullmatch(r"\d+[-_][^\W\d]+", name) and len(column.texts) <= _MAX_FLAG_VALUES:
        is_part = words.mentions(name, (*words.SIDES, *words.COMPASS_WORDS))
        if not is_part and any(c.name.startswith(f"{name_words[0]} (") for c in columns):
            return FLAGS
    has_few_values = len(set(column.values)) <= 4 * _MAX_FLAG_VALUES
    if "uptime" in name_words or (words.mentions(name, words.FLAG_WORDS) and has_few_values):
        # "Quality Street" is a counter. "Quality Mill Lane", beside "Mill Lane", is not.
        rest = _without_flag_words(name)
        owned = any(rest in _names_of(other) for other in columns if other is not column)
        if owned or words.names_a_status(name) or name_words[-1] in ("status", "flag"):
            return FLAGS
    return ""


def _by_values(column: Contents, columns: list[Contents], times: pd.DatetimeIndex) -> str:
    """Return why the values show that `column` is no counter, if they do."""
    counts, rows = column.counts, len(column.counts)
    if column.is_mostly_text or column.is_fractional:
        is_time = any(looks_like_time(t) or looks_like_clock(t) for t in column.texts[:2])
        has_unit = words.mentions(column.name, words.CONTEXT)
        return "times or measurements" if (is_time and column.is_mostly_text) or has_unit else ""
    if len(column.values) < rows or len(columns) == 1:
        return ""
    if rows >= 3 and (counts == times.year).all():
        return _CONTEXT
    order = np.argsort(times.to_numpy(), kind="stable")
    steps = np.diff(counts[order])
    if column.precedes_time and rows >= 4 and (np.diff(counts) == 1).all() and counts[0] <= 1:
        return "row numbers"
    if rows >= 3 and steps.any() and (steps >= 0).all():
        is_named = words.mentions(column.name, words.RUNNING_WORDS)
        others = (c.counts[order] for c in columns if c is not column)
        if (is_named or len(set(steps)) > 5) and any((o[1:] == steps).all() for o in others):
            return RUNNING
    if column.is_constant:
        few = min(rows / 2, _MAX_FLAG_VALUES)
        others_vary = any(len(set(c.values[:500])) > few for c in columns)
        is_large = counts[0] >= _LEAST_ID and rows >= _ENOUGH_ROWS
        is_apart = (
            counts[0] > 0 and rows >= 3 and (column.precedes_time or words.names_an_id(column.name))
        )
        return "an id" if others_vary and (is_large or is_apart) else ""
    if rows < _ENOUGH_ROWS or counts.max() > 366 or (abs(steps) > 1).mean() > 0.5:
        return ""
    weekday = times.day_of_week
    calendar = [times.month, times.day, times.isocalendar()["week"], times.day_of_year]
    calendar += [times.hour, weekday, weekday + 1, (weekday + 1) % 7, (weekday + 1) % 7 + 1]
    follows = any((counts == np.asarray(part, float)).all() for part in calendar)
    return _CONTEXT if follows else ""


def _means(columns: list[Contents]) -> list[Contents]:
    """Find a column that is the mean of the others, rounded. It is then the mean of all, too."""
    if len(columns) < 3 or len(columns[0].counts) < _ENOUGH_ROWS:
        return []
    sample = pd.DataFrame(np.column_stack([column.counts[:2000] for column in columns]))
    # Where the counters hardly differ, each of them is near the mean.
    sample = sample[sample.std(axis=1) > 10]
    hits = (sample.sub(sample.mean(axis=1), axis=0).abs() <= 1).sum()
    least = max(_ENOUGH_ROWS // 2, 0.95 * len(sample))
    return [c for c, n in zip(columns, hits, strict=True) if n >= least and not c.is_flat]


def _flags_by_shared_word(unsure: list[Contents], columns: list[Contents]) -> list[Contents]:
    """Find flags in any language: few values, headed by counters' names and one same word."""
    if not columns or len(columns[0].counts) < _ENOUGH_ROWS:
        return []
    names = {words.of(c.name) for c in columns if len(np.unique(c.values)) > 2 * _MAX_FLAG_VALUES}
    names |= {name[:1] for name in names if name and name[0].isdecimal()}
    families = defaultdict(list)
    for column in unsure:
        name_words = words.of(column.name)
        for word, rest in (name_words[-1:], name_words[:-1]), (name_words[:1], name_words[1:]):
            if rest in names:
                families[word].append(column)
    parts = (*words.COMPASS_WORDS, *words.SIDES)
    return [
        column
        for word, family in families.items()
        if len(family) > 1 and not words.mentions(word[0], parts) and not word[0].isdecimal()
        if all(len(c.texts) <= _MAX_FLAG_VALUES for c in family)
        for column in family
    ]


def counters_of_flag(flag: Contents, flags: list[Contents], counters: list[Contents]) -> list[str]:
    """Return the counters that a column of flags is about.

    A bare "Status" is about all of them, or if there are several, about the counter before it.
    """
    if words.names_a_status(flag.header):
        if sum(other.header == flag.header for other in flags) == 1:
            return [counter.name for counter in counters]
        return [counter.name for counter in counters if counter.place < flag.place][-1:]
    name_words = words.of(flag.name)
    for rest in _without_flag_words(flag.name), name_words[:-1], name_words[1:]:
        by_whole_name = [c.name for c in counters if rest == words.of(c.name)]
        if found := by_whole_name or [c.name for c in counters if rest in _names_of(c)]:
            return found[:1]
    return []


def _without_flag_words(name: str) -> tuple[str, ...]:
    return tuple(word for word in words.of(name) if word not in words.folded(words.FLAG_WORDS))


def _names_of(counter: Contents) -> list[tuple[str, ...]]:
    """Return the words by which another header may name "71 (Mill Lane)": all, the id, the rest."""
    name_words = words.of(counter.name)
    return [name_words, name_words[:1], name_words[1:]]
