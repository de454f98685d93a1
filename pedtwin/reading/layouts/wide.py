"""Tables with a row for each time, and a column for each counter."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from pedtwin._core.console import collect_notes, note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account, marks, words
from pedtwin.reading.cells import Contents, counts_in, set_aside
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.mistaken import refuse_long
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.remedies import ChoiceError, option
from pedtwin.reading.roles import DIRECTIONS, Column, Role
from pedtwin.reading.sums import SAMPLE_TIMES, find_sums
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


class Wide(Layout):
    """Any table with times that no other layout knows. Not every column is a counter."""

    names_directions = True

    def recognises(self, source: Source) -> bool:
        return True

    def read(self, source: Source) -> Table:
        header, options = source.header, source.options
        if header.lists_positions:
            raise NoTableError(f"{source.name} lists positions, and no counts by the hour")
        header.take(Role.DIRECTION, words.DIRECTION, header.holds_words)
        header.take(Role.CLASS, words.CLASS, header.holds_words)
        places = {k: v for k, v in header.places.items() if str(k) not in (Role.COUNT, *DIRECTIONS)}
        wanted, taken = [], set(places.values())
        for place, field in enumerate(header.fields):
            if place in taken or matches(field, list(options.row_choices)):
                continue
            name = field or f"(column {place + 1})"
            is_wanted = matches(name, options.keep_columns or ["*"])
            is_wanted &= not matches(name, options.skip_columns)
            column = Column(Role.COUNTER if is_wanted else Role.SKIPPED, name)
            if column in places:
                others = (*words.NO_COUNT, *words.TOTAL, *words.FLAG_WORDS)
                if is_wanted and not words.is_one_of(field, others):
                    raise DataError(
                        f"{source.name} has two columns for the counter {field!r}; rename or "
                        "remove one"
                    )
                column = Column(column.role, f"{name} (column {place + 1})")
            places[column] = place
            wanted += [column.name] * is_wanted
        if options.keep_columns and not wanted:
            raise NoTableError(
                f"{source.name} has none of {listed(options.keep_columns)}; correct "
                "data.keep_columns"
            )
        if all(words.is_one_of(h, words.NO_COUNT) and not options.insists_on(h) for h in wanted):
            raise NoTableError(header.lacks(Role.SENSOR, words.SENSOR))
        return source.table(header.row, dict(sorted(places.items(), key=lambda item: item[1])))

    def counts(
        self, table: Table, seconds: np.ndarray, options: ReadOptions, known: Callable[[str], bool]
    ) -> pd.DataFrame:
        kept, flags = _counters(
            table, pd.DatetimeIndex(seconds.view("datetime64[s]")), options, known
        )
        counts = {c.name: account.enter(counts_in(table, c.key, options)) for c in kept}
        if skipped := table.having(Role.SKIPPED):
            note(f"Left out {listed(list(map(str, skipped)))}: as the options say")
            set_aside(table, skipped, "columns that the options leave out")
            _take_out_of_totals(counts, [Contents(table, key) for key in skipped], options, known)
        if not counts:
            raise NoTableError(f"{table.name} has only totals of what is left out; leave out less")
        places = np.arange(len(counts), dtype=np.int32).repeat(len(table))
        columns = {
            "sensor": pd.Categorical.from_codes(places, pd.Index(counts)),
            "line": np.tile(table.cells.index.to_numpy(np.int32), len(counts)),
            "count": np.concatenate(list(counts.values())),
            "time": np.tile(seconds, len(counts)),
        }
        owners = {flag.key: _owners(flag, flags, kept) for flag in flags}
        statuses = [[flag for flag in owners if name in owners[flag]] for name in counts]
        return marks.with_marks(pd.DataFrame(columns, copy=False), table, statuses, options)


def _counters(
    table: Table, times: pd.DatetimeIndex, options: ReadOptions, known: Callable[[str], bool]
) -> tuple[list[Contents], list[Contents]]:
    """Return the columns of counters and those of status flags, and tell of the others.

    The numbers do not overrule a name that is `known`.
    """
    columns = [Contents(table, key) for key in table.having(Role.COUNTER)]
    open_to_doubt = [c for c in columns if not options.insists_on(c.name)]
    if not options.keep_columns:
        refuse_long(table, times, columns, options, known)

    reasons = defaultdict(str, {c: _by_header(c, columns, known(c.name)) for c in open_to_doubt})
    unsure = [c for c in open_to_doubt if not reasons[c] and not known(c.name)]
    if any(len(column.values) for column in columns):
        reasons.update({c: _by_values(c, columns, times) for c in unsure})
        reasons.update(dict.fromkeys(_flags_of_each(unsure, columns), _FLAGS))
        reasons.update({c: "words" for c in open_to_doubt if c.is_words and not reasons[c]})
    left = [c for c in columns if not reasons[c]]
    reasons.update({c: _SUMS for c in _means(left) if c in unsure})
    totals = [c for c in columns if reasons[c] == _SUMS]
    if len(left) > 1 and len(totals) == 1 and all(words.only(c.name, words.SIDES) for c in left):
        del reasons[totals[0]]  # "In", "Out" and "Total" are one counter
    groups = defaultdict(list)
    for column in columns:
        groups[reasons[column]].append(column)
    kept = groups.pop("", [])
    for reason, group in groups.items():
        if reason in _ACCOUNTED:
            set_aside(table, [c.key for c in group], reason)
        if names := [
            c.name for c in group if c.texts != [""] and (c.header or reason == _UNHEADED)
        ]:
            verb = "Made no counters of" if reason == _FLAGS else "Left out"
            note(f"{verb} {listed(names)}: {reason}; data.keep_columns overrules this")

    if not kept:
        raise NoTableError(
            f"{table.name} has no sensor column, and no column of a counter; name one with "
            "data.columns.sensor, or the counters' columns with data.keep_columns"
        )
    fractional = [c.name for c in kept if c.is_fractional and c in unsure]
    if fractional and 2 * sum(c.is_fractional for c in kept) < sum(
        bool(len(c.values)) for c in kept
    ):
        raise ChoiceError(
            f"{table.name} has fractions in {listed(fractional)} alone, so it may be no counter",
            {"skip_columns": [*options.skip_columns, *fractional]},
            {"keep_columns": [*(options.keep_columns or ["*"]), *fractional]},
        )
    if odd := [c.name for c in kept if c in unsure and _is_flat(c)]:
        note(
            f"Took {listed(odd)} for counters, though their values hardly vary; if they are flags "
            f"or ids, set {option('skip_columns', odd[:5])}"
        )
    return kept, groups.get(_FLAGS, [])


def _take_out_of_totals(
    counts: dict[str, np.ndarray],
    skipped: list[Contents],
    options: ReadOptions,
    known: Callable[[str], bool],
) -> None:
    """Subtract what is `skipped` from the totals among `counts` that hold it."""
    skipped = [c for c in skipped if len(c.values) and not words.mentions(c.name, words.FLAG_WORDS)]
    columns = counts | {c.name: c.counts for c in skipped}
    names, values = list(columns), np.column_stack(list(columns.values()))
    with collect_notes():  # the search among what is kept says the same
        sums = find_sums(names, values[:: 1 + len(values) // SAMPLE_TIMES], known)
    skips_a_kind = any(words.mentions(name, words.MODE_WORDS) for name in options.skip_columns)
    for found in sums:
        name, out = names[found.total], [part for part in found.parts if names[part] not in counts]
        is_empty = len(out) == len(found.parts)
        # To skip all of a counter's directions is to ask for its total alone.
        wants_total = is_empty and found.is_counter and not skips_a_kind
        if name not in counts or not out or wants_total or options.insists_on(name):
            continue
        note(f"Took {listed([names[part] for part in out])} out of the total {name!r}")
        rest = (counts[name] - np.nansum(values[:, out], axis=1)).clip(min=0).round()
        rest[np.isnan(values[:, found.parts]).all(axis=1) | is_empty] = np.nan
        lost = account.total(counts[name]) - account.total(rest)
        account.leave_out("the skipped columns' share of totals", lost)
        counts[name] = rest.astype(counts[name].dtype)
        if is_empty:
            del counts[name]
        elif found.is_counter and len(left := [p for p in found.parts if p not in out]) == 1:
            account.leave_out("parts of a counter whose total is kept", counts.pop(names[left[0]]))


def _owners(flag: Contents, flags: list[Contents], counters: list[Contents]) -> list[str]:
    """Return the counters that `flag` speaks of. A bare "Status" follows its own, or is of all."""
    if words.names_a_status(flag.header):
        if sum(other.header == flag.header for other in flags) == 1:
            return [counter.name for counter in counters]
        return [counter.name for counter in counters if counter.place < flag.place][-1:]
    own = words.of(flag.name)
    for rest in _without_flag_words(flag.name), own[:-1], own[1:]:
        for forms in slice(1), slice(3):
            if found := [c.name for c in counters if rest in _names_of(c)[forms]]:
                return found[:1]
    return []


def _without_flag_words(name: str) -> tuple[str, ...]:
    return tuple(word for word in words.of(name) if word not in words.folded(words.FLAG_WORDS))


def _names_of(counter: Contents) -> list[tuple[str, ...]]:
    """Return the words by which another header may name "71 (Mill Lane)": all, the id, the rest."""
    own = words.of(counter.name)
    return [own, own[:1], own[1:]]


def _by_header(column: Contents, columns: list[Contents], is_known: bool) -> str:
    """Return why the header shows that `column` is no counter, if it does."""
    name, own = column.name, words.of(column.name)
    if not column.header and name.startswith("(column"):
        is_index = column.leads or (len(column.values) > 2 and (np.diff(column.values) == 1).all())
        return "row numbers" if is_index else _UNHEADED
    if is_known:
        return ""
    name = name.partition(" (column ")[0]
    is_total = words.plain(name) in words.folded(words.TOTAL)
    if is_total or words.is_one_of(name, ("total", "totals", "sum", *words.MEAN)):
        return _SUMS
    if words.is_one_of(name, words.ROW_NUMBER) or not own:
        return "row numbers"
    has_unit = _UNIT.search(name) and "uptime" not in own
    if words.is_one_of(name, (*words.CALENDAR, *words.CONTEXT)) or has_unit:
        return _CONTEXT
    # "71-anything" beside "71 (Mill Lane)" says something of counter 71.
    if re.fullmatch(r"\d+[-_][^\W\d]+", name) and len(column.texts) <= _MAX_FLAG_VALUES:
        is_part = words.mentions(name, (*words.SIDES, *words.COMPASS_WORDS))
        if not is_part and any(c.name.startswith(f"{own[0]} (") for c in columns):
            return _FLAGS
    has_few_values = len(set(column.values)) <= 4 * _MAX_FLAG_VALUES
    if "uptime" in own or (words.mentions(name, words.FLAG_WORDS) and has_few_values):
        # "Quality Street" is a counter. "Quality Mill Lane", beside "Mill Lane", is not.
        rest = _without_flag_words(name)
        owned = any(rest in _names_of(other) for other in columns if other is not column)
        if owned or words.names_a_status(name) or own[-1] in ("status", "flag"):
            return _FLAGS
    return ""


def _by_values(column: Contents, columns: list[Contents], times: pd.DatetimeIndex) -> str:
    """Return why the values show that `column` is no counter, if they do."""
    counts, rows = column.counts, len(column.counts)
    if column.is_other or column.is_fractional:
        is_time = any(looks_like_time(t) or looks_like_clock(t) for t in column.texts[:2])
        has_unit = words.mentions(column.name, words.CONTEXT)
        return "times or measurements" if (is_time and column.is_other) or has_unit else ""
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


def _means(columns: list[Contents]) -> list[Contents]:
    """Find a column that is the mean of the others, rounded. It is then the mean of all, too."""
    if len(columns) < 3 or len(columns[0].counts) < _ENOUGH_ROWS:
        return []
    some = pd.DataFrame(np.column_stack([column.counts[:2000] for column in columns]))
    # Where the counters hardly differ, each of them is near the mean.
    some = some[some.std(axis=1) > 10]
    hits = (some.sub(some.mean(axis=1), axis=0).abs() <= 1).sum()
    least = max(_ENOUGH_ROWS // 2, 0.95 * len(some))
    return [c for c, n in zip(columns, hits, strict=True) if n >= least and not _is_flat(c)]


def _is_flat(column: Contents) -> bool:
    values = column.values
    if column.is_constant and len(values) >= 3 and values[0] >= _LEAST_ID:
        return True
    return (
        len(column.counts) >= _ENOUGH_ROWS // 2
        and bool(values.any())
        and len(np.unique(values)) <= 3
    )


def _flags_of_each(unsure: list[Contents], columns: list[Contents]) -> list[Contents]:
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
        column
        for word, family in families.items()
        if len(family) > 1 and not words.mentions(word[0], parts) and not word[0].isdecimal()
        if all(len(c.texts) <= _MAX_FLAG_VALUES for c in family)
        for column in family
    ]
