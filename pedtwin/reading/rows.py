"""Long and wide tables of counts, as rows of one form."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.reading import account, classes, long, wide, words
from pedtwin.reading.cells import counts_in, has_digit, set_aside
from pedtwin.reading.grouping import regroup
from pedtwin.reading.layouts import COUNTER, SKIPPED
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.passes import in_utc
from pedtwin.reading.steps import NEEDS_HOURS
from pedtwin.reading.tables import NoTableError, Table
from pedtwin.reading.times import lacks_clock, looks_like_time, parse_times
from pedtwin.reading.totals import IS_DAILY, are_days

_TOTAL = re.compile(r"(grand |sub ?)?totals?\b.{0,20}|sum(me)?:?|average|mean", re.IGNORECASE)
_END_WORDS = ("end", "ending", "to", "until", "ende", "bis", "fin", "hasta")
_NOON, _MOST_ROWS_A_DAY = 12 * 3600, 8


def rows_of(
    table: Table,
    timezone: str,
    options: ReadOptions,
    known: Callable[[str], bool],
    days: bool = False,
) -> pd.DataFrame:
    """Return `time` (seconds since 1970 UTC), `sensor`, `line`, `count` and any directions.

    A count that the table calls missing is NaN. A table gives its directions as the columns
    `DIRECTIONS`, or as a row for each `direction`.

    Args:
        known: Says whether the location table has a name.
        days: Take dates with no time of day for daily totals. Those rows have `IS_DAILY`, and
            their day's noon as their time.
    """
    table, extra = _counts_alone(table)
    if "hour" in table and len(table) and table.where("hour", looks_like_time).all():
        whole = table.cells.drop(columns="time").rename(columns={"hour": "time"})
        table = replace(table, cells=whole)
    is_wide = "sensor" not in table
    columns = table.marked(COUNTER) if is_wide else long.count_columns(table)
    table = classes.chosen_rows(table, columns, options)
    if not len(table):
        return pd.DataFrame()
    times, has_offset = parse_times(table, "time", options)
    seconds = times.to_numpy("datetime64[s]").view(np.int64)
    if is_daily := days and _has_days(table, seconds):
        seconds = seconds + _NOON  # which no change of the clocks skips
    else:
        _require_hours(table, options)
    if options.time_marks == "end" and not is_daily:
        seconds = seconds - np.gcd.reduce(seconds, initial=3600)

    if is_wide:
        columns = wide.counter_columns(table, times, options, known)
        places = np.arange(len(columns), dtype=np.int32).repeat(len(table))
        counts = np.concatenate([account.enter(counts_in(table, c, options)) for c in columns])
        rows = pd.DataFrame(
            {
                "sensor": pd.Categorical.from_codes(places, pd.Index([c[1:] for c in columns])),
                "line": np.tile(table.cells.index.to_numpy(np.int32), len(columns)),
                "count": counts,
                "time": np.tile(seconds, len(columns)),
            },
            copy=False,
        )
    else:
        rows = long.rows_of(table, seconds, options)
    if "direction" in table:
        codes, texts = table.distinct("direction")
        label_of, labels = pd.factorize(np.array([text.casefold() for text in texts], object))
        codes = np.resize(label_of.astype(np.int32)[codes], len(rows))
        rows["direction"] = pd.Categorical.from_codes(codes, pd.Index(labels))
    if options.classes:
        rows = classes.classes_added(rows, table)
    else:
        long.explain_repeats(rows, table, options)
    set_aside(extra, columns + table.marked(SKIPPED), "rows of totals")
    if not has_offset:
        rows = in_utc(rows, timezone)
    if len(rows):
        rows = regroup(rows, options, known, is_wide)
    if is_wide and not options.keep_columns:
        classes.mention_vehicles([name[1:] for name in columns])
    return rows.assign(**{IS_DAILY: is_daily}) if days else rows


def _counts_alone(table: Table) -> tuple[Table, Table]:
    """Part the counts from totals, a row of units, and remarks below the last count."""
    extra = np.zeros(len(table), bool)
    for label in (name for name in ("time", "hour", "sensor") if name in table):
        extra |= table.where(label, _is_total)
    if len(table) > 1 and not any(map(has_digit, table.cells.iloc[0])):
        extra[0] = True
    for row in range(len(table) - 1, max(len(table) - 10, 0), -1):
        cells = table.cells.iloc[row]
        remark = (cells != "").sum() == 1 and not (
            cells["time"][:1].isdecimal() or looks_like_time(cells["time"])
        )
        # A spreadsheet's row of sums adds up the ids too.
        sensor = cells.get("sensor", "")
        is_sum = not sensor or (sensor.isdecimal() and (table.cells["sensor"] == sensor).sum() == 1)
        if not (extra[row] or remark or (not has_digit(cells["time"]) and is_sum)):
            break
        extra[row] = True
    if extra.any():
        note(f"Dropped {many(extra.sum(), 'row')} of {table.name}: totals, units or remarks")
    return table.without(extra), table.without(~extra)


def _is_total(text: str) -> bool:
    if text[:1].isdecimal():
        return False
    return bool(_TOTAL.fullmatch(text)) or words.plain(text) in words.folded(words.TOTAL)


def _has_days(table: Table, seconds: np.ndarray) -> bool:
    if "hour" in table or not all(map(lacks_clock, table.distinct("time")[1])):
        return False
    dates = np.unique(seconds)
    # Many rows for one counter and date are hours, whose column has not been recognised.
    keys = [name for name in ("time", "sensor", "direction", "class") if name in table]
    is_once = table.cells.groupby(keys, observed=True).size().median() < _MOST_ROWS_A_DAY
    return bool(is_once) and (len(dates) == 1 or are_days(dates))


def _require_hours(table: Table, options: ReadOptions) -> None:
    header = table.headers.get("hour", table.headers["time"])
    if options.time_marks == "start" and words.mentions(header, _END_WORDS):
        note(f"Took {header!r} for each count's start; if it is the end, set data.time_marks=end")
    texts = table.distinct("time")[1]
    if "hour" in table or not all(map(lacks_clock, texts)):
        return
    if len(texts) == 1:
        note(f"{table.name} has a date and no time of day: read as the hour from midnight")
        return
    raise NoTableError(
        f"{table.name} has dates and no time of day, so its counts are daily or coarser; "
        f"{NEEDS_HOURS}, or name the column of hours with data.columns.hour"
    )
