"""The part of an update that looks for faults, and lays them over the record's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from pedtwin._core import clock
from pedtwin.auditing import devices, verdicts
from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.flagged import flagged_weeks
from pedtwin.auditing.guard import Guard
from pedtwin.auditing.incidents import join_incidents
from pedtwin.auditing.table import faults_of, findings_table, is_break, rows_of
from pedtwin.data.days import LocalDays
from pedtwin.faults import Fault, Readings
from pedtwin.reading.extras import replacements
from pedtwin.reading.site_log import REPLACED
from pedtwin.record import findings, series, site_log, years
from pedtwin.record.counts import Merged
from pedtwin.record.store import Store
from pedtwin.record.tracker import Tracked, track

SETTLING = pd.Timedelta(days=90)
"""How long an hour stays open to a new analysis."""

_LEAST_HINDSIGHT = pd.Timedelta(days=28)  # that the last update's hours get, however much is added
_AROUND = 24  # hours on either side of a corrected count, which are judged again too
_BEFORE_A_DEVICE = pd.Timedelta(days=45)
_SAME_CHANGE = pd.Timedelta(days=2)
_LONGEST_FLAG = pd.Timedelta(weeks=8)
_NO_EVENTS = pd.DataFrame(columns=["start", "end", "size", "counters", "summary"])


class Reanalysis:
    """Reads the record in the caller's transaction, to `run` after it and `save` in another.

    Attributes:
        before: The record's findings by id.
        had: [T] the hours that the record had.
        unsettled: [T, N] the hours that are judged anew. There are none if nothing has changed.
    """

    def __init__(
        self, store: Store, merged: Merged, load: float, is_new: bool, everything: bool
    ) -> None:
        self.archive, self.load = merged.archive, load
        grid, data = self.archive.grid, self.archive.settings
        self.before = findings.read_found(store)
        self._withdrawn = findings.read_found(store, withdrawn=True)
        self.had = grid.index.isin(series.hours(store))
        if is_new:  # whatever the store holds is of other counters
            self.before = self.before.head(0)
            self._withdrawn = self._withdrawn.head(0)
            self.had = np.zeros(len(grid), bool)
        self.end = grid.index[-1] + clock.HOUR
        self._next_id = findings.next_id(store)
        self._expected = (
            None if is_new else series.read(store, "expected", grid.index, grid.columns)
        )
        self._events = None if is_new else series.read_table(store, "events")
        self._notes = store.fact("analysis_notes", [])
        self._watched_from = _time(store.fact("watched_from"))
        self._guard = Guard(store.fact("guard_width", 1.0))
        entries = site_log.entries(store)
        if self.archive.devices is not None:
            entries = _with_new_devices(entries, self.archive.devices)
        self._devices = devices.changes_in(entries, verdicts.read(store.execute), grid)

        self._method = [load, data.holidays, self.archive.weather is not None]
        is_other_method = store.fact("method", self._method) != self._method
        everything |= is_other_method or store.fact("is_outdated", False)
        self._why = []
        if is_other_method and not is_new:
            self._why.append(
                "Analysed all hours again, since the load, holidays or weather are new"
            )
        self._settled_until = _time(store.fact("settled_until"))
        self._reopened = self._reopen(store, merged.changed, everything or is_new)
        self.unsettled = self._reopened.copy()
        times = grid.index
        if self.had.any() and not self.had[-1]:
            recent = times[self.had][-1] + clock.HOUR - _LEAST_HINDSIGHT
            limits = [min(self.end - SETTLING, recent), self._settled_until]
            self._settled_until = max(filter(None, limits))
            self._reopened[times >= recent] = True
            self.unsettled[times >= self._settled_until] = True
        # A monitor is given the weeks before its first hour only to learn from.
        closed = times < (_time(store.fact("listed_from")) or times[0])
        closed |= years.frozen_hours(store, times)
        self._reopened[closed] = self.unsettled[closed] = False
        self.is_needed = bool(self.unsettled.any()) or is_new

    def _reopen(self, store: Store, changed: np.ndarray, everything: bool) -> np.ndarray:
        """Mark [T, N] the hours whose counts are new or corrected, or whose device is."""
        if everything:
            return np.ones(changed.shape, bool)
        grid = self.archive.grid
        reopened = maximum_filter1d(changed, 2 * _AROUND + 1, axis=0)
        applied = {tuple(change) for change in store.fact("devices", [])}
        for sensor, start, cause in applied ^ set(self._devices):
            lead = pd.Timedelta(0) if cause == devices.RULED else _BEFORE_A_DEVICE
            since = grid.index >= pd.Timestamp(start, unit="s", tz="UTC") - lead
            reopened[np.ix_(since, grid.columns == sensor)] = True
        return reopened

    def run(self, advance: Callable[[float], None] | None) -> Analysis:
        """Return the record's findings by id, with its events, incidents and expected counts."""
        archive, grid = self.archive, self.archive.grid
        days = LocalDays(pd.DatetimeIndex(grid.index), archive.settings.timezone)
        readings = Readings(grid.to_numpy(np.float32), days, list(grid.columns), archive.channels)
        found = self.before[self.before["sensor"].isin(grid.columns)]
        expected, events = self._expected, self._events
        if self.is_needed:
            fresh = devices.analyse_periods(archive, self._devices, self.load, advance)
            self._notes = fresh.notes
            normal = fresh.expected.to_numpy(np.float32)
            earlier, gone = _by_id(found, readings), _by_id(self._withdrawn, readings)
            faults = faults_of(fresh.findings, readings)
            judged_by = self.unsettled, self._reopened, readings, normal
            tracked = track(earlier, gone, faults, *judged_by)
            if flags := self._flags(tracked, readings, normal):
                tracked = track(earlier, gone, faults + flags, *judged_by)
            found = self._table(tracked, earlier, readings)
            expected = self._merged_expected(tracked, normal)
            events = self._merged_events(fresh.events, days)
        assert expected is not None
        incidents, links = join_incidents(faults_of(found, readings), readings)
        return Analysis(
            found.assign(incident=pd.array(links, "Int64")),
            _NO_EVENTS if events is None else events,
            incidents,
            pd.DataFrame(expected, grid.index, grid.columns, copy=False),
            self._notes + self._why,
        )

    def save(self, store: Store, analysis: Analysis) -> None:
        findings.write_found(store, analysis.findings, self.end)
        series.write_table(store, "incidents", analysis.incidents)
        if self.is_needed:
            series.write(store, "expected", analysis.expected)
            series.write_table(store, "events", analysis.events)
            store.set_facts(analysis_notes=self._notes, devices=self._devices)
        until = (
            int(self._settled_until.timestamp()) if self._settled_until and self.had.any() else None
        )
        store.set_facts(method=self._method, is_outdated=False, settled_until=until)

    def _flags(self, tracked: Tracked, readings: Readings, expected: np.ndarray) -> list[Fault]:
        """Return what the guard flags and no finding explains, in the hours that a monitor saw."""
        if self._watched_from is None:
            return []
        known = [*tracked.settled.values(), *tracked.revised.values(), *tracked.opened]
        # A finding that is still unsettled may have been flagged some weeks before.
        earliest = readings.days.times[int(self.unsettled.any(axis=1).argmax())] - _LONGEST_FLAG
        since = int(readings.days.times.searchsorted(max(earliest, self._watched_from)))
        data = self.archive.settings
        readings = replace(readings, counts=self.archive.hourly.to_numpy(np.float32))
        return flagged_weeks(
            self._guard, readings, expected, known, since, data.timezone, data.holidays
        )

    def _table(
        self, tracked: Tracked, earlier: dict[int, Fault], readings: Readings
    ) -> pd.DataFrame:
        """Return the rows by id, the strongest first. A settled finding keeps its summary."""
        # A break's sentence says how long its period has lasted.
        moved = {n: f for n, f in tracked.settled.items() if f.stop != earlier[n].stop}
        by_strength = sorted(tracked.opened, key=lambda f: (-f.strength, f.counter, f.start))
        written = moved | tracked.revised | dict(enumerate(by_strength, self._next_id))
        table = findings_table(list(written.values()), readings).set_axis(list(written))
        first_found = pd.concat([self.before["found"], self._withdrawn["found"]])
        table["found"] = first_found.reindex(table.index).fillna(self.end)
        kept = self.before.loc[[number for number in tracked.settled if number not in moved]]
        table = pd.concat([kept, table]).astype(self.before.dtypes).rename_axis("id")
        return table.sort_index().sort_values("strength", ascending=False, kind="stable")

    def _merged_expected(self, tracked: Tracked, fresh: np.ndarray) -> np.ndarray:
        """Return [T, N] the expected counts. A settled finding keeps its earlier ones."""
        if self._expected is None:
            return fresh
        is_fresh = self.unsettled | np.isnan(self._expected)
        for fault in (*tracked.revised.values(), *tracked.opened):
            is_fresh[fault.rows, fault.counter] = True
        for fault in tracked.settled.values():
            if not is_break(fault):
                is_fresh[fault.rows, fault.counter] = False
        return np.where(is_fresh, fresh, self._expected)

    def _merged_events(self, fresh: pd.DataFrame, days: LocalDays) -> pd.DataFrame:
        if self._events is None:
            return fresh
        is_open = np.asarray(self.unsettled.all(axis=1))

        def touches(events: pd.DataFrame) -> np.ndarray:
            starts, stops = (rows_of(events[edge], days) for edge in ("start", "end"))
            return np.array([is_open[a:b].any() for a, b in zip(starts, stops, strict=True)], bool)

        both = pd.concat([self._events[~touches(self._events)], fresh[touches(fresh)]])
        return both.sort_values("start", kind="stable", ignore_index=True)


def _with_new_devices(entries: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Add the export's changes of device to the site log's `entries`, unless it has them."""
    new, logged = replacements(known), entries[entries["kind"] == REPLACED]
    for sensor, start in zip(logged["sensor"], logged["start"], strict=True):
        new = new[(new["sensor"] != sensor) | ((new["start"] - start).abs() > _SAME_CHANGE)]
    return pd.concat([entries, new])


def _by_id(table: pd.DataFrame, readings: Readings) -> dict[int, Fault]:
    table = table[table["sensor"].isin(readings.sensors)]
    return dict(zip(table.index, faults_of(table, readings), strict=True))


def _time(seconds: int | None) -> pd.Timestamp | None:
    return None if seconds is None else pd.Timestamp(seconds, unit="s", tz="UTC")
