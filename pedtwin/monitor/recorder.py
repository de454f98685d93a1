"""Takes the days that have closed out of the inbox, and into the record."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.console import collect_notes, note
from pedtwin.data.archive import Archive
from pedtwin.data.city import Site
from pedtwin.data.covariates import hourly_weather
from pedtwin.data.daily import daily_mask
from pedtwin.data.directions import channels_of
from pedtwin.data.grid import hourly_grid, marked_hours
from pedtwin.data.settings import DataSettings
from pedtwin.engine.audit import update_folder
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import DataError
from pedtwin.monitor.inbox import Inbox
from pedtwin.reading.roles import ESTIMATED
from pedtwin.reading.totals import IS_DAILY
from pedtwin.reading.weather import read_weather
from pedtwin.record import counts, series
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store
from pedtwin.record.update import Request, settings_of, update

_LEARNT_FROM = 53 * WEEK_HOURS * HOUR  # the counts that a new state takes from before its start


@dataclass
class Recorder:
    """Brings a record up to date with the feed.

    Attributes:
        folder: The audit's, whose files are kept up to date too. A state has none.
        load: The findings to raise in a counter-year. None keeps the record's setting.
        counters: `name`, `x` and `y` by id, also of any that the record does not know yet.
        history: Counts by time and counter from which a new state learns, if the feed has none.
    """

    store: Store
    inbox: Inbox
    folder: AuditFolder | None
    load: float | None
    counters: pd.DataFrame
    history: pd.DataFrame | None = None

    def catch_up(self, ready: int | None) -> None:
        """Record the whole local days before `ready`, and any rows that came late for others."""
        store = self.store
        with store.updating():
            data = settings_of(store) if self.folder else self.inbox.data
            request = Request(data, self._load())
            if ready is not None and (new := self._new_counts(data, ready)):
                end = int(new.grid.index[-1].timestamp()) + HOUR
                facts = {"recorded_until": end, "revised_from": None}
                request = replace(request, new=new, is_feed=True, facts=facts)
            if self.folder and (request.new or not self.folder.is_written(store)):
                update_folder(self.folder, store, request)
            elif request.new:
                update(store, request)

    def is_daily(self) -> bool:
        """Tell whether the record ends with daily totals alone."""
        store = self.store
        last_day, sensors = series.hours(store)[-24:], counts.read_counters(store).index
        is_read = ~np.isnan(series.read(store, "count", last_day, sensors))
        is_total = series.read(store, "daily", last_day, sensors, np.False_)
        return bool(is_total.any() and is_total[is_read].all())

    def add_totals(self, records: pd.DataFrame, saved: float) -> None:
        """Record the daily totals among `records`. The inbox has no place for those.

        Args:
            saved: When their file was saved. A total of that day is not yet whole.
        """
        store, zone = self.store, self.inbox.site.timezone
        today = pd.Timestamp(saved, unit="s", tz=zone).tz_localize(None).normalize()
        is_over = clock.wall_clock(pd.DatetimeIndex(records["time"]), zone) < today
        is_wanted = ~records["sensor"].isin(self.inbox.data.exclude) & records["count"].notna()
        records = records[records[IS_DAILY] & is_over & is_wanted]
        if records.empty:
            return
        grid = hourly_grid(records, zone, omits_zeros=False, max_gap_hours=0, zero_run_hours=None)
        with store.updating():
            data, end = settings_of(store), record_end(store) or 0
            new = self._archive(data, grid, channels_of(records, grid))
            # The record may now pass hours that are still in the inbox, so those count as late.
            facts = {
                "watched_from": store.fact("watched_from", end),
                "revised_from": store.fact("revised_from") or end,
                "recorded_until": max(end, int(grid.index[-1].timestamp()) + HOUR),
            }
            new, load = replace(new, daily=daily_mask(records, grid)), self._load()
            new = replace(new, estimated=marked_hours(records, ESTIMATED, grid))
            update(store, Request(data, load, new, is_feed=True, facts=facts))

    def _load(self) -> float:
        return self.load or self.store.fact("load", 4.0)

    def _new_counts(self, data: DataSettings, ready: int) -> Archive | None:
        """Return the inbox's whole days before `ready` that the record lacks, or has otherwise."""
        store, end = self.store, record_end(self.store)
        start = end or store.fact("first_hour")
        stop = max(_start_of_day(ready, data.timezone), start)
        if store.fact("watched_from") is None:
            with store.transaction():
                store.set_facts(
                    watched_from=start,
                    listed_from=None if self.folder else store.fact("first_hour"),
                )
        if revised := store.fact("revised_from"):
            start = min(start, max(self.inbox.hour_of(revised), store.fact("watched_from")))
        if stop <= start:
            return None

        grid, directions = self.inbox.raw(start if end else start - _LEARNT_FROM, stop)
        if end is None and self.history is not None:
            grid = grid.fillna(self.history[self.history.index < start].reindex_like(grid))
        is_read = grid.notna().to_numpy()
        if not is_read[grid.index >= start].any():
            return None
        first_row = 0 if end else int(is_read.any(axis=1).argmax())
        grid = grid.iloc[first_row:].dropna(axis=1, how="all")
        grid = grid.set_axis(series.times_between(grid.index[0], stop))
        channels = {
            column: directions[sensor][first_row:]
            for column, sensor in enumerate(grid.columns)
            if sensor in directions
        }
        return self._archive(data, grid, channels)

    def _archive(
        self, data: DataSettings, grid: pd.DataFrame, channels: dict[int, np.ndarray]
    ) -> Archive:
        counters = self.counters.reindex(grid.columns).fillna({"name": ""})
        graph, weather = self.inbox.site.graph, self._weather(grid)
        return Archive(data, grid, counters, graph, [], channels, weather)

    def _weather(self, grid: pd.DataFrame) -> pd.DataFrame | None:
        """Return the weather from an audit's weather file, if that has any of these hours."""
        if not (self.folder and (path := self.inbox.data.weather)):
            return None
        try:
            with collect_notes():
                weather = hourly_weather(read_weather(path), pd.DatetimeIndex(grid.index))
        except (DataError, OSError) as error:
            note(f"Recorded without the weather: {error}")
            return None
        return weather if weather.notna().any(axis=None) else None


def _start_of_day(hour: int, timezone: str) -> int:
    """Return the first hour of the local day of `hour`. Both are seconds since 1970."""
    times = series.times_between(hour - 25 * HOUR, hour + HOUR)  # no day is longer
    dates = clock.wall_clock(times, timezone).normalize()
    return hour - HOUR * int((dates[:-1] == dates[-1]).sum())


def record_end(store: Store) -> int | None:
    """Return the hour after the record's last, in seconds since 1970, if it has any."""
    hours = series.hours(store)
    return int(hours[-1].timestamp()) + HOUR if len(hours) else None


def site_of(store: Store, more: list[str] | None = None) -> Site:
    """Return the record's counters, and any `more`, as a run would know them."""
    data, counters = settings_of(store), counts.read_counters(store)
    counters = counters.reindex(list(dict.fromkeys([*counters.index, *(more or [])])))
    return Site(
        name=data.name,
        simulated=data.simulation is not None,
        timezone=data.timezone,
        graph=counts.read_graph(store),
        sensors=tuple(counters.index),
        labels=tuple(counters["name"].fillna("")),
        positions=counters[["x", "y"]].to_numpy(float),
        streets=np.zeros(len(counters), np.int64),
    )
