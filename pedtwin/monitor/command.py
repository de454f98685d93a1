"""`pedtwin monitor`."""

import json
import time
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, PositiveFloat

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import stamp, write_text
from pedtwin.data import clock
from pedtwin.data.reading.options import ReadOptions
from pedtwin.data.services.melbourne import Portal
from pedtwin.data.settings import Location
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.monitor import incidents, status, webhook
from pedtwin.monitor.export import Repair, export_counts
from pedtwin.monitor.feeds import Files, Minutes
from pedtwin.monitor.findings import write_findings
from pedtwin.monitor.inbox import HOUR
from pedtwin.monitor.model import Model
from pedtwin.monitor.scorer import Scorer, require_run
from pedtwin.monitor.store import Store, open_store
from pedtwin.monitor.tracker import Tracker

_Url = Annotated[str, Field(pattern=r"^https?://[^/\s]")]


class _Data(ReadOptions):
    sensors: Location | None = None
    weather: Location | None = None
    open_meteo: bool = False
    open_meteo_url: _Url | None = None
    events: Location | None = None


class _Settings(Settings):
    run: Location
    state: Location
    counts: Location | None
    portal: bool
    portal_url: _Url
    follow: bool
    poll_seconds: PositiveFloat
    start: datetime | None
    wait_minutes: NonNegativeInt
    stale_hours: PositiveFloat
    webhook: _Url | None
    page: Location | None
    export: Location | None
    findings: Location | None = None
    repair: Repair = "suspect"
    load: PositiveFloat = 4.0
    retrained: bool = False
    data: dict[str, Any]


def monitor(config: Config) -> None:
    """Score what is new and print it, once or for ever; or only write the files."""
    settings = parse(_Settings, config)
    watching = bool(settings.counts or settings.portal)
    outputs = settings.page or settings.export or settings.findings
    if not watching and (settings.follow or not outputs):
        raise ConfigError("There is nothing to watch; give counts=FILE or portal=true")
    _protect_inputs(settings)
    with open_store(settings.state, write=watching) as store:
        model = Model(settings.run, _data_changes(settings.data))
        if watching:
            _watch(settings, model, store)
        else:
            require_run(store, model)
            _raise_any(_publish(settings, model, store))


def _watch(settings: _Settings, model: Model, store: Store) -> None:
    start = settings.start
    if start and start.tzinfo is None:
        start = start.replace(tzinfo=clock.zone(model.site.timezone))
    first, notify = int(start.timestamp()) if start else None, bool(settings.webhook)
    scorer = Scorer(model, store, first, notify, settings.retrained)
    tracker = Tracker(model, store, scorer.inbox, settings.load, notify)
    feeds: list[Files | Minutes] = []
    if settings.counts:
        feeds.append(Files(settings.counts, model.data, model.locations(), settings.follow))
    if settings.portal:
        feeds.append(Minutes(Portal(settings.portal_url), model.locations(), settings.follow))

    published, told = None, list[str]()
    while True:
        model.context.refresh(settings.follow)
        for feed in feeds:
            feed.poll(scorer.inbox)
        tracker.catch_up()  # a kill may have come between an hour and its day
        for hour in scorer.catch_up(60 * settings.wait_minutes):
            print(json.dumps(hour), flush=True)
            tracker.catch_up()
        _mind_the_feed(settings, store)
        faults = []
        if settings.webhook:  # first, since alerts must not wait for the files
            faults += webhook.deliver(
                store, settings.webhook, 1 if settings.follow else web.ATTEMPTS
            )
        rulings = store.execute("SELECT count(*) FROM verdicts").fetchone()
        if published != (progress := [store.fact("next_hour"), store.fact("feed_end"), rulings]):
            unwritten = _publish(settings, model, store)
            published, faults = None if unwritten else progress, faults + unwritten
        if not settings.follow:
            return _raise_any(faults)
        for fault in faults:
            if fault not in told:
                note(fault)
        told = faults
        time.sleep(settings.poll_seconds)


def _mind_the_feed(settings: _Settings, store: Store) -> None:
    """Say what is waiting, and once for each stop that the feed is stale."""
    end, upcoming = store.fact("feed_end"), store.fact("next_hour")
    if end is None:
        if not settings.follow:
            note("No row is of a counter that the run knows, in the hours that are to be scored")
        return
    if upcoming < end and not settings.follow:
        note(f"The hours from {stamp(upcoming)} wait for more rows; see wait_minutes")
    if time.time() - end > HOUR * settings.stale_hours and store.fact("stale_since") != end:
        note(f"The feed is stale: it ends at {stamp(end)}")
        with store.transaction():
            store.set_facts(stale_since=end)
            if settings.webhook:
                incidents.announce(store, "stale", since=stamp(end))


def _publish(settings: _Settings, model: Model, store: Store) -> list[str]:
    """Write the page, the export and the findings, and return why any could not be written."""

    def write_page(path: Path) -> None:
        write_text(path, status.render(store, model.site, settings.stale_hours))

    faults = []
    for path, write in (
        (settings.page, write_page),
        (settings.export, partial(export_counts, store, repair=settings.repair)),
        (settings.findings, partial(write_findings, store)),
    ):
        try:
            if path:
                write(path)
        except OSError as error:
            faults.append(
                f"Cannot write {path} ({error.strerror}); close any program that has it open, "
                "and check the disk's space and permissions"
            )
    return faults


def _raise_any(faults: list[str]) -> None:
    if faults:
        raise PedtwinError(". ".join(faults))


def _data_changes(section: dict[str, Any]) -> dict[str, object]:
    given = {name: value for name, value in section.items() if value is not None}
    if not any(given.get("columns", {}).values()):
        given.pop("columns", None)
    checked = parse(_Data, given, "data")
    return {name: getattr(checked, name) for name in given}


def _protect_inputs(settings: _Settings) -> None:
    """An export among the counts would also be read back as counts."""
    inputs: list[Path] = [path.resolve() for path in (settings.state, settings.counts) if path]
    for option in ("page", "export", "findings"):
        path = getattr(settings, option)
        if path and any(path.resolve().is_relative_to(other) for other in inputs):
            raise ConfigError(f"{option}={path} lies among the monitor's inputs; put it elsewhere")
