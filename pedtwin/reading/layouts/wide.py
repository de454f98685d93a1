"""Tables with a row for each time, and a column for each counter."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from pedtwin._core.console import collect_notes, note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account, marks, words
from pedtwin.reading.cells import counts_in, set_aside
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.layouts.long_as_wide import refuse_long
from pedtwin.reading.layouts.wide_columns import (
    FLAGS,
    RUNNING,
    SUMS,
    UNHEADED,
    Contents,
    counters_of_flag,
    reasons_to_leave_out,
)
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.remedies import ChoiceError, option
from pedtwin.reading.roles import DIRECTIONS, Column, Role
from pedtwin.reading.sums import SAMPLE_TIMES, find_sums
from pedtwin.reading.tables import NoTableError, Table

# The numbers in these might be taken for counts, so the account shows them.
_ACCOUNTED = (FLAGS, SUMS, RUNNING, UNHEADED)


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
            if is_wanted:
                wanted.append(column.name)
        if options.keep_columns and not wanted:
            raise NoTableError(
                f"{source.name} has none of {listed(options.keep_columns)}; correct "
                "data.keep_columns"
            )
        if all(words.is_one_of(h, words.NO_COUNT) and not options.insists_on(h) for h in wanted):
            raise NoTableError(header.lacks(Role.SENSOR, words.SENSOR))
        return source.table(header.row, dict(sorted(places.items(), key=lambda item: item[1])))

    def counts(
        self,
        table: Table,
        seconds: np.ndarray,
        options: ReadOptions,
        is_known: Callable[[str], bool],
    ) -> pd.DataFrame:
        times = pd.DatetimeIndex(seconds.view("datetime64[s]"))
        kept, flags = _counters(table, times, options, is_known)
        counts = {c.name: account.enter(counts_in(table, c.key, options)) for c in kept}
        if skipped := table.having(Role.SKIPPED):
            note(f"Left out {listed(list(map(str, skipped)))}: as the options say")
            set_aside(table, skipped, "columns that the options leave out")
            _take_out_of_totals(
                counts, [Contents(table, key) for key in skipped], options, is_known
            )
        if not counts:
            raise NoTableError(f"{table.name} has only totals of what is left out; leave out less")
        places = np.arange(len(counts), dtype=np.int32).repeat(len(table))
        columns = {
            "sensor": pd.Categorical.from_codes(places, pd.Index(counts)),
            "line": np.tile(table.cells.index.to_numpy(np.int32), len(counts)),
            "count": np.concatenate(list(counts.values())),
            "time": np.tile(seconds, len(counts)),
        }
        owners = {flag.key: counters_of_flag(flag, flags, kept) for flag in flags}
        statuses = [[flag for flag in owners if name in owners[flag]] for name in counts]
        return marks.with_marks(pd.DataFrame(columns, copy=False), table, statuses, options)


def _counters(
    table: Table, times: pd.DatetimeIndex, options: ReadOptions, is_known: Callable[[str], bool]
) -> tuple[list[Contents], list[Contents]]:
    """Return the columns of counters and those of status flags, and tell of the others."""
    columns = [Contents(table, key) for key in table.having(Role.COUNTER)]
    if not options.keep_columns:
        refuse_long(table, times, [c for c in columns if not is_known(c.name)], options)
    judged = [column for column in columns if not options.insists_on(column.name)]
    in_locations = {column for column in columns if is_known(column.name)}
    reasons, unsure = reasons_to_leave_out(columns, judged, in_locations, times)
    groups = defaultdict(list)
    for column in columns:
        groups[reasons[column]].append(column)
    kept = groups.pop("", [])
    for reason, group in groups.items():
        if reason in _ACCOUNTED:
            set_aside(table, [c.key for c in group], reason)
        names = [c.name for c in group if c.texts != [""] and (c.header or reason == UNHEADED)]
        if names:
            verb = "Made no counters of" if reason == FLAGS else "Left out"
            note(f"{verb} {listed(names)}: {reason}; data.keep_columns overrules this")

    if not kept:
        raise NoTableError(
            f"{table.name} has no sensor column, and no column of a counter; name one with "
            "data.columns.sensor, or the counters' columns with data.keep_columns"
        )
    unsure = [column for column in unsure if column in kept]
    fractional = [column.name for column in unsure if column.is_fractional]
    with_counts = [column for column in kept if len(column.values)]
    if fractional and 2 * sum(column.is_fractional for column in kept) < len(with_counts):
        raise ChoiceError(
            f"{table.name} has fractions in {listed(fractional)} alone, so it may be no counter",
            {"skip_columns": [*options.skip_columns, *fractional]},
            {"keep_columns": [*(options.keep_columns or ["*"]), *fractional]},
        )
    if flat := [column.name for column in unsure if column.is_flat]:
        note(
            f"Took {listed(flat)} for counters, though their values hardly vary; if they are flags "
            f"or ids, set {option('skip_columns', flat[:5])}"
        )
    return kept, groups.get(FLAGS, [])


def _take_out_of_totals(
    counts: dict[str, np.ndarray],
    skipped: list[Contents],
    options: ReadOptions,
    is_known: Callable[[str], bool],
) -> None:
    """Subtract what is `skipped` from the totals among `counts` that hold it."""
    skipped = [c for c in skipped if len(c.values) and not words.mentions(c.name, words.FLAG_WORDS)]
    columns = counts | {c.name: c.counts for c in skipped}
    names, values = list(columns), np.column_stack(list(columns.values()))
    with collect_notes():  # the search among what is kept says the same
        sums = find_sums(names, values[:: 1 + len(values) // SAMPLE_TIMES], is_known)
    skips_a_kind = any(words.mentions(name, words.MODE_WORDS) for name in options.skip_columns)
    for found in sums:
        name, skipped_parts = (
            names[found.total],
            [part for part in found.parts if names[part] not in counts],
        )
        all_skipped = len(skipped_parts) == len(found.parts)
        # To skip all of a counter's directions is to ask for its total alone.
        wants_total = all_skipped and found.is_counter and not skips_a_kind
        if name not in counts or not skipped_parts or wants_total or options.insists_on(name):
            continue
        note(f"Took {listed([names[part] for part in skipped_parts])} out of the total {name!r}")
        rest = (counts[name] - np.nansum(values[:, skipped_parts], axis=1)).clip(min=0).round()
        rest[np.isnan(values[:, found.parts]).all(axis=1) | all_skipped] = np.nan
        lost = account.total(counts[name]) - account.total(rest)
        account.leave_out("the skipped columns' share of totals", lost)
        counts[name] = rest.astype(counts[name].dtype)
        if all_skipped:
            del counts[name]
        elif found.is_counter and len(found.parts) - len(skipped_parts) == 1:
            (last,) = set(found.parts) - set(skipped_parts)  # which now equals the total
            account.leave_out("parts of a counter whose total is kept", counts.pop(names[last]))
