"""Readers for the tables beside the counts: counter positions, weather and events."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import positions, words
from pedtwin.reading.cells import sensor_ids
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.roles import DIRECTIONS, Key
from pedtwin.reading.sheets import Sheet
from pedtwin.reading.site_log import EVENT, read_site_log
from pedtwin.reading.tables import (
    NoTableError,
    Preview,
    locate,
    no_column,
    only_table,
    read_table,
    table_in,
)
from pedtwin.reading.times import parse_times

_SENSOR_COLUMNS = {
    "id": (*words.SENSOR_ID, "id", *words.OTHER_ID),
    "name": (
        *("sensor_description", "description", "name", "sensor_name", "counter_name", "site"),
        *("location_name", *words.OTHER_NAME, "bezeichnung", "nom", "nombre"),
    ),
    "code": ("sensor_name", "name", "code"),
    "latitude": positions.LATITUDE,
    "longitude": positions.LONGITUDE,
    "point": (),
    "note": ("note", "notes"),
    **{name: (name,) for name in DIRECTIONS},
}
WEATHER_RANGES = {"temperature": (-90, 60), "precipitation": (0, 500)}
_WEATHER_COLUMNS = {
    "time": words.TIME,
    "hour": ("hour", "time"),
    "temperature": ("temperature", "temperature_2m"),
    "precipitation": ("precipitation", "rain"),
}


def read_sensors(path: Path | Sheet, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a location table: a row for each known position or name of a counter.

    Returns:
        `sensor`, `latitude` and `longitude`; and as text that may be empty `name`, `code`, `note`
        and the compass labels `direction_1` and `direction_2`.
    """
    options = options or ReadOptions()
    columns = {name: options.header_of(name, usual) for name, usual in _SENSOR_COLUMNS.items()}
    columns |= {name: (name,) for name in DIRECTIONS}  # the options of those names are for counts
    recognise, page = partial(_recognise_sensors, columns), options.code_page
    table = (
        table_in(path, recognise, page)
        if isinstance(path, Sheet)
        else only_table(path, recognise, page)
    )
    if "id" not in table and "name" not in table:
        raise DataError(
            f"{table.name} has no id or name column; head one sensor, or set data.columns.id"
        )
    placing = table.among("latitude", "longitude", "point")
    label = "id" if "id" in table else "name"
    placed = np.logical_or.reduce([table.where(name, bool) for name in placing])
    # A row of units has no id and no number, and a row of totals is no place.
    is_units = ~table.where(label, bool) & ~table.where(placing[0], words.has_digit)
    is_total = table.where(label, lambda text: words.is_one_of(text, words.TOTAL))
    table = table.without(~placed | is_units | is_total)
    ids = sensor_ids(table, label)
    sensors = pd.DataFrame({"sensor": ids.astype(str)})
    for column in ("name", "code", "note", *DIRECTIONS):
        sensors[column] = table.cells[column].astype(str).to_numpy() if column in table else ""
    sensors["latitude"], sensors["longitude"] = positions.positions_in(table, options)
    return sensors.dropna().reset_index(drop=True)


def _recognise_sensors(
    columns: dict[str, tuple[str, ...]], preview: Preview
) -> tuple[int, dict[Key, int]]:
    found = [locate(row, columns) for row in preview.rows]
    axes = {"latitude", "longitude"}
    row = max(range(len(found)), key=lambda i: (found[i].keys() >= axes, len(found[i])))
    places = found[row]
    if columns["point"] and "point" not in places:
        raise DataError(f"has no column {columns['point'][0]!r}; correct data.columns.point")
    if "point" not in places and not places.keys() >= axes:
        for place, cells in enumerate(preview.columns(row)):
            if 2 * sum(map(positions.is_point, cells)) > sum(map(bool, cells)):
                places.setdefault("point", place)
    if "point" in places:
        return row, {name: place for name, place in places.items() if str(name) not in axes}
    for name in sorted(axes - places.keys()):
        remedy = (
            f"or name it with data.columns.{name}, or a column of points with data.columns.point"
        )
        raise NoTableError(f"{no_column(name, columns[name])}; {remedy}")
    return row, places


def read_weather(path: Path) -> pd.DataFrame:
    """Read `temperature` (°C) and `precipitation` (mm in the hour up to the time), by UTC time.

    Times with no offset are taken as UTC, which is how weather archives publish them.
    """
    table = read_table(path, _WEATHER_COLUMNS, required=("time", "temperature", "precipitation"))
    times, has_offset = parse_times(table, "time")
    if not has_offset:
        note(f"The times in {path.name} have no offset: read as UTC")
    weather = pd.DataFrame(index=times.tz_localize("UTC"))
    for column, (low, high) in WEATHER_RANGES.items():
        weather[column] = values = table.numbers(column)
        if (outside := (values < low) | (values > high)).any():
            why = f"is not between {low} and {high}; use °C and mm, and leave gaps empty"
            table.reject(column, outside, why)
    return weather.groupby(level=0).mean()


def read_events(path: Path, timezone: str) -> pd.DataFrame:
    """Read the `start` and `end` of the events in a site log, in UTC."""
    entries = read_site_log(path, timezone, only_known_kinds=False)
    return entries.loc[entries["kind"] == EVENT, ["start", "end"]].reset_index(drop=True)
