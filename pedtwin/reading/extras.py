"""What an export holds beside its counts: a table of locations, the weather, and devices."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import numbers, words
from pedtwin.reading.cells import sensor_ids
from pedtwin.reading.context import WEATHER_RANGES
from pedtwin.reading.roles import Role
from pedtwin.reading.tables import Table


@dataclass
class Extras:
    """A read adds to it, with a frame for each table that has any.

    Attributes:
        locations: As `read_sensors` gives them.
        weather: As `read_weather` gives it, though either column may be absent.
        devices: For each `sensor` and `device`, the `first` time in seconds since 1970.
    """

    locations: list[pd.DataFrame] = field(default_factory=list)
    weather: list[pd.DataFrame] = field(default_factory=list)
    devices: list[pd.DataFrame] = field(default_factory=list)

    def add(self, table: Table, seconds: np.ndarray, zone: str, is_daily: bool) -> None:
        """Take those of a table whose rows begin at [R] `seconds` on the clock of `zone`."""
        if not table.among(Role.DEVICE, *WEATHER_RANGES):
            return
        codes, distinct = pd.factorize(seconds)
        times = clock.to_utc(pd.DatetimeIndex(distinct.astype("datetime64[s]")), zone)[codes]
        if Role.DEVICE in table:
            rows = table.cells[[Role.DEVICE]].assign(
                sensor=sensor_ids(table, Role.SENSOR), first=clock.seconds(times)
            )
            is_named = table.where(Role.DEVICE, lambda text: text.lower() not in numbers.MISSING)
            firsts = (
                rows[is_named & times.notna()].groupby(["sensor", "device"], observed=True).min()
            )
            self.devices.append(firsts.reset_index().astype({"sensor": str, "device": str}))
        hours = pd.to_timedelta(range(24 if is_daily else 1), unit="h")
        for role in table.among(*WEATHER_RANGES):
            with suppress(DataError):  # no fault of the weather's stops the counts
                means = pd.Series(_in_our_units(table, role), times).groupby(level=0).mean()
                if role == Role.PRECIPITATION:  # which is stamped with the end of its hour
                    means = means.set_axis(means.index + clock.HOUR) / len(hours)
                hourly = pd.concat(means.set_axis(means.index + hour) for hour in hours)
                self.weather.append(hourly.dropna().to_frame(str(role)))


def _in_our_units(table: Table, role: str) -> np.ndarray:
    values, header = table.numbers(role), table.headers[role]
    if words.mentions(header, ("f", "fahrenheit")):
        values = (values - 32) / 1.8
    if words.mentions(header, ("in", "inch", "inches")) and not words.mentions(header, ("mm", "c")):
        values = values * 25.4
    low, high = WEATHER_RANGES[role]
    if ((values < low) | (values > high)).mean() > 0.01:
        note(f"Left out {header!r}: it is no weather in °C or mm")
        return np.full(len(values), np.nan)
    return np.where((values < low) | (values > high), np.nan, values)
