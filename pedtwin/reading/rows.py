"""Makes rows of one form out of a layout's table."""

import re
from collections.abc import Callable
from functools import partial
from unicodedata import normalize

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.errors import DataError
from pedtwin.reading import classes, clocks, words
from pedtwin.reading.cells import count_columns, counts_among, set_aside
from pedtwin.reading.extras import Extras
from pedtwin.reading.grouping import regroup
from pedtwin.reading.layouts.base import Layout
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import Role
from pedtwin.reading.steps import NeedsHoursError
from pedtwin.reading.tables import NoTableError, Table, recoded
from pedtwin.reading.times import lacks_clock, looks_like_time, parse_times
from pedtwin.reading.totals import IS_DAILY, are_days

MAX_COUNTERS = 10_000
_LEAST_ROW_IDS = 200  # fewer may be a sample, in which each counter happens to have one row
_TOTAL = re.compile(r"(grand |sub ?)?totals?\b.{0,20}|sum(me)?:?|average|mean", re.IGNORECASE)
_END_WORDS = ("end", "ending", "to", "until", "ende", "bis", "fin", "hasta")
_NOON, _MOST_ROWS_A_DAY = 12 * 3600, 8


def rows_of(
    layout: Layout,
    table: Table,
    timezone: str,
    options: ReadOptions,
    is_known: Callable[[str], bool],
    days: bool,
    extras: Extras,
) -> pd.DataFrame:
    """Return `time` (seconds since 1970 UTC), `sensor`, `line`, `count`, and any parts and marks.

    A count that the table calls missing is NaN. A table gives its directions as the columns
    `DIRECTIONS`, or as a row for each `direction`.

    Args:
        is_known: Says whether the location table has a name.
        days: Take dates with no time of day for daily totals. Those rows have `IS_DAILY`, and
            their day's noon as their time.
        extras: Gets the table's weather and devices.
    """
    table = _without_totals_and_remarks(_chosen_rows(_with_whole_dates(table), options))
    table = classes.chosen_rows(table, options)
    if not len(table):
        return pd.DataFrame()
    times, has_offset = parse_times(table, Role.TIME, options)
    seconds, shift = times.to_numpy("datetime64[s]").view(np.int64), 0
    _limit_counters(table, seconds, options)
    if is_daily := days and _has_daily_totals(table, seconds):
        shift = _NOON  # which no change of the clocks skips
    else:
        _require_hours(table, options)
        if options.time_marks == "end":
            shift = -np.gcd.reduce(seconds, initial=3600)  # one step back
    if has_offset and Role.LOCAL_TIME in table:
        clocks.compare_clocks(table, seconds, timezone, options)

    rows = layout.counts(table, seconds, options, is_known)
    if shift:
        rows["time"] += shift
    if Role.DIRECTION in table:
        codes, texts = table.distinct(Role.DIRECTION)
        rows["direction"] = recoded(
            [normalize("NFKC", text).casefold() for text in texts], np.resize(codes, len(rows))
        )
    if options.classes:
        rows = classes.classes_added(rows, table)
    else:
        classes.explain_repeats(rows, table, options)
    if is_daily:
        zone, starts = timezone, seconds
    else:
        zone = "UTC" if has_offset else options.file_timezone or timezone
        starts = seconds + shift if shift else seconds  # saves a copy of a long array
    extras.add(table, starts, zone, is_daily)
    if not has_offset:
        rows = clocks.in_utc(rows, zone)
    if layout.names_directions and not options.keep_columns:
        classes.mention_vehicles(rows["sensor"].cat.categories.tolist())
    if len(rows):
        rows = regroup(rows, options, is_known, layout.names_directions)
    return rows.assign(**{IS_DAILY: is_daily}) if days else rows


def _with_whole_dates(table: Table) -> Table:
    """Join a date that is given in parts."""
    if Role.YEAR not in table:
        return table

    def joined(*parts: str) -> str:
        year, month, day = (re.sub(r"[.,]0*$", "", part) for part in parts)
        if not (year.isdecimal() and month and day.isdecimal()):
            return " ".join(parts).strip()
        year = year if len(year) > 2 else f"20{year:0>2}"
        return f"{year}-{month}-{day}" if month.isdecimal() else f"{day} {month} {year}"

    table = table.derived(Role.TIME, joined, Role.YEAR, Role.MONTH, Role.TIME)
    return table.without_columns(Role.YEAR, Role.MONTH)


def _chosen_rows(table: Table, options: ReadOptions) -> Table:
    """Keep the rows that `data.rows` chooses."""
    for header, patterns in options.row_choices.items():
        column = next((k for k, text in table.headers.items() if matches(text, [header])), None)
        if column is None:
            raise NoTableError(f"{table.name} has no column {header!r}; correct data.rows")
        others = ~table.where(column, partial(_is_chosen, patterns))
        note(f"Left out {many(others.sum(), 'row')} of {table.name} by their {header!r}")
        set_aside(table.without(~others), count_columns(table), "rows that data.rows leaves out")
        table = table.without(others)
    return table


def _is_chosen(patterns: list[str], text: str) -> bool:
    return bool(text) and matches(text, patterns)


def _without_totals_and_remarks(table: Table) -> Table:
    """Leave out totals, a row of units, and remarks below the last count."""
    extra, unnamed = np.zeros(len(table), bool), np.zeros(len(table), bool)
    for label in table.among(Role.TIME, Role.HOUR, Role.SENSOR):
        extra |= table.where(label, _is_total)
        unnamed |= table.where(label, lambda text: not text)
    if len(table) > 1 and not any(map(words.has_digit, table.cells.iloc[0])):
        extra[0] = True  # the units
    for row in range(len(table) - 1, max(len(table) - 10, 0), -1):
        cells = table.cells.iloc[row]
        time, sensor = cells[Role.TIME], cells.get(Role.SENSOR, "")
        remark = (cells != "").sum() == 1 and not (time[:1].isdecimal() or looks_like_time(time))
        is_sum = not words.has_digit(time) and (not sensor or _is_sum_of_ids(table, sensor))
        if not (extra[row] or remark or is_sum):
            break
        extra[row] = True
    if (unnamed & ~extra).any() and _are_totals(table, unnamed, ~unnamed & ~extra):
        extra |= unnamed
    if extra.any():
        note(f"Dropped {many(extra.sum(), 'row')} of {table.name}: totals, units or remarks")
        columns = count_columns(table) + table.having(Role.SKIPPED)
        set_aside(table.without(~extra), columns, "rows of totals")
    table = table.without(extra)
    if Role.HOUR in table and len(table) and table.where(Role.HOUR, looks_like_time).all():
        return table.derived(Role.TIME, str, Role.HOUR).without_columns(Role.HOUR)
    return table


def _is_total(text: str) -> bool:
    if text[:1].isdecimal():
        return False
    return bool(_TOTAL.fullmatch(text)) or words.plain(text) in words.folded(words.TOTAL)


def _is_sum_of_ids(table: Table, sensor: str) -> bool:
    """Say whether `sensor` may be from a spreadsheet's row of sums, which adds up the ids too."""
    return sensor.isdecimal() and (table.cells[Role.SENSOR] == sensor).sum() == 1


def _are_totals(table: Table, unnamed: np.ndarray, named: np.ndarray) -> bool:
    """Say whether the rows that lack a counter or a time hold the others' counts, once or twice."""
    counts = sum(np.nan_to_num(counts_among(table, key)[0]) for key in count_columns(table))
    times_over = np.sum(counts * unnamed) / max(np.sum(counts * named), 1)
    return unnamed.sum() < named.sum() and min(abs(times_over - 1), abs(times_over - 2)) < 0.03


def _limit_counters(table: Table, seconds: np.ndarray, options: ReadOptions) -> None:
    """Refuse a column of row numbers that has passed for that of the counters."""
    ids = table.texts(Role.SENSOR) if Role.SENSOR in table else table.having(Role.COUNTER)
    cause = f"{table.name} has {len(ids):,} counters in {len(table):,} rows"
    has_an_id_per_row = Role.SENSOR in table and len(ids) >= max(0.99 * len(table), _LEAST_ROW_IDS)
    if has_an_id_per_row and np.ptp(seconds) > 3600:
        header = table.headers[Role.SENSOR]
        raise ChoiceError(
            f"{cause}, so {header!r} seems to number the rows; name the counters' column with "
            "data.columns.sensor",
            {"skip_columns": [*options.skip_columns, header]},
        )
    if len(ids) > MAX_COUNTERS:
        raise DataError(f"{cause}, and {MAX_COUNTERS:,} are the most; choose some with data.rows")


def _has_daily_totals(table: Table, seconds: np.ndarray) -> bool:
    if Role.HOUR in table or not all(map(lacks_clock, table.texts(Role.TIME))):
        return False
    dates = np.unique(seconds)
    # Many rows for one counter and date are hours, whose column has not been recognised.
    keys = table.among(Role.TIME, Role.SENSOR, Role.DIRECTION, Role.CLASS)
    is_once = table.cells.groupby(keys, observed=True).size().median() < _MOST_ROWS_A_DAY
    return bool(is_once) and (len(dates) == 1 or are_days(dates))


def _require_hours(table: Table, options: ReadOptions) -> None:
    """Refuse dates with no time of day, and warn of a header that speaks of the end of a count."""
    header = table.headers.get(Role.HOUR, table.headers[Role.TIME])
    if options.time_marks == "start" and words.mentions(header, _END_WORDS):
        note(f"Took {header!r} for each count's start; if it is the end, set data.time_marks=end")
    texts = table.texts(Role.TIME)
    if Role.HOUR in table or not all(map(lacks_clock, texts)):
        return
    if len(texts) == 1:
        note(f"{table.name} has a date and no time of day: read as the hour from midnight")
        return
    raise NeedsHoursError(
        f"{table.name} has dates and no time of day, so its counts are daily or coarser",
        ", or name the column of hours with data.columns.hour",
    )
