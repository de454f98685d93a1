"""Reads the weather, from a table of its own or from columns beside the counts."""

from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin.reading import words
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table, read_table
from pedtwin.reading.times import parse_times

WEATHER_RANGES = {"temperature": (-90, 60), "precipitation": (0, 500)}
_WEATHER_COLUMNS = {
    "time": words.TIME,
    "hour": ("hour", "time"),
    "temperature": ("temperature", "temperature_2m"),
    "precipitation": ("precipitation", "rain"),
}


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


def weather_column(table: Table, role: str, times: pd.DatetimeIndex, hours: int) -> pd.DataFrame:
    """Return the temperature or the precipitation in a table of counts, as `read_weather` would.

    Args:
        times: [R] when each row begins, in UTC.
        hours: How many hours a row covers.
    """
    means = pd.Series(_in_metric_units(table, role), times).groupby(level=0).mean()
    if role == Role.PRECIPITATION:  # which is stamped with the end of its hour
        means = means.set_axis(means.index + clock.HOUR) / hours
    delays = pd.to_timedelta(range(hours), unit="h")
    hourly = pd.concat(means.set_axis(means.index + delay) for delay in delays)
    return hourly.dropna().to_frame(str(role))


def _in_metric_units(table: Table, role: str) -> np.ndarray:
    values, header = table.numbers(role), table.headers[role]
    if words.mentions(header, ("f", "fahrenheit")):
        values = (values - 32) / 1.8
    if words.mentions(header, ("in", "inch", "inches")) and not words.mentions(header, ("mm", "c")):
        values = values * 25.4
    low, high = WEATHER_RANGES[role]
    outside = (values < low) | (values > high)
    if outside.mean() > 0.01:
        note(f"Left out {header!r}: it is no weather in °C or mm")
        return np.full(len(values), np.nan)
    return np.where(outside, np.nan, values)
