"""Reads counts from any number of tables, and makes one reading of each counter and hour."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import collect_notes, note
from pedtwin._core.options import parse
from pedtwin.errors import DataError
from pedtwin.reading import account, layouts, long, running
from pedtwin.reading.context import read_sensors
from pedtwin.reading.layouts import DIRECTIONS, channels_among
from pedtwin.reading.messages import listed
from pedtwin.reading.names import Directory, identify
from pedtwin.reading.options import Duplicates, ReadOptions, TimeMarks, matches
from pedtwin.reading.parts import join_directions
from pedtwin.reading.repeats import values_of, without_repeats
from pedtwin.reading.rows import rows_of
from pedtwin.reading.steps import REGULAR_STEP, check_times, summed_by_hour, without_coarse
from pedtwin.reading.successors import mention_successors
from pedtwin.reading.tables import NoTableError, read_tables
from pedtwin.reading.totals import IS_DAILY, mark_totals, one_step_a_day, spread_over_hours

__all__ = [
    "REGULAR_STEP",
    "check_times",
    "read_counts",
    "read_records",
    "read_rows",
    "without_repeats",
]

MAX_READINGS = 100_000_000


def read_counts(
    path: str | Path,
    timezone: str,
    *,
    sensors: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    code_page: str | None = None,
    time_format: str | None = None,
    day_first: bool | None = None,
    time_marks: TimeMarks = "start",
    duplicates: Duplicates = "error",
    omits_zeros: bool = False,
    keep_columns: Sequence[str] = (),
    skip_columns: Sequence[str] = (),
    keep_sums: bool = False,
    classes: Sequence[str] = (),
    merge: Sequence[Sequence[str]] = (),
    running_totals: bool | None = None,
    language: str | None = None,
    crs: str | None = None,
    swap_coordinates: bool = False,
) -> pd.DataFrame:
    """Read a file or folder of counts, long or wide. `docs/data.md` gives formats and options.

    Args:
        timezone: IANA name of the wall clock, for times that carry no offset.
        sensors: A location table. With it, counters that go by name get their ids.

    Returns:
        `time` (UTC, the start of the hour), `sensor` (str) and `count` (int), sorted by time and
        sensor; and `direction_1` and `direction_2` if the file has them. A missing count has no
        row. `attrs["account"]` has the sums of the counts that were `read` and `kept`, and of those
        `left_out` for each reason.
    """
    given = {name: value for name, value in locals().items() if name in ReadOptions.model_fields}
    options = parse(ReadOptions, given | {"columns": dict(columns or {})})
    locations = read_sensors(Path(sensors), options) if sensors else None
    with account.keep_account() as books:
        records = read_records(Path(path), timezone, options, locations).dropna(subset="count")
    kinds = {"sensor": "str", "count": "int64"} | {d: "Int64" for d in DIRECTIONS if d in records}
    records = records.astype(kinds).reset_index(drop=True)
    records.attrs["account"] = {"read": books.read, "kept": books.kept, "left_out": books.left_out}
    return records


def read_records(
    path: Path,
    timezone: str,
    options: ReadOptions,
    locations: pd.DataFrame | None,
    *,
    channels: bool = False,
    days: bool = False,
) -> pd.DataFrame:
    """As `read_counts`, but a row that says "missing" stays, as NaN: it must not become a zero.

    Args:
        days: Take daily totals too. If there are any, they are spread as `data.daily` says.
    """
    with account.keep_account() as books:
        rows = read_rows(path, timezone, options, locations, channels=channels, days=days)
        if rows.empty and options.classes:
            raise DataError(
                f"{path} has no counts of {listed(options.classes)}; correct data.classes"
            )
        if rows.empty:
            raise DataError(f"{path} has a header but no counts; check the export")
        if rows["count"].isna().all():
            why = "".join(f", after leaving out {reason}" for reason in list(books.left_out)[-1:])
            raise DataError(f"{path} has only missing counts{why}; check the export")
        check_times(rows, timezone)
        rows, totals = _by_step(rows)
        if len(rows):
            rows = without_repeats(rows, options.duplicates)
            rows = summed_by_hour(rows, timezone, options)
        if len(totals):
            totals = without_repeats(totals, options.duplicates)
            rows, totals = one_step_a_day(rows, totals, timezone)
        books.kept = account.total(rows["count"]) + account.total(totals["count"])
    if books.unexplained:
        note(f"{books.unexplained:,} of the counts read are not accounted for: please report this")
    values = values_of(rows)
    rows, totals = (
        each[["time", "sensor", *values]].assign(
            time=pd.to_datetime(each["time"], unit="s", utc=True)
        )
        for each in (rows, totals)
    )
    if len(totals):
        parts = rows.assign(**{IS_DAILY: False}), spread_over_hours(totals, values, timezone)
        rows = pd.concat(parts).sort_values(["time", "sensor"])
    return rows.reset_index(drop=True)


def _by_step(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of an hour or less, and the daily totals."""
    is_daily = rows[IS_DAILY].to_numpy() if IS_DAILY in rows else np.zeros(0, bool)
    rows = rows.drop(columns=IS_DAILY, errors="ignore")
    return (rows[~is_daily], rows[is_daily]) if is_daily.any() else (rows, rows[:0].copy())


def read_rows(
    path: Path,
    timezone: str,
    options: ReadOptions,
    locations: pd.DataFrame | None,
    latest: running.Latest | None = None,
    *,
    channels: bool = False,
    days: bool = False,
) -> pd.DataFrame:
    """Return the counts of all tables at their own step. Rows may still repeat a time.

    The columns are `time` (seconds since 1970 UTC), `sensor`, `count`, any `DIRECTIONS`, and the
    `file` and `line` of each row.

    Args:
        latest: Carries running totals from one call to the next.
        channels: Also keep the parts of counters that have more than two.
        days: Keep daily totals, at their day's noon. If there are any, `IS_DAILY` marks them.
    """
    clock.zone(timezone)
    known = Directory(locations).knows
    days &= not options.running_totals

    def joined(rows: pd.DataFrame) -> pd.DataFrame:
        if "direction" in rows:
            rows = join_directions(rows, options) if len(rows) else rows.drop(columns="direction")
        return rows if channels else rows.drop(columns=channels_among(rows))

    with collect_notes() as notes:
        rows, names = _gather(path, timezone, options, locations, days)
        rows, totals = map(joined, _by_step(rows))
        if days and len(rows):
            rows, timed = _by_step(mark_totals(rows, timezone))
            totals = pd.concat([totals, timed], ignore_index=True)
        if len(rows):
            rows = without_coarse(rows, timezone, options)
            if options.running_totals:
                rows = without_repeats(rows, options.duplicates)
                rows = running.differenced(rows, timezone, {} if latest is None else latest)
            elif options.running_totals is None:
                running.refuse_running(rows, known)
            mention_successors(rows, names, locations)
        if len(totals):
            if options.running_totals is None:
                running.refuse_running(totals, known)
            parts = rows.assign(**{IS_DAILY: False}), totals.assign(**{IS_DAILY: True})
            rows = pd.concat(parts, ignore_index=True)
    for line in dict.fromkeys(notes):  # the files of a folder often say the same
        note(line)
    return rows


def _gather(
    path: Path, timezone: str, options: ReadOptions, locations: pd.DataFrame | None, days: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the rows of all tables with their `file` and counter id, and the counters' names."""
    parts: dict[str, pd.DataFrame] = {}
    directory, labels, headers = Directory(locations), dict[str, str](), set[str]()
    skipped = []
    for table in read_tables(path, layouts.recogniser(options), options.code_page):
        known = directory.knows_among(table.headers.values())
        try:
            rows = rows_of(table, timezone, options, known, days)
        except NoTableError as error:
            skipped.append(error)
            continue
        if len(rows):
            parts[table.name] = rows
            labels |= long.names_in(table)
            headers.update(
                table.headers.values() if "sensor" not in table else options.skip_columns
            )
        if sum(map(len, parts.values())) > MAX_READINGS:
            raise DataError(f"{path} has over {MAX_READINGS:,} readings; give fewer years")
    if skipped and not parts:
        raise skipped[0]
    for reason in skipped:
        note(f"Skipped a file: {str(reason).partition(';')[0]}")
    if not parts:
        return pd.DataFrame(), {}

    tables = [set(rows["sensor"].cat.categories) for rows in parts.values()]
    names = sorted(set().union(*tables))
    id_of = dict(zip(names, identify(names, locations, tables, options.merge), strict=True))
    merged = [name for group in options.merge for name in group[:-1]]
    for name, given in ("skip_columns", options.skip_columns), ("merge", merged):
        seen = (
            headers if name != "merge" else [*names, *identify(names, locations)] if merged else []
        )
        if idle := [one for one in given if not any(matches(text, [one]) for text in seen)]:
            note(f"Nothing in {path.name} is called {listed(idle)}, which data.{name} names")
    ids = pd.Index(sorted(set(id_of.values())))
    directed = [rows["direction"].cat.categories for rows in parts.values() if "direction" in rows]
    directions = pd.Index(sorted({""}.union(*directed)))
    for number, rows in enumerate(parts.values()):
        places = ids.get_indexer(rows["sensor"].cat.categories.map(id_of)).astype(np.int32)
        rows["sensor"] = pd.Categorical.from_codes(places[rows["sensor"].cat.codes], ids)
        rows["file"] = pd.Categorical.from_codes(np.full(len(rows), number), pd.Index(list(parts)))
        if "direction" in rows:
            rows["direction"] = rows["direction"].cat.set_categories(directions)
        elif directed:
            rows["direction"] = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), directions)
    return pd.concat(parts.values(), ignore_index=True), labels
