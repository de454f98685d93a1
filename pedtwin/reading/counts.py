"""Reads counts from any number of tables, and makes one reading of each counter and hour."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import collect_notes, note
from pedtwin._core.options import parse
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account, clocks, marks, running
from pedtwin.reading.extras import Extras
from pedtwin.reading.files import read_tables
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.names import Directory
from pedtwin.reading.options import Duplicates, ReadOptions, TimeMarks
from pedtwin.reading.parts import join_directions
from pedtwin.reading.remedies import ChoiceError, with_tried_remedies
from pedtwin.reading.repeats import values_of, without_repeats
from pedtwin.reading.roles import DIRECTIONS, ESTIMATED, channels_among
from pedtwin.reading.steps import check_times, summed_by_hour, without_coarse
from pedtwin.reading.successors import mention_successors
from pedtwin.reading.totals import IS_DAILY, mark_totals, prefer_hours, spread_over_hours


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
    sheets: Sequence[str] = (),
    rows: Sequence[str] = (),
    measured: Sequence[str] = (),
    file_timezone: str | None = None,
) -> pd.DataFrame:
    """Read a file or folder of counts, long or wide. `docs/data.md` gives formats and options.

    Args:
        timezone: IANA name of the wall clock, for times that carry no offset.
        sensors: A location table. With it, counters that go by name get their ids.

    Returns:
        `time` (UTC, the start of the hour), `sensor` (str) and `count` (int), sorted by time and
        sensor; and `direction_1` and `direction_2` if the file has them. If its publisher marks
        any count as not measured, `estimated` (bool) says which. A missing count has no row.
        `attrs["account"]` has the sums of the counts that were `read` and `kept`, and of those
        `left_out` for each reason.
    """
    given = {name: value for name, value in locals().items() if name in ReadOptions.model_fields}
    options = parse(ReadOptions, given | {"columns": dict(columns or {})})
    locations = read_sensors(Path(sensors), options) if sensors else None
    with account.keep_account() as ledger:
        records = read_records(Path(path), timezone, options, locations).dropna(subset="count")
    if ESTIMATED in records and not records[ESTIMATED].any():
        del records[ESTIMATED]
    ids = records["sensor"].cat
    records["sensor"] = ids.categories.astype("str")[ids.codes.to_numpy()]  # faster than `astype`
    kinds = {"count": "int64"} | {name: "Int64" for name in DIRECTIONS if name in records}
    records = records.astype(kinds).reset_index(drop=True)
    records.attrs["account"] = {
        "read": ledger.read,
        "kept": ledger.kept,
        "left_out": ledger.left_out,
    }
    return records


def read_records(
    path: Path,
    timezone: str,
    options: ReadOptions,
    locations: pd.DataFrame | None,
    *,
    channels: bool = False,
    days: bool = False,
    extras: Extras | None = None,
) -> pd.DataFrame:
    """As `read_counts`, but a row that says "missing" stays, as NaN: it must not become a zero.

    Args:
        days: Take daily totals too. Each is spread evenly over its day, and marked `IS_DAILY`.
    """

    def read(options: ReadOptions) -> pd.DataFrame:
        with account.keep_account():
            rows = read_rows(
                path, timezone, options, locations, channels=channels, days=days, extras=extras
            )
            return _by_hour(rows, path, timezone, options)

    try:
        return read(options)
    except ChoiceError as error:
        raise DataError(with_tried_remedies(error, options, read)) from None


def _by_hour(rows: pd.DataFrame, path: Path, timezone: str, options: ReadOptions) -> pd.DataFrame:
    """Make one reading of each counter and hour, and check that the account balances."""
    ledger = account.current()
    if rows.empty:
        for name, chosen in ("classes", options.classes), ("rows", options.rows):
            if chosen:
                raise DataError(f"{path} has no counts of {listed(chosen)}; correct data.{name}")
        raise DataError(f"{path} has a header but no counts; check the export")
    if rows["count"].isna().all():
        why = f", after leaving out {list(ledger.left_out)[-1]}" if ledger.left_out else ""
        raise DataError(f"{path} has only missing counts{why}; check the export")
    check_times(rows, timezone)
    rows, totals = _split_daily(rows)
    if len(rows):
        rows = without_repeats(rows, options.duplicates)
        rows = summed_by_hour(rows, timezone, options)
        clocks.warn_of_wrong_clock(rows, timezone)
    if len(totals):
        totals = without_repeats(totals, options.duplicates)
        rows, totals = prefer_hours(rows, totals, timezone)
    if len(rows):
        rows = clocks.on_standard_hours(rows, timezone)
    ledger.kept = account.total(rows["count"]) + account.total(totals["count"])
    if ledger.unexplained:
        note(f"{ledger.unexplained:,} of the counts read are not accounted for: please report this")
    values = values_of(rows)
    rows = _as_records(rows, values)
    if len(totals):
        spread = spread_over_hours(_as_records(totals, values), values, timezone)
        rows = pd.concat([rows.assign(**{IS_DAILY: False}), spread]).sort_values(["time", "sensor"])
    if ESTIMATED in rows:
        rows[ESTIMATED] = (rows[ESTIMATED] > 0) & rows["count"].notna()
        marks.mention_estimates(rows)
    return rows.reset_index(drop=True)


def _as_records(rows: pd.DataFrame, values: list[str]) -> pd.DataFrame:
    times = pd.to_datetime(rows["time"], unit="s", utc=True)
    return rows[["time", "sensor", *values]].assign(time=times)


def _split_daily(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of an hour or less, and the daily totals."""
    if IS_DAILY in rows:
        is_daily, rows = rows[IS_DAILY].to_numpy(), rows.drop(columns=IS_DAILY)
        if is_daily.any():
            return rows[~is_daily], rows[is_daily]
    return rows, rows[:0].copy()


def read_rows(
    path: Path,
    timezone: str,
    options: ReadOptions,
    locations: pd.DataFrame | None,
    latest: running.Latest | None = None,
    *,
    channels: bool = False,
    days: bool = False,
    extras: Extras | None = None,
) -> pd.DataFrame:
    """Return the counts of all tables at their own step. Rows may still repeat a time.

    The columns are `time` (seconds since 1970 UTC), `sensor`, `count`, any `DIRECTIONS` and
    `ESTIMATED`, and the `file` and `line` of each row.

    Args:
        latest: Carries running totals from one call to the next.
        channels: Also keep the parts of counters that have more than two.
        days: Keep daily totals, at their day's noon. If there are any, `IS_DAILY` marks them.
        extras: Gets what the tables hold beside their counts.
    """
    clock.zone(timezone)
    is_known = Directory(locations).knows
    days = days and not options.running_totals

    def with_directions_joined(rows: pd.DataFrame) -> pd.DataFrame:
        if "direction" in rows:
            rows = join_directions(rows, options) if len(rows) else rows.drop(columns="direction")
        return rows if channels else rows.drop(columns=channels_among(rows))

    with collect_notes() as notes:
        rows, names = read_tables(path, timezone, options, locations, days, extras or Extras())
        if len(rows):
            rows = clocks.without_resets(rows)
        rows, totals = map(with_directions_joined, _split_daily(rows))
        if days and len(rows):
            rows, further_totals = _split_daily(mark_totals(rows, timezone))
            totals = pd.concat([totals, further_totals], ignore_index=True)
        if len(rows):
            rows = without_coarse(rows, timezone, options)
            if options.running_totals:
                rows = without_repeats(rows, options.duplicates)
                rows = running.differenced(rows, timezone, {} if latest is None else latest)
            elif options.running_totals is None:
                running.refuse_running(rows, is_known)
            mention_successors(rows, names, locations)
        if len(totals):
            if options.running_totals is None:
                running.refuse_running(totals, is_known)
            parts = rows.assign(**{IS_DAILY: False}), totals.assign(**{IS_DAILY: True})
            rows = pd.concat(parts, ignore_index=True)
    for line in dict.fromkeys(notes):  # the files of a folder often say the same
        note(line)
    return rows
