"""`pedtwin monitor`."""

import time
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import PedtwinError
from pedtwin.monitor import webhook
from pedtwin.monitor.export import export_counts, unwritable, write_findings
from pedtwin.monitor.settings import MonitorSettings
from pedtwin.monitor.status import StatusPage
from pedtwin.monitor.watch import Watch
from pedtwin.record.migration import open_state
from pedtwin.record.store import Store

if TYPE_CHECKING:
    from pedtwin.monitor.model import Model


def monitor(config: Config) -> None:
    """Take in what is new, once or for ever; or only write the files."""
    settings = parse(MonitorSettings, config)
    settings.check()
    with _open(settings) as store:
        model = _model(settings, store)
        if settings.is_watching:
            _watch(settings, model, store)
        else:
            _raise_any(_publish(settings, StatusPage(store, settings)))


def _open(settings: MonitorSettings) -> AbstractContextManager[Store]:
    is_watching = settings.is_watching
    if settings.state:
        return open_state(settings.state, write=is_watching, monitor=is_watching)
    assert settings.audit
    return AuditFolder(settings.audit).open(write=is_watching, monitor=is_watching)


def _model(settings: MonitorSettings, store: Store) -> "Model | None":
    """Only a run needs PyTorch."""
    if settings.run is None:
        return None
    import torch

    from pedtwin.monitor.model import Model
    from pedtwin.monitor.scorer import require_run

    torch.set_num_threads(1)  # an hour is too small to share, and rounding then never varies
    model = Model(settings.run, settings.data_changes())
    if not settings.is_watching:
        require_run(store, model)
    return model


def _watch(settings: MonitorSettings, model: "Model | None", store: Store) -> None:
    watch, published, told = Watch(settings, store, model), None, list[str]()
    page = StatusPage(store, settings)
    with store.transaction():
        store.set_facts(stale_hours=settings.stale_hours)  # for the review, which shows it too
    while True:
        faults = watch.poll()
        if settings.webhook:  # first, since alerts must not wait for the files
            attempts = 1 if settings.follow else web.ATTEMPTS
            faults += webhook.deliver(store, settings.webhook, attempts, settings.webhook_format)
        progress = [store.fact("next_hour"), store.fact("feed_end"), store.revision()]
        if published != progress:
            unwritten = _publish(settings, page)
            published, faults = None if unwritten else progress, faults + unwritten
        if not settings.follow:
            return _raise_any(faults)
        for fault in faults:
            if fault not in told:
                note(fault)
        told = faults
        time.sleep(settings.poll_seconds)


def _publish(settings: MonitorSettings, page: StatusPage) -> list[str]:
    """Write the page, the export and the findings, and return why any could not be written."""
    store = page.store
    faults = []
    for path, write in (
        (settings.page or (settings.audit and settings.audit / "status.html"), page.write),
        (settings.export, partial(export_counts, store, repair=settings.repair)),
        (settings.findings, partial(write_findings, store)),
    ):
        try:
            if path:
                write(path)
        except OSError as error:
            faults.append(unwritable(path, error))
    return faults


def _raise_any(faults: list[str]) -> None:
    if faults:
        raise PedtwinError(". ".join(faults))
