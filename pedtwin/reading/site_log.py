"""Reads a site log: what people know of the streets and the devices, with its dates."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.errors import suggest
from pedtwin.reading import words
from pedtwin.reading.cells import sensor_ids
from pedtwin.reading.tables import Table, read_table
from pedtwin.reading.times import bounds_in_utc, parse_times

CLOSURE, EVENT, SCHOOL_HOLIDAYS = "closure", "event", "school_holidays"
REPLACED, MOVED, MANUAL_COUNT = "replaced", "moved", "manual_count"
KINDS = CLOSURE, EVENT, SCHOOL_HOLIDAYS, REPLACED, MOVED, MANUAL_COUNT
COLUMNS = ["kind", "sensor", "start", "end", "count", "note"]

_HEADERS = {name: (name,) for name in COLUMNS} | {"sensor": ("sensor", "counter")}


def read_site_log(path: Path, timezone: str, *, only_known_kinds: bool = True) -> pd.DataFrame:
    """Return the `COLUMNS`, with times in UTC. An `end` with no time includes its day.

    A row with no kind is an event, and one with no counter is about the whole city.

    Args:
        only_known_kinds: If false, other kinds are events too, as in a list of concerts and games.
    """
    table = read_table(path, _HEADERS, required=("start",))
    entries = pd.DataFrame({name: _texts(table, name) for name in ("kind", "sensor", "note")})
    spellings = {words.plain(kind): kind for kind in KINDS} | {"": EVENT}
    known = entries["kind"].map(words.plain).map(spellings)
    if (unknown := known.isna()).any() and not only_known_kinds:
        note(f"Took {many(unknown.sum(), 'row')} of other kinds in {path.name} for events")
        entries["kind"] = EVENT
    entries["kind"] = known.fillna(entries["kind"])
    if (named := (entries["sensor"] != "").to_numpy()).any():
        entries.loc[named, "sensor"] = np.asarray(sensor_ids(table.without(~named), "sensor"), str)
    entries["start"], entries["end"] = (_times(table, name, timezone) for name in ("start", "end"))
    entries["count"] = np.nan
    if "count" in table and (manual := (entries["kind"] == MANUAL_COUNT).to_numpy()).any():
        entries.loc[manual, "count"] = table.without(~manual).numbers("count", whole=True)
    for row, entry in enumerate(entries.to_dict("records")):
        if problem := problem_with(entry):
            column, why = problem
            if column not in table:
                column, why = "start", f"has no {column}; add that column"
            table.reject(column, np.arange(len(table)) == row, why)
    return entries[COLUMNS]


def read_events(path: Path, timezone: str) -> pd.DataFrame:
    """Read the `start` and `end` of the events in a site log, in UTC."""
    entries = read_site_log(path, timezone, only_known_kinds=False)
    return entries.loc[entries["kind"] == EVENT, ["start", "end"]].reset_index(drop=True)


def problem_with(entry: Mapping[Any, Any]) -> tuple[str, str] | None:
    """Return a column of an entry and what is wrong with it, if anything is."""
    kind, has_end = entry["kind"], not pd.isna(entry["end"])
    if kind not in KINDS:
        return "kind", f"is unknown; {suggest(kind, KINDS)}"
    if pd.isna(entry["start"]):
        return "start", "is missing; give a day or a time, such as 2024-01-31T17:00"
    if kind in (REPLACED, MOVED, MANUAL_COUNT) and not entry["sensor"]:
        return "sensor", f"is missing; name the counter of an entry of the kind {kind}"
    if kind in (EVENT, SCHOOL_HOLIDAYS, MANUAL_COUNT) and not has_end:
        return "end", f"is missing; give one for an entry of the kind {kind}"
    if has_end and entry["end"] <= entry["start"]:
        return "end", "is not after the start; correct one of them"
    if kind == MANUAL_COUNT:
        if pd.isna(entry["count"]) or not 0 < entry["count"] < math.inf:
            return "count", "is not above zero; give the number of people who were counted"
        if (entry["end"] - entry["start"]) % clock.HOUR:
            return "end", "is no whole number of hours after the start; count whole hours"
    elif not pd.isna(entry["count"]):
        return "count", f"is only for the kind {MANUAL_COUNT}; leave it out"
    return None


def _texts(table: Table, column: str) -> list[str]:
    return table.cells[column].astype(str).tolist() if column in table else [""] * len(table)


def _times(table: Table, column: str, timezone: str) -> pd.Series:
    """Return a column in UTC, with NaT where it is empty."""
    moments = pd.Series(pd.NaT, range(len(table)), "datetime64[s, UTC]")
    if column not in table or not (given := table.where(column, bool)).any():
        return moments
    table = table.without(~given)
    times, has_offset = parse_times(table, column)
    if column == "end":
        # A spreadsheet's day number may have a time of day too.
        whole_day = table.where(column, lambda text: ":" not in text) & (times == times.normalize())
        times = times + pd.to_timedelta(whole_day.astype(int), unit="D")
    zone = "UTC" if has_offset else timezone
    moments[given] = bounds_in_utc(times, zone, are_starts=column == "start")
    return moments
