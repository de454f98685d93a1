"""Reads counts from any number of tables, and makes one reading of each counter and hour."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.options import parse
from pedtwin.data import clock
from pedtwin.data.reading import layouts
from pedtwin.data.reading.context import read_sensors
from pedtwin.data.reading.layouts import DIRECTIONS
from pedtwin.data.reading.names import identify
from pedtwin.data.reading.options import Duplicates, ReadOptions
from pedtwin.data.reading.tables import read_tables
from pedtwin.errors import DataError

# A longer span is a mistyped year, and would fill memory with empty hours.
MAX_SPAN_YEARS = 40
MAX_READINGS = 100_000_000
_LONE_GAP_DAYS = 300
_STRAY_SHARE = 0.1
_CELL = ["time", "sensor"]
# Feeds that are finer than this leave out the minutes in which nobody passes.
REGULAR_STEP = 300


def read_counts(
    path: str | Path,
    timezone: str,
    *,
    sensors: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    code_page: str | None = None,
    time_format: str | None = None,
    day_first: bool | None = None,
    time_marks: Literal["start", "end"] = "start",
    duplicates: Duplicates = "error",
    omits_zeros: bool = False,
) -> pd.DataFrame:
    """Read a file or folder of counts, long or wide. `docs/data.md` gives formats and options.

    Args:
        timezone: IANA name of the wall clock, for times that carry no offset.
        sensors: A location table. With it, counters that go by name get their ids.

    Returns:
        `time` (UTC, the start of the hour), `sensor` (str) and `count` (int), sorted by time and
        sensor; and `direction_1` and `direction_2` if the file has them. A missing count has no
        row.
    """
    given = {
        "columns": dict(columns or {}),
        "code_page": code_page,
        "time_format": time_format,
        "day_first": day_first,
        "time_marks": time_marks,
        "duplicates": duplicates,
        "omits_zeros": omits_zeros,
    }
    options = parse(ReadOptions, given)
    locations = read_sensors(Path(sensors), options) if sensors else None
    records = read_records(Path(path), timezone, options, locations).dropna(subset="count")
    kinds = {"sensor": "str", "count": "int64"} | {d: "Int64" for d in DIRECTIONS if d in records}
    return records.astype(kinds).reset_index(drop=True)


def read_records(
    path: Path, timezone: str, options: ReadOptions, locations: pd.DataFrame | None
) -> pd.DataFrame:
    """As `read_counts`, but a row that says "missing" stays, as NaN: it must not become a zero."""
    rows = read_rows(path, timezone, options, locations)
    if rows.empty:
        raise DataError(f"{path} has a header but no counts; check the export")
    if rows["count"].isna().all():
        raise DataError(f"{path} has only missing counts; check the export")
    check_times(rows, timezone)
    hours = _summed_by_hour(without_repeats(rows, options.duplicates), timezone, options)
    hours["time"] = pd.to_datetime(hours["time"], unit="s", utc=True)
    return hours[["time", "sensor", *_values(hours)]].reset_index(drop=True)


def read_rows(
    path: Path, timezone: str, options: ReadOptions, locations: pd.DataFrame | None
) -> pd.DataFrame:
    """Return the rows of `layouts.rows_of` from all tables, with their `file` and counter id."""
    clock.zone(timezone)
    parts: dict[str, pd.DataFrame] = {}
    for table in read_tables(path, layouts.recogniser(options), options.code_page):
        if len(rows := layouts.rows_of(table, timezone, options)):
            parts[table.name] = rows
        if sum(map(len, parts.values())) > MAX_READINGS:
            raise DataError(f"{path} has over {MAX_READINGS:,} readings; give fewer years")
    if not parts:
        return pd.DataFrame()
    names = sorted({name for rows in parts.values() for name in rows["sensor"].cat.categories})
    id_of = dict(zip(names, identify(names, locations), strict=True))
    ids = pd.Index(sorted(set(id_of.values())))
    for number, rows in enumerate(parts.values()):
        places = ids.get_indexer(rows["sensor"].cat.categories.map(id_of)).astype(np.int32)
        rows["sensor"] = pd.Categorical.from_codes(places[rows["sensor"].cat.codes], ids)
        rows["file"] = pd.Categorical.from_codes(np.full(len(rows), number), pd.Index(list(parts)))
    return pd.concat(parts.values(), ignore_index=True)


def without_repeats(rows: pd.DataFrame, remedy: Duplicates) -> pd.DataFrame:
    """Return one row for each time and counter, in that order."""
    cells = rows["time"].to_numpy() * len(rows["sensor"].cat.categories)
    cells += rows["sensor"].cat.codes.to_numpy()
    order = cells.argsort(kind="stable")
    rows, again = rows.iloc[order], np.diff(cells[order], prepend=cells.min() - 1) == 0
    if not again.any():
        return rows

    cell, values = _CELL, _values(rows)
    distinct = _distinct(rows[again | np.roll(again, -1)])
    conflicts = conflicts_in(distinct)
    surplus = len(conflicts) - len(conflicts.drop_duplicates(cell))
    if again.sum() > surplus:
        note(f"Dropped {again.sum() - surplus:,} rows: copies of other rows")
    if surplus and remedy == "error":
        one, other = conflicts.iloc[0], conflicts.iloc[1]
        places = f"{_place(one)} and {_place(other)}"
        if one["file"] == other["file"]:
            places = f"{one['file']}, lines {one['line']} and {other['line']}"
        raise DataError(
            f"{places}: counter {one['sensor']!r} has two different counts for one time "
            f"({surplus:,} such rows in all); correct them, or set data.duplicates to sum, max, "
            "first, last or missing"
        )
    if surplus:
        note(f"Settled {surplus:,} conflicting rows by data.duplicates={remedy}")

    if remedy == "max":
        distinct = distinct.sort_values("count", kind="stable")
    settled = distinct.drop_duplicates(cell, keep="first" if remedy == "first" else "last")
    settled = settled.set_index(cell)
    groups = distinct.groupby(cell, observed=True)[values]
    if remedy == "sum":
        settled = groups.sum(skipna=False)
    elif remedy == "missing":
        settled = groups.first()[groups.size() == 1]
    kept = rows[~again].copy()
    affected = np.roll(again, -1)[~again]
    found = settled.reindex(pd.MultiIndex.from_frame(kept.loc[affected, cell]))
    kept.loc[affected, values] = found[values].to_numpy(np.float32)
    return kept


def conflicts_in(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that give a counter different counts for one time."""
    distinct = _distinct(rows[rows.duplicated(_CELL, keep=False)])
    return distinct[distinct.duplicated(_CELL, keep=False)]


def _distinct(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.dropna(subset="count").drop_duplicates([*_CELL, *_values(rows)])


def _values(rows: pd.DataFrame) -> list[str]:
    return ["count", *(name for name in DIRECTIONS if name in rows)]


def _place(row: pd.Series) -> str:
    return f"{row['file']}, line {row['line']}"


def _refuse(rows: pd.DataFrame, bad: "pd.Series[bool] | np.ndarray", why: str) -> DataError:
    row = rows.iloc[int(np.argmax(bad))]
    time = np.datetime64(int(row["time"]), "s")
    return DataError(f"{_place(row)}: the time {time} UTC {why}")


def check_times(rows: pd.DataFrame, timezone: str) -> None:
    """Refuse a time that lies far from the others, or alone between the hours."""
    times = np.sort(rows["time"].unique())
    if times[-1] - times[0] > MAX_SPAN_YEARS * 365 * 86_400:
        furthest = times[np.abs(times - np.median(rows["time"])).argmax()]
        why = f"makes the counts span over {MAX_SPAN_YEARS} years; correct its year"
        raise _refuse(rows, rows["time"] == furthest, why)
    ends: Sequence[np.ndarray] = (times, times[::-1]) if len(times) > 24 else ()
    for end in ends:
        if abs(end[1] - end[0]) > _LONE_GAP_DAYS * 86_400:
            why = f"lies over {_LONE_GAP_DAYS} days from all others; correct its year, or remove it"
            raise _refuse(rows, rows["time"] == end[0], why)
    between = clock.past_the_hour(rows["time"].to_numpy(), timezone) > 0
    if 0 < between.mean() < _STRAY_SHARE:
        sensor = rows["sensor"].cat.codes.to_numpy()
        share = np.bincount(sensor, between) / np.bincount(sensor).clip(min=1)
        if (stray := between & (share[sensor] < _STRAY_SHARE)).any():
            raise _refuse(rows, stray, "is not on the hour, unlike the others; correct it")


def _summed_by_hour(rows: pd.DataFrame, timezone: str, options: ReadOptions) -> pd.DataFrame:
    """Hourly rows stay as they are. Finer ones are added up within each local hour."""
    past = clock.past_the_hour(rows["time"].to_numpy(), timezone)
    if not past.any() or not (rows["time"] % 3600).any():
        return rows
    finer_sensors = rows.loc[past > 0, "sensor"].unique()
    rows = rows.assign(time=rows["time"] - past)
    groups = rows.groupby(["time", "sensor"], observed=True)[_values(rows)]
    hours, parts = groups.sum(skipna=False), groups.size()
    note(f"Added up {len(rows):,} rows into {len(hours):,} counter-hours")
    step = int(np.gcd.reduce(np.unique(past) - past.min(), initial=3600))
    if step >= REGULAR_STEP and not options.omits_zeros:
        finer = hours.index.get_level_values("sensor").isin(finer_sensors)
        if (partial := finer & (parts < 3600 // step)).any():
            hours.loc[partial] = np.nan
            note(
                f"Masked {partial.sum():,} counter-hours that lack a {step // 60}-minute row; "
                "set data.omits_zeros=true if absent rows are zeros"
            )
    return hours.reset_index()
