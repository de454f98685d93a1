"""Readers for a city's tables: counts, counter positions, weather and events."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin.console import note
from pedtwin.data import clock
from pedtwin.data.tables import Table, read_table
from pedtwin.errors import DataError

# A longer span is a mistyped year, and would fill memory with empty hours.
MAX_SPAN_YEARS = 40
# Counts are held as 32-bit floats, which are exact up to here.
MAX_COUNT = 2**24

_TIME = ("date_time", "sensing_datetime", "timestamp", "time", "sensing_date", "date")
_SENSOR = ("sensor", "sensor_id", "location_id", "counter", "counter_id")
_COUNT_COLUMNS = {
    "time": _TIME,
    "hour": ("hour", "hourday"),
    "sensor": _SENSOR,
    "count": ("count", "counts", "hourly_counts", "pedestriancount", "total_of_directions"),
}
_SENSOR_COLUMNS = {
    "sensor": (*_SENSOR, "id"),
    "name": ("sensor_description", "description", "name", "sensor_name"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "note": ("note", "notes"),
}
_WEATHER_COLUMNS = {
    "time": _TIME,
    "temperature": ("temperature", "temperature_2m"),
    "precipitation": ("precipitation", "rain"),
}


def read_counts(path: str | Path, timezone: str, *, time_format: str | None = None) -> pd.DataFrame:
    """Read a long table of hourly counts.

    Args:
        timezone: IANA name of the wall clock, for times that carry no offset.
        time_format: A `strptime` pattern, for times that are not written year first.

    Returns:
        `time` (UTC, the start of the hour), `sensor` (str) and `count` (int), sorted by time and
        sensor. A missing value has no row.
    """
    records = read_records(Path(path), timezone, time_format)
    return records.dropna().astype({"count": "int64"}).reset_index(drop=True)


def read_records(path: Path, timezone: str, time_format: str | None) -> pd.DataFrame:
    """As `read_counts`, but a row that says "missing" stays, as NaN: it must not become a zero."""
    table = read_table(path, _COUNT_COLUMNS, required=("time", "sensor", "count"))
    if table.cells.empty:
        raise DataError(f"{path} has a header but no counts; check the export")
    sensor = _sensor_ids(table)
    count = table.numbers("count", whole=True)
    if (count > MAX_COUNT).any():
        table.reject("count", count > MAX_COUNT, "is no hourly count; correct it or leave it empty")
    records = pd.DataFrame(
        {
            "time": _count_times(table, timezone, time_format),
            "sensor": sensor,
            "count": np.where(count < 0, np.nan, count),
        },
        index=table.cells.index,
    )
    if skipped := int(records["time"].isna().sum()):
        note(f"Dropped {skipped:,} rows: the clocks in {timezone} skip their hour")
    records = records.dropna(subset="time")
    if records["count"].isna().all():
        raise DataError(f"{path} has only missing counts; check the export")
    _check_hourly(table, records["time"])
    return _without_repeats(path, records).sort_values(["time", "sensor"], ignore_index=True)


def read_sensors(path: Path) -> pd.DataFrame:
    """Read `sensor`, `name`, `note`, `latitude` and `longitude`: a row for each known position."""
    table = read_table(path, _SENSOR_COLUMNS, required=("sensor", "latitude", "longitude"))
    sensors = pd.DataFrame({"sensor": _sensor_ids(table)})
    for column in ("name", "note"):
        sensors[column] = table.cells[column].to_numpy() if column in table else ""
    for column, limit in (("latitude", 90), ("longitude", 180)):
        sensors[column] = degrees = table.numbers(column)
        if (abs(degrees) > limit).any():
            why = f"is not within ±{limit}°; are latitude and longitude swapped, or in metres?"
            table.reject(column, abs(degrees) > limit, why)
    return sensors.dropna().reset_index(drop=True)


def read_weather(path: Path) -> pd.DataFrame:
    """Read `temperature` (°C) and `precipitation` (mm in the hour up to the time), by UTC time.

    Times with no offset are taken as UTC, which is how weather archives publish them.
    """
    table = read_table(path, _WEATHER_COLUMNS, required=tuple(_WEATHER_COLUMNS))
    times, has_offset = clock.parse_times(table, "time")
    if not has_offset:
        note(f"The times in {path.name} have no offset: read as UTC")
    weather = pd.DataFrame(index=times.tz_localize("UTC"))
    for column, low, high in (("temperature", -90, 60), ("precipitation", 0, 500)):
        weather[column] = values = table.numbers(column)
        if (outside := (values < low) | (values > high)).any():
            why = f"is not between {low} and {high}; use °C and mm, and leave gaps empty"
            table.reject(column, outside, why)
    return weather.groupby(level=0).mean()


def read_events(path: Path, timezone: str) -> pd.DataFrame:
    """Read the `start` and `end` of events, in UTC. An `end` with no time includes its day."""
    table = read_table(path, {"start": ("start",), "end": ("end",)}, required=("start", "end"))
    events = {}
    for column in ("start", "end"):
        times, has_offset = clock.parse_times(table, column)
        if column == "end":
            whole_day = ~table.cells[column].str.contains(":").to_numpy(bool)
            times = times + pd.to_timedelta(whole_day.astype(int), unit="D")
        events[column] = (
            times.tz_localize("UTC")
            if has_offset
            else times.tz_localize(
                clock.zone(timezone),
                ambiguous=np.full(len(times), column == "start"),
                nonexistent="shift_forward",
            ).tz_convert("UTC")
        )
    if (backwards := events["end"] <= events["start"]).any():
        table.reject("end", backwards, "is not after the start; correct one of them")
    return pd.DataFrame(events)


def _sensor_ids(table: Table) -> np.ndarray:
    ids = table.cells["sensor"]
    if (ids == "").any():
        table.reject("sensor", ids == "", "is empty; name the counter, or remove the row")
    if all(re.fullmatch(r"\d+\.0+", text) for text in ids.unique()):
        # A spreadsheet or data frame has passed whole numbers through floats.
        ids = ids.map(lambda text: text.partition(".")[0])
    return ids.to_numpy()


def _count_times(table: Table, timezone: str, time_format: str | None) -> pd.DatetimeIndex:
    clock.zone(timezone)
    times, has_offset = clock.parse_times(table, "time", time_format)
    if has_offset:
        return times.tz_localize("UTC")
    if "hour" in table and (times == times.normalize()).all():
        hours = table.numbers("hour", whole=True)
        if (outside := ~np.isin(hours, range(24))).any():
            table.reject("hour", outside, "is not an hour from 0 to 23; correct it")
        times = times + pd.to_timedelta(hours.astype(int), unit="h")
    # When the clocks go back, a counter's second row for that hour is its second pass. A mere
    # copy of the first row is not.
    rows = table.cells[["sensor", "count"]].assign(time=times)
    repeat = rows.duplicated(["sensor", "time"]) & ~rows.duplicated()
    return clock.to_utc(times, timezone, repeat.to_numpy())


def _check_hourly(table: Table, times: pd.Series) -> None:
    typical = times.quantile(0.5, interpolation="lower")
    lines = table.cells.index
    if (times.max() - times.min()).days > 365 * MAX_SPAN_YEARS:
        why = f"makes the counts span over {MAX_SPAN_YEARS} years; correct its year"
        table.reject("time", lines == (times - typical).abs().idxmax(), why)
    off_grid = (times - typical) % clock.HOUR != pd.Timedelta(0)
    if off_grid.any():
        why = "is not a whole number of hours from the other rows; sum the counts by hour first"
        table.reject("time", lines == off_grid.idxmax(), why)


def _without_repeats(path: Path, records: pd.DataFrame) -> pd.DataFrame:
    distinct = records.drop_duplicates()
    if len(distinct) < len(records):
        note(f"Dropped {len(records) - len(distinct):,} rows: copies of other rows")
    conflicts = distinct[distinct.duplicated(["time", "sensor"], keep=False)]
    if len(conflicts):
        first, second = conflicts.sort_values(["time", "sensor"], kind="stable").index[:2]
        raise DataError(
            f"{path}, lines {first} and {second}: counter {records['sensor'][first]!r} has two "
            "different counts for one hour; keep one, or add them up"
        )
    return distinct
