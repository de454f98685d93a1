"""The devices that an export names, and the moments at which a counter got a new one."""

from collections.abc import Iterable

import pandas as pd

from pedtwin.reading.site_log import REPLACED

_SETTING_UP = 86_400  # seconds within which the devices of one installation begin


def joined(tables: Iterable[pd.DataFrame | None]) -> pd.DataFrame | None:
    """Return the `first` time of each `sensor` and `device` in any of `tables`, if there is one."""
    if not (given := [table for table in tables if table is not None and len(table)]):
        return None
    return pd.concat(given).groupby(["sensor", "device"], as_index=False).agg({"first": "min"})


def replacements(devices: pd.DataFrame) -> pd.DataFrame:
    """Return `kind`, `sensor` and `start` of each new device, as a site log would have them."""
    devices = devices.sort_values("first")
    new = devices[devices.groupby("sensor")["first"].diff() > _SETTING_UP]
    starts = pd.to_datetime(new["first"], unit="s", utc=True)
    return pd.DataFrame({"kind": REPLACED, "sensor": new["sensor"], "start": starts})
