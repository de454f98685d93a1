"""Runs the daily tests on every counter. Each day is committed whole, with its findings."""

import json
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.neighbours import neighbours
from pedtwin.auditing.table import fault_of
from pedtwin.data import clock
from pedtwin.data.covariates import public_holidays
from pedtwin.data.days import LocalDays
from pedtwin.faults import Gap, Readings
from pedtwin.findings.budget import FIRST_BAR
from pedtwin.findings.causal import PAST_DAYS, DailyTests
from pedtwin.findings.live import ClosingDay, Tracked
from pedtwin.monitor import incidents
from pedtwin.monitor.findings import plain_finding, read_findings
from pedtwin.monitor.inbox import HOUR, Inbox
from pedtwin.monitor.model import Model
from pedtwin.monitor.store import Store

_WINDOW = (PAST_DAYS + 8) * 24 * HOUR
_TOLD_GAP = 24  # hours; shorter gaps are many


class Tracker:
    """Follows the hours that have been scored, a local day at a time.

    Args:
        load: The findings a counter and year at which each counter's bar is steady.
        notify: Put messages about findings in the outbox.
    """

    def __init__(self, model: Model, store: Store, inbox: Inbox, load: float, notify: bool) -> None:
        self.model, self.store, self.inbox = model, store, inbox
        self.load, self.notify, self.tests = load, notify, DailyTests()
        self._counts: pd.DataFrame | None = None
        self._due = 0
        if store.fact("told_from") is None:
            # A state from before there were findings gets those of its past, but as no news.
            with store.transaction():
                store.set_facts(told_from=store.fact("next_hour", 0), timezone=model.site.timezone)
        if store.fact("holidays") != model.data.holidays:
            with store.transaction():
                store.set_facts(holidays=model.data.holidays)

    def catch_up(self) -> None:
        """Judge each day whose last hour has been scored."""
        store, scored = self.store, self.store.fact("next_hour")
        while scored is not None and scored >= self._due:
            start = store.fact("judged_until", store.fact("first_hour"))
            dates = self._local(start, start + 26 * HOUR).normalize()
            self._due = start + HOUR * int((dates == dates[0]).sum())
            if scored >= self._due:
                with store.transaction():
                    self._close(start, self._due)
                    store.set_facts(judged_until=self._due)

    def _close(self, start: int, stop: int) -> None:
        local = self._local(stop - _WINDOW, stop)
        today = local[-1].normalize()
        monday = today - pd.Timedelta(days=PAST_DAYS + today.day_of_week)
        first = stop - HOUR * int((local >= monday).sum())
        grid = self._window(first, start, stop)
        if grid.loc[start:].isna().all(axis=None):
            return
        days = LocalDays(_times(first, stop), self.model.site.timezone)
        holiday = np.zeros(days.day[-1] + 1, bool)
        if region := self.model.data.holidays:
            holiday[days.day] = public_holidays(days.times, self.model.site.timezone, region)
        sensors, counts = list(grid.columns), grid.to_numpy(np.float32)
        bars = self._watch(sensors, counts, is_monday=today.day_of_week == 0)

        known, told = self._known(sensors, first, stop)
        before = {each.number: each.finding for each in known}
        earliest = (self.store.fact("first_hour") - first) // HOUR
        day = ClosingDay(self.tests, counts, days, holiday, known, bars, earliest)
        rows = zip(day.next_bars(self.load).tolist(), sensors, strict=True)
        self.store.execute_many("UPDATE watched SET bar = ? WHERE sensor = ?", rows)

        since = dict.fromkeys(range(len(sensors)), (start - first) // HOUR)
        for each in known:
            if each.finding is not before.get(each.number) and (each.number or 0) >= 0:
                self._keep(each, sensors, first, stop, bool(told.get(each.number or 0)))
                if each.number is None and not isinstance(each.finding, Gap):
                    # Its first days were expected from weeks and peers that it had tainted.
                    own = each.finding.counter
                    since[own] = max(min(since[own], each.finding.start), 0)
        self.store.execute_many(
            "UPDATE hourly SET expected = ? WHERE sensor = ? AND time = ?",
            (
                cells
                for own, row in since.items()
                for cells in zip(
                    day.expected[row:, own].astype(float).round(1).tolist(),
                    repeat(sensors[own]),
                    range(first + HOUR * row, stop, HOUR),
                )
            ),
        )

    def _window(self, first: int, start: int, stop: int) -> pd.DataFrame:
        """Store the counts from `start` on, and return those of all counters since `first`."""
        if self._counts is None:
            if self.store.fact("judged_until") is None:
                self._store(self._before(first, start))
            query = """SELECT time, sensor, count FROM hourly
                WHERE sensor IN (SELECT sensor FROM watched) AND time >= ?"""
            rows = self.store.execute(query, [first]).fetchall()
            stored = pd.DataFrame(rows, columns=["time", "sensor", "count"])
            self._counts = stored.pivot(index="time", columns="sensor", values="count")
        self._store(new := self.inbox.raw(start, stop))
        sensors = [row[0] for row in self.store.execute("SELECT sensor FROM watched ORDER BY 1")]
        parts = (part.reindex(columns=sensors).astype("float32") for part in (self._counts, new))
        self._counts = pd.concat(parts).reindex(range(first, stop, HOUR))
        return self._counts

    def _before(self, first: int, start: int) -> pd.DataFrame:
        """Return the weeks before the first hour, from the feed or else from the run."""
        stream = self.model.history.stream
        counts = np.where(stream.mask[0], stream.counts[0], np.nan)
        history = pd.DataFrame(counts, stream.time[0].numpy(), list(self.model.site.sensors))
        fed = self.inbox.raw(first, start)
        return fed.combine_first(history.reindex(fed.index))

    def _store(self, counts: pd.DataFrame) -> None:
        watched = {row[0] for row in self.store.execute("SELECT sensor FROM watched")}
        if new := [s for s in counts.columns[counts.notna().any()] if s not in watched]:
            site, places = self.model.site, self.model.locations()
            names = dict(zip(places["sensor"], places["name"].fillna(""), strict=True))
            names |= dict(zip(site.sensors, site.labels, strict=True))
            rows = [(sensor, names.get(sensor, ""), FIRST_BAR, "[]") for sensor in new]
            self.store.execute_many("INSERT INTO watched VALUES (?, ?, ?, ?)", rows)
        hours, kept = counts.index.tolist(), sorted(watched.union(new) & set(counts.columns))
        self.store.execute_many(
            "INSERT INTO hourly VALUES (?, ?, ?, NULL)",  # NaN becomes NULL
            (
                cells
                for sensor, own in zip(kept, counts[kept].to_numpy().T.tolist(), strict=True)
                for cells in zip(repeat(sensor), hours, own)
            ),
        )

    def _watch(self, sensors: list[str], counts: np.ndarray, is_monday: bool) -> np.ndarray:
        """Return [N] the counters' bars, and choose their neighbours anew each week."""
        if is_monday or self.store.fact("judged_until") is None:
            site = self.model.site
            positions = pd.DataFrame(site.positions, list(site.sensors)).reindex(sensors).to_numpy()
            near = (json.dumps([sensors[i] for i in row]) for row in neighbours(counts, positions))
            rows = zip(near, sensors, strict=True)
            self.store.execute_many("UPDATE watched SET neighbours = ? WHERE sensor = ?", rows)
        bars = dict(self.store.execute("SELECT sensor, bar FROM watched"))
        return np.array([bars[sensor] for sensor in sensors])

    def _known(
        self, sensors: list[str], first: int, stop: int
    ) -> tuple[list[Tracked], dict[int, Any]]:
        """Return the findings in the rows of the window, and which the webhook knows as open."""
        table, column = read_findings(self.store, first), {s: i for i, s in enumerate(sensors)}
        known = []
        row: Any
        for row in table[table["sensor"].isin(sensors)].sort_values("start").itertuples():
            details = json.loads(row.details) if row.Index > 0 else {}
            end = stop if pd.isna(row.end) else min(row.end.timestamp(), stop)
            rows = int(row.start.timestamp() - first) // HOUR, int(end - first) // HOUR
            one = fault_of(row._asdict(), sensors, column[row.sensor], *rows)
            if one.stop > 0 and one.length > 0:
                raised = int(row.found.timestamp() - first) // HOUR if details else 0
                sign, verdict = details.get("sign", 0), row.verdict or None
                known.append(Tracked(one, sign, row.Index, verdict, raised))
        return known, dict(zip(table.index, table["told"], strict=True))

    def _keep(self, each: Tracked, sensors: list[str], first: int, now: int, told: bool) -> None:
        """Store a new or revised finding, and announce that it has opened or closed."""
        one, store = each.finding, self.store
        start, stop = first + HOUR * one.start, first + HOUR * one.stop
        lead = 48  # hours, in which a sentence looks for a change of the clocks
        days = LocalDays(_times(start - HOUR * lead, now), self.model.site.timezone)
        details = {"sign": each.sign, **one.parameters(sensors)}
        told_from = replace(one, start=lead, stop=lead + one.length)
        unread = np.broadcast_to(np.nan, (len(days.times), len(sensors)))
        values = {
            "kind": one.kind,
            "start": start,
            "end": None if stop >= now else stop,
            "size": float(one.size),
            "strength": float(one.strength),
            "summary": told_from.describe(Readings(unread, days, sensors)),
            "details": json.dumps(details),
        }
        number = each.number
        if number is None:
            query = "INSERT INTO findings VALUES (NULL, ?, '', 0, NULL, NULL, 0, '', ?, 0, '')"
            number = store.execute(query, [sensors[one.counter], now]).lastrowid or 0
        changes = ", ".join(f'"{name}" = ?' for name in values)
        store.execute(f"UPDATE findings SET {changes} WHERE id = ?", [*values.values(), number])

        is_open, news = stop >= now, each.number is None
        if isinstance(one, Gap):
            news, is_open = False, is_open and one.length >= _TOLD_GAP
        wanted = self.notify and now > store.fact("told_from") and each.verdict != "nothing"
        if wanted and (news or is_open != told):
            event = "finding_opened" if is_open else "finding_closed"
            incidents.announce(store, event, finding=plain_finding(store, number))
            store.execute("UPDATE findings SET told = ? WHERE id = ?", [is_open, number])

    def _local(self, start: int, stop: int) -> pd.DatetimeIndex:
        return clock.wall_clock(_times(start, stop), self.model.site.timezone)


def _times(start: int, stop: int) -> pd.DatetimeIndex:
    return pd.to_datetime(np.arange(start, stop, HOUR), unit="s", utc=True)
