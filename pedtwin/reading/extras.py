"""What an export holds beside its counts: a table of locations, the weather, and devices."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.errors import DataError
from pedtwin.reading import numbers
from pedtwin.reading.cells import sensor_ids
from pedtwin.reading.roles import Role
from pedtwin.reading.site_log import REPLACED
from pedtwin.reading.tables import Table
from pedtwin.reading.weather import WEATHER_RANGES, weather_column

_SETUP_SECONDS = 86_400  # within which the devices of one installation begin


@dataclass
class Extras:
    """Lists that a read fills, with a frame for each table that holds such a thing.

    Attributes:
        locations: As `read_sensors` gives them.
        weather: As `read_weather` gives it, though either column may be absent.
        devices: For each `sensor` and `device`, the `first` time in seconds since 1970.
    """

    locations: list[pd.DataFrame] = field(default_factory=list)
    weather: list[pd.DataFrame] = field(default_factory=list)
    devices: list[pd.DataFrame] = field(default_factory=list)

    def add(self, table: Table, seconds: np.ndarray, zone: str, is_daily: bool) -> None:
        """Add a table's devices and weather. Its rows begin at [R] `seconds`, local to `zone`."""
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
        for role in table.among(*WEATHER_RANGES):
            with suppress(DataError):  # an error in the weather must not stop the counts
                self.weather.append(weather_column(table, role, times, 24 if is_daily else 1))


def joined_devices(tables: Iterable[pd.DataFrame | None]) -> pd.DataFrame | None:
    """Return the `first` time of each `sensor` and `device` in any of `tables`, if there is one."""
    if not (given := [table for table in tables if table is not None and len(table)]):
        return None
    return pd.concat(given).groupby(["sensor", "device"], as_index=False).agg({"first": "min"})


def replacements(devices: pd.DataFrame) -> pd.DataFrame:
    """Return `kind`, `sensor` and `start` of each new device, as a site log would have them."""
    devices = devices.sort_values("first")
    new = devices[devices.groupby("sensor")["first"].diff() > _SETUP_SECONDS]
    starts = pd.to_datetime(new["first"], unit="s", utc=True)
    return pd.DataFrame({"kind": REPLACED, "sensor": new["sensor"], "start": starts})
