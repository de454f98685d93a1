"""The French national schema for counts of mobility: tables of sites, channels and measures."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.roles import Role
from pedtwin.reading.sheets import table_files
from pedtwin.reading.tables import NoTableError, Spellings, Table, locate, read_table

_MEASURES: Spellings = {
    Role.TIME: ["start_datetime"],
    Role.COUNT: ["count"],
    Role.SENSOR: ["channel_id"],
    Role.DEVICE: ["counter_id"],
}
_CHANNELS: Spellings = {
    "channel": ["channel_id"],
    Role.SENSOR: ["site_id"],
    Role.CLASS: ["mobility_type"],
    Role.DIRECTION: ["provider_direction_code", "direction"],
}
_MEASURE = {"channel_id", "start_datetime", "count"}
_CHANNEL = {"channel_id", "site_id", "temporality"}


class FrenchSchema(Layout):
    """A site is a counter, and its channels are its directions. `counter_id` is only the device."""

    def recognises(self, source: Source) -> bool:
        return any(_header_row(source, needed) is not None for needed in (_MEASURE, _CHANNEL))

    def read(self, source: Source) -> pd.DataFrame | Table:
        if (row := _header_row(source, _MEASURE)) is None:
            return pd.DataFrame()  # the channels are read with the measures
        places = locate(source.rows[row], _MEASURES)
        # The schema allows decimals, and writes them with a point.
        table = replace(source.table(row, places), typed=True)
        channels = _channels(source)
        sites = channels.pop(Role.SENSOR, {})
        if unknown := [name for name in table.texts(Role.SENSOR) if name not in sites]:
            note(f"No table of channels gives the site of {listed(unknown)}: each is a counter")
        for role, known in channels.items():
            table = table.derived(role, lambda name, known=known: known.get(name, ""), Role.SENSOR)
        table = replace(table, headers={**table.headers, Role.CLASS: "mobility_type"})
        return table.derived(Role.SENSOR, lambda name: sites.get(name) or name, Role.SENSOR)


def _header_row(source: Source, needed: set[str]) -> int | None:
    return next((i for i, row in enumerate(source.rows) if needed <= {*map(str.lower, row)}), None)


def _channels(source: Source) -> dict[str, dict[str, str]]:
    """Return the channels' site, class and direction, from the tables beside the measures."""
    path = source.path
    beside = table_files(path) if path.is_dir() else sorted(path.parent.iterdir())
    tables = []
    for file in [file for file in beside if "channel" in file.name.lower()] or [path]:
        with suppress(NoTableError):
            table = read_table(file, _CHANNELS, ("channel", Role.SENSOR), source.options.code_page)
            tables.append(table.cells.astype(str))
    if not tables:
        return {}
    channels = pd.concat(tables).drop_duplicates("channel", keep="last").fillna("")
    # Two channels of a site may go the same way, as lanes.
    channels[Role.DIRECTION] = channels.get(Role.DIRECTION, "") + " " + channels["channel"]
    return cast(dict[str, dict[str, str]], channels.set_index("channel").to_dict())
