"""One monitor at work: its feeds, the record, and the hourly alarms if there is a run."""

import json
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.storage import stamp
from pedtwin.data.city import Site
from pedtwin.data.services.melbourne import Portal
from pedtwin.data.settings import DataSettings
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import ConfigError
from pedtwin.feeds.address import Address
from pedtwin.graph.network import project
from pedtwin.monitor import incidents
from pedtwin.monitor.alerts import announce_findings
from pedtwin.monitor.feeds import Download, Files, Minutes
from pedtwin.monitor.inbox import Inbox
from pedtwin.monitor.outputs import unwritable
from pedtwin.monitor.recorder import Recorder, record_end, site_of
from pedtwin.monitor.settings import MonitorSettings
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.site_log import read_site_log
from pedtwin.record import site_log
from pedtwin.record.series import HOUR
from pedtwin.record.store import Store, user_name
from pedtwin.record.update import settings_of

if TYPE_CHECKING:
    from pedtwin.monitor.model import Model
    from pedtwin.monitor.scorer import Scorer


class Watch:
    """Each call of `poll` takes in what has arrived since the last.

    Args:
        model: The run's, if there is one.
    """

    def __init__(self, settings: MonitorSettings, store: Store, model: "Model | None") -> None:
        self.settings, self.store, self.model = settings, store, model
        folder = AuditFolder(settings.audit) if settings.audit else None
        audit_inbox = self._inbox_of_the_record() if folder else None
        self.scorer = self._scorer(model) if model else None
        run_inbox = self.scorer.inbox if self.scorer else None
        # Both read the same table. The run's takes the rows, so that it can set those of its scored
        # hours aside. The audit's has the counters and the options that the record is kept with.
        receiving, inbox = run_inbox or audit_inbox, audit_inbox or run_inbox
        assert receiving and inbox  # the settings have an audit, a run or both
        self.inbox, site = receiving, inbox.site
        places = _locations(site, inbox.data)
        counters = _counters(site, places)
        history = model.counts() if model and not folder else None
        self.recorder = Recorder(store, inbox, folder, settings.load, counters, history)

        self.feeds: list[Files | Minutes] = []
        self.download = Download(settings.counts) if isinstance(settings.counts, Address) else None
        path = self.download.path if self.download else settings.counts
        if isinstance(path, Path):
            files = Files(path, inbox.data, places, settings.follow, is_copy=bool(self.download))
            # A file of one midnight may be an hour or a day, so the record says which to expect.
            if not model and self.recorder.is_daily():
                files.add_totals = self.recorder.add_totals
            self.feeds.append(files)
        if settings.portal:
            self.feeds.append(Minutes(Portal(settings.portal_url), places, settings.follow))
        if folder and (events := settings.data_changes().get("events")):
            entries = read_site_log(events, site.timezone, only_known_kinds=False)
            names = {str(sensor): name for sensor, name in counters["name"].items()}
            with store.transaction():
                site_log.add_file(store, entries, names, user_name(), events.name)
        if store.fact("announced") is None:
            # An old state that has no findings gets those of its past, which are not announced.
            self.recorder.catch_up(store.fact("next_hour") if self.scorer else None)
        self._announce()

    def poll(self) -> list[str]:
        """Take in what has arrived, score its hours, and record its whole days.

        Returns:
            Why the counts could not be downloaded or the audit's files written, if so. The next
            poll tries again.
        """
        settings, store = self.settings, self.store
        if self.model:
            self.model.context.refresh(settings.follow)
        problems = self.download.poll() if self.download else []
        for feed in self.feeds:
            feed.poll(self.inbox)
        wait = 60 * settings.wait_minutes
        if self.scorer:
            for hour in self.scorer.catch_up(wait):
                print(json.dumps(hour), flush=True)
        ready = store.fact("next_hour") if self.scorer else self._ready(wait)
        try:
            self.recorder.catch_up(ready)
        except OSError as error:
            problems.append(unwritable(settings.audit, error))
        self._announce()
        self._report_on_feed(ready)
        return problems

    def _announce(self) -> None:
        announce_findings(self.store, notify=bool(self.settings.webhook))

    def _scorer(self, model: "Model") -> "Scorer":
        from pedtwin.monitor.scorer import Scorer

        settings, store = self.settings, self.store
        store.execute("PRAGMA journal_mode = WAL")  # for a commit each hour
        first = _seconds(settings.start, model.site.timezone)
        scorer = Scorer(model, store, first, bool(settings.webhook), settings.retrained)
        with store.transaction():
            store.set_facts(guard_width=model.guard_width)
            if not settings.audit:
                store.set_facts(timezone=model.site.timezone, holidays=model.data.holidays)
        return scorer

    def _inbox_of_the_record(self) -> Inbox:
        store, run = self.store, self.model.site if self.model else None
        recorded, end = site_of(store), record_end(store)
        if end is None:
            raise ConfigError(
                f"The record has no counts; run pedtwin audit out={self.settings.audit}"
            )
        if run and (
            run.timezone != recorded.timezone or set(run.devices).isdisjoint(recorded.sensors)
        ):
            raise ConfigError(
                "The run has another time zone than the audit, or none of its counters; give a "
                "run of the same city, or leave run= out"
            )
        data = settings_of(store)
        gone = {option: None for option, path in data.files.items() if not path.exists()}
        data = data.model_copy(update=gone | self.settings.data_changes())
        if not run and store.fact("first_hour") is None:
            with store.transaction():
                store.set_facts(first_hour=end)
        return Inbox(store, site_of(store, run.devices if run else []), data, end, is_scored=False)

    def _ready(self, wait_seconds: int) -> int:
        """Return the end of the hours that are ready, for a monitor with no run."""
        end = record_end(self.store) or 0
        _, feed_end = self.inbox.span(end, after=end) or (end, end)
        return self.inbox.ready_until(end, feed_end, wait_seconds)

    def _report_on_feed(self, ready: int) -> None:
        """Say which hours are waiting, and say once after each stop that the feed is stale."""
        settings, store, end = self.settings, self.store, self.store.fact("feed_end")
        if end is None or ready is None:
            if not settings.follow:
                note(
                    "No row is of a counter that the run knows, in the hours that are to be scored"
                )
            return
        if ready < end and not settings.follow:
            note(f"The hours from {stamp(ready)} wait for more rows; see wait_minutes")
        if time.time() - end > HOUR * settings.stale_hours and store.fact("stale_since") != end:
            note(f"The feed is stale: it ends at {stamp(end)}")
            with store.transaction():
                store.set_facts(stale_since=end)
                if settings.webhook:
                    incidents.announce(store, "stale", since=stamp(end))


def _locations(site: Site, data: DataSettings) -> pd.DataFrame:
    """Return the names by which a feed may call the counters."""
    if data.sensors:
        return read_sensors(data.sensors, data)
    names = [
        label if sensor == device else label.rpartition(" (")[0]
        for sensor, device, label in zip(site.sensors, site.devices, site.labels, strict=True)
    ]
    return pd.DataFrame({"sensor": site.devices, "name": names, "code": ""})


def _counters(site: Site, places: pd.DataFrame) -> pd.DataFrame:
    """Return `name`, `x` and `y` by id, of the site's counters and of the other `places`."""
    counters = pd.DataFrame(site.positions, list(site.sensors), ["x", "y"])
    counters.insert(0, "name", [label or None for label in site.labels])
    if "latitude" in places:
        xy = project(site.graph, places["longitude"].to_numpy(), places["latitude"].to_numpy())
        listed = places.assign(x=xy[:, 0], y=xy[:, 1]).groupby("sensor")[["name", "x", "y"]].last()
        counters = counters.combine_first(listed)
    return counters.fillna({"name": ""})


def _seconds(moment: datetime | None, timezone: str) -> int | None:
    if moment and moment.tzinfo is None:
        moment = moment.replace(tzinfo=clock.zone(timezone))
    return int(moment.timestamp()) if moment else None
