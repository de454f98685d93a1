"""Keeps a record's raw counts and its counters, and takes new ones in."""

import io
import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin._core.robust import filled, mean
from pedtwin._core.storage import from_plain, to_plain
from pedtwin._core.text import many
from pedtwin.data.archive import Archive
from pedtwin.data.daily import daily_hours
from pedtwin.data.days import LocalDays, group_sums
from pedtwin.data.settings import DataSettings
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.extras import joined_devices
from pedtwin.record import series
from pedtwin.record.store import Store

_COMPARED_HOURS = 10_000
_WEATHER = ["temperature", "precipitation"]

_NEIGHBOURS = 3  # counters that a person is shown beside a suspect


@dataclass(frozen=True)
class Merged:
    """The counts of a record with new ones taken in.

    Attributes:
        changed: [T, N] the hours that the record lacked, or had otherwise.
        held_back: How many readings of frozen years were not taken.
    """

    archive: Archive
    changed: np.ndarray
    held_back: int = 0


def read_counters(store: Store) -> pd.DataFrame:
    """Return `name`, `x`, `y` and `neighbours` (JSON) by id."""
    counters = series.read_table(store, "counters")
    return pd.DataFrame(columns=["name", "x", "y", "neighbours"]) if counters is None else counters


def read_channels(store: Store, grid: pd.DataFrame) -> dict[int, np.ndarray]:
    """Return [T, C] the channels on the hours of `grid`, by its column."""
    parts: dict[str, list[str]] = {}
    query = "SELECT sensor, part FROM series WHERE part LIKE 'channel %' ORDER BY rowid"
    for sensor, part in store.execute(query).fetchall():
        parts.setdefault(sensor, []).append(part)
    return {
        column: np.hstack(
            [series.read(store, part, grid.index, [sensor]) for part in parts[sensor]]
        )
        for column, sensor in enumerate(grid.columns)
        if sensor in parts
    }


def read_daily(store: Store, grid: pd.DataFrame) -> np.ndarray | None:
    """Mark [T, N] the hours of `grid` that were spread from a daily total, if there are any."""
    return _read_marks(store, "daily", grid)


def _read_marks(store: Store, part: str, grid: pd.DataFrame) -> np.ndarray | None:
    if not series.sensors(store, part):
        return None
    return series.read(store, part, grid.index, grid.columns, np.False_)


def add_devices(store: Store, tables: list[pd.DataFrame]) -> None:
    """Add the devices that a feed has named, in the caller's transaction."""
    if not tables:
        return
    known = joined_devices([series.read_table(store, "devices"), *tables])
    if known is not None:
        series.write_table(store, "devices", known)


def read_graph(store: Store) -> StreetGraph:
    """Return the streets, which may be none."""
    if (content := series.read_bytes(store, "streets")) is None:
        return StreetGraph.empty("EPSG:3857")
    with np.load(io.BytesIO(content)) as arrays:
        return from_plain(StreetGraph, {**arrays, "crs": arrays["crs"].item()})


def load(store: Store, settings: DataSettings) -> Archive | None:
    """Return the record's counts, if it has any."""
    if (grid := series.read_frame(store, "count")).empty:
        return None
    weather = series.read_frame(store, "weather")
    return Archive(
        settings,
        grid,
        read_counters(store).loc[grid.columns, ["name", "x", "y"]],
        read_graph(store),
        store.fact("notes", []),
        read_channels(store, grid),
        None if weather.empty else weather,
        daily=read_daily(store, grid),
        estimated=_read_marks(store, "estimated", grid),
        devices=joined_devices([series.read_table(store, "devices")]),
    )


def save(store: Store, archive: Archive) -> None:
    """Replace the record's counts, in the caller's transaction."""
    grid, counters = archive.grid, archive.counters
    series.write(store, "count", grid.astype("float32"))
    for part, marks in ("daily", archive.daily), ("estimated", archive.estimated):
        marked = pd.DataFrame() if marks is None else pd.DataFrame(marks, grid.index, grid.columns)
        series.write(store, part, marked)
    series.write_table(
        store, "devices", pd.DataFrame() if archive.devices is None else archive.devices
    )
    weather = archive.weather
    series.write(store, "weather", pd.DataFrame() if weather is None else weather.astype("float32"))
    store.execute("DELETE FROM series WHERE part LIKE 'channel %'")
    for number in range(max((parts.shape[1] for parts in archive.channels.values()), default=0)):
        columns = {
            grid.columns[column]: parts[:, number].astype("float32")
            for column, parts in archive.channels.items()
            if number < parts.shape[1]
        }
        series.write(store, f"channel {number + 1}", pd.DataFrame(columns, grid.index))

    step = 5 if len(grid) > _COMPARED_HOURS else 1
    sample = grid.to_numpy(np.float32)[::step]
    near = _neighbours(sample, counters[["x", "y"]].to_numpy(float))
    listed = [json.dumps(counters.index[others].tolist()) for others in near]
    series.write_table(store, "counters", counters.assign(neighbours=listed))
    streets = io.BytesIO()
    np.savez(streets, **to_plain(archive.graph))
    series.write_bytes(store, "streets", streets.getvalue())


def is_same_city(store: Store, held: Archive, new: Archive) -> bool:
    """Tell whether `new` are more counts of the record's city, or another's altogether."""
    shared = len(held.grid.columns.intersection(new.grid.columns))
    is_in_step = (new.grid.index[0] - held.grid.index[0]) % pd.Timedelta(hours=1) == pd.Timedelta(0)
    return (
        is_in_step
        and new.settings.timezone == store.fact("timezone")
        and new.settings.model_dump()["simulation"] == store.fact("data").get("simulation")
        and 2 * shared >= min(held.grid.shape[1], new.grid.shape[1])
    )


def merge(held: Archive, new: Archive, frozen_years: list[int], *, is_feed: bool) -> Merged:
    """Lay `new` over `held`, except in the frozen years. No hour of the record is dropped.

    A file covers each of its counters from that counter's first reading to its last, so it can
    also take a reading away. A file that goes back to the record's start is a whole history, and
    the counters that it leaves out are dropped. A feed only adds and corrects readings. A daily
    total never takes the place of its day's hours.
    """
    ends = held.grid.index[[0, -1]].append(new.grid.index[[0, -1]])
    times = pd.date_range(ends.min(), ends.max(), freq="h", unit="s")
    frozen = np.asarray(times.tz_convert(new.settings.timezone).year.isin(frozen_years))
    is_whole = not is_feed and new.grid.index[0] <= held.grid.index[0]
    columns = _columns(held, new, frozen_years, is_whole)
    before, given = (
        source.grid.reindex(index=times, columns=columns).to_numpy(np.float32)
        for source in (held, new)
    )
    covered = ~np.isnan(given)
    if not is_feed:
        since = np.logical_or.accumulate(covered) | (is_whole & covered.any(axis=0))
        until = np.logical_or.accumulate(covered[::-1])[::-1]
        covered = since & until & covered.any(axis=1, keepdims=True)
    daily = None
    if held.daily is not None or new.daily is not None:
        was_daily, is_daily = (source.daily_on(times, columns) for source in (held, new))
        days = LocalDays(times, new.settings.timezone)
        has_hours = _all_day(~np.isnan(before) & ~was_daily, days)
        gets_hours = _all_day(~np.isnan(given) & ~is_daily, days)
        covered &= ~(daily_hours(is_daily, given, days) & has_hours)
        covered |= was_daily & gets_hours
        daily = np.where(covered & ~frozen[:, None], is_daily, was_daily)
    changed = covered & _differ(before, given)
    held_back = int(changed[frozen].sum())
    changed[frozen] = False
    estimated = None
    if held.estimated is not None or new.estimated is not None:
        was_marked, is_marked = (source.estimated_on(times, columns) for source in (held, new))
        # A file with no marks says nothing of the counts that it merely repeats.
        decides = changed if new.estimated is None else covered & ~frozen[:, None]
        estimated = np.where(decides, is_marked, was_marked)
        changed |= estimated != was_marked

    channels = {}
    for column, sensor in enumerate(columns):
        old, fresh = (_channels_of(source, sensor, times) for source in (held, new))
        if old is not None and fresh is not None and old.shape != fresh.shape:
            old, fresh = (None, fresh) if is_whole else (old, None)
        if fresh is not None:
            if old is None:
                old = np.full_like(fresh, np.nan)
            taken = (covered[:, column] | ~np.isnan(fresh).all(axis=1)) & ~frozen
            if daily is not None:
                taken &= covered[:, column] | ~is_daily[:, column]
            changed[:, column] |= taken & _differ(old, fresh).any(axis=1)
            channels[column] = np.where(taken[:, None], fresh, old)
        elif old is not None:
            channels[column] = np.where(changed[:, column, None], np.float32("nan"), old)
    grid = pd.DataFrame(np.where(changed & covered, given, before), times, columns, copy=False)
    changed[~times.isin(held.grid.index) & ~frozen] = True

    counters, graph = _places(held, new, columns)
    known = [source.weather.reindex(times) for source in (new, held) if source.weather is not None]
    weather = known[0].combine_first(known[-1])[_WEATHER] if known else None
    notes = list(new.notes)
    if dropped := held.grid.columns.difference([*columns, *new.settings.exclude]).tolist():
        notes.append(f"Dropped {', '.join(dropped)}: no longer among the counts")
    if held_back:
        notes.append(
            f"Not taken: {many(held_back, 'changed reading')} of a frozen year; reopen it and "
            "give them again"
        )
    archive = Archive(new.settings, grid, counters, graph, notes, channels, weather)
    archive = replace(archive, daily=daily if daily is not None and daily.any() else None)
    known_devices = joined_devices([new.devices] if is_whole else [held.devices, new.devices])
    archive = replace(archive, estimated=estimated, devices=known_devices)
    return Merged(archive, changed, held_back)


def _columns(held: Archive, new: Archive, frozen_years: list[int], is_whole: bool) -> pd.Index:
    """Return the merged record's counters. One with readings in a frozen year always stays."""

    def reporting(hours: np.ndarray) -> set[str]:
        return set(held.grid.columns[held.grid[hours].notna().any()])

    times = pd.DatetimeIndex(held.grid.index)
    leaving = set(new.settings.exclude)
    if is_whole:
        leaving |= reporting(times <= new.grid.index[-1]) - set(new.grid.columns)
    leaving -= reporting(times.tz_convert(new.settings.timezone).year.isin(frozen_years))
    first, second = (new, held) if is_whole else (held, new)
    columns = first.grid.columns.append(second.grid.columns).unique()
    return columns[~columns.isin(leaving)]


def _channels_of(archive: Archive, sensor: str, times: pd.DatetimeIndex) -> np.ndarray | None:
    column = int(archive.grid.columns.get_indexer(pd.Index([sensor]))[0])
    if column not in archive.channels:
        return None
    parts = pd.DataFrame(archive.channels[column], archive.grid.index)
    return parts.reindex(times).to_numpy(np.float32)


def _places(held: Archive, new: Archive, columns: pd.Index) -> tuple[pd.DataFrame, StreetGraph]:
    """Return the counters and the streets. What `new` does not say stays as it was."""
    graph, old = held.graph, held.counters
    if new.counters["x"].notna().any():
        if new.graph.crs != graph.crs:  # the old positions are in other coordinates
            graph, old = new.graph, old.assign(x=np.nan, y=np.nan)
        elif new.graph.n_segments:
            graph = new.graph
    given = new.counters.assign(name=new.counters["name"].where(new.counters["name"] != ""))
    counters = given.reindex(columns).combine_first(old.reindex(columns))
    return counters.loc[columns, ["name", "x", "y"]].fillna({"name": ""}), graph


def _all_day(marked: np.ndarray, days: LocalDays) -> np.ndarray:
    """Mark [T, N] every hour of the days that have a `marked` one."""
    return (group_sums(marked, days.day, len(days.dates)) > 0)[days.day]


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def _neighbours(counts: np.ndarray, positions: np.ndarray) -> list[list[int]]:
    """Return the nearest counters to each; without positions, those whose hours are most alike.

    Args:
        counts: [T, N], NaN where missing.
        positions: [N, 2] in metres, NaN where unknown.
    """
    roots = np.sqrt(counts)
    roots = filled(roots - mean(roots))
    roots /= np.linalg.norm(roots, axis=0) + 1e-6
    unlike = 1 - roots.T @ roots
    seen = ~np.isnan(counts)
    apart = filled(np.linalg.norm(positions[:, None] - positions, axis=-1), np.inf)
    never_together = (seen.T.astype(np.float32) @ seen == 0) | np.eye(len(unlike), dtype=bool)
    order = np.lexsort((unlike, apart, never_together))[:, :_NEIGHBOURS]
    return [row[~never_together[counter, row]].tolist() for counter, row in enumerate(order)]
