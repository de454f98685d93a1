"""Readers for the tables beside the counts: counter positions, weather and events."""

from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data import clock
from pedtwin.data.reading.layouts import DIRECTIONS, SENSOR_ID, TIME, sensor_ids
from pedtwin.data.reading.options import ReadOptions
from pedtwin.data.reading.tables import read_table
from pedtwin.data.reading.times import parse_times
from pedtwin.errors import DataError

_SENSOR_COLUMNS = {
    "id": (*SENSOR_ID, "id"),
    "name": ("sensor_description", "description", "name", "sensor_name", "counter_name", "site"),
    "code": ("sensor_name", "name", "code"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "lng", "long"),
    "note": ("note", "notes"),
    **{name: (name,) for name in DIRECTIONS},
}
_WEATHER_COLUMNS = {
    "time": TIME,
    "hour": ("hour", "time"),
    "temperature": ("temperature", "temperature_2m"),
    "precipitation": ("precipitation", "rain"),
}


def read_sensors(path: Path, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a location table: a row for each known position or name of a counter.

    Returns:
        `sensor`, `latitude` and `longitude`; and as text that may be empty `name`, `code`, `note`
        and the compass labels `direction_1` and `direction_2`.
    """
    options = options or ReadOptions()
    columns = {name: options.header_of(name, usual) for name, usual in _SENSOR_COLUMNS.items()}
    columns |= {name: (name,) for name in DIRECTIONS}  # the options of those names are for counts
    table = read_table(path, columns, ("latitude", "longitude"), options.code_page)
    if "id" not in table and "name" not in table:
        raise DataError(
            f"{table.name} has no id or name column; head one sensor, or set data.columns.id"
        )
    table = table.without(table.where("latitude", "".__eq__) & table.where("longitude", "".__eq__))
    ids = sensor_ids(table, "id" if "id" in table else "name")
    sensors = pd.DataFrame({"sensor": ids.astype(str)})
    for column in ("name", "code", "note", *DIRECTIONS):
        sensors[column] = table.cells[column].astype(str).to_numpy() if column in table else ""
    headers = ["latitude", "longitude"][:: -1 if options.swap_coordinates else 1]
    for column, header, limit in zip(("latitude", "longitude"), headers, (90, 180), strict=True):
        sensors[column] = degrees = table.numbers(header)
        if (abs(degrees) > limit).any():
            why = (
                f"is not within ±{limit}°; give degrees and not metres, and if latitude and "
                f"longitude are swapped set data.swap_coordinates={not options.swap_coordinates}"
            )
            table.reject(header, abs(degrees) > limit, why)
    return sensors.dropna().reset_index(drop=True)


def read_weather(path: Path) -> pd.DataFrame:
    """Read `temperature` (°C) and `precipitation` (mm in the hour up to the time), by UTC time.

    Times with no offset are taken as UTC, which is how weather archives publish them.
    """
    table = read_table(path, _WEATHER_COLUMNS, required=("time", "temperature", "precipitation"))
    times, has_offset = parse_times(table, "time")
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
        times, has_offset = parse_times(table, column)
        if column == "end":
            whole_day = table.where(column, lambda text: ":" not in text)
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
