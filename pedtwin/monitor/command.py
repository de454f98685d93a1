"""`pedtwin monitor`."""

import time
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from pedtwin._core import web
from pedtwin._core.console import note
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.errors import PedtwinError
from pedtwin.monitor import webhook
from pedtwin.monitor.outputs import Outputs
from pedtwin.monitor.settings import MonitorSettings
from pedtwin.monitor.watch import Watch
from pedtwin.record.migration import open_state
from pedtwin.record.store import Store

if TYPE_CHECKING:
    from pedtwin.monitor.model import Model


def monitor(config: Config) -> None:
    """Take in new counts, once or until stopped. If no feed is given, only write the files."""
    settings = parse(MonitorSettings, config)
    settings.check()
    with _open(settings) as store:
        model = _model(settings, store)
        if settings.is_watching:
            _watch(settings, model, store)
        else:
            _raise_any(Outputs(store, settings).write())


def _open(settings: MonitorSettings) -> AbstractContextManager[Store]:
    is_watching = settings.is_watching
    if settings.state:
        return open_state(settings.state, write=is_watching, monitor=is_watching)
    assert settings.audit
    return AuditFolder(settings.audit).open(write=is_watching, monitor=is_watching)


def _model(settings: MonitorSettings, store: Store) -> "Model | None":
    """Load the run, if one is given. PyTorch is imported only then."""
    if settings.run is None:
        return None
    import torch

    from pedtwin.monitor.model import Model
    from pedtwin.monitor.scorer import require_run

    torch.set_num_threads(1)  # one hour is too little work to share, and threads vary rounding
    model = Model(settings.run, settings.data_changes())
    if not settings.is_watching:
        require_run(store, model)
    return model


def _watch(settings: MonitorSettings, model: "Model | None", store: Store) -> None:
    watch, outputs = Watch(settings, store, model), Outputs(store, settings)
    with store.transaction():
        store.set_facts(stale_hours=settings.stale_hours)  # for the review, which shows it too
    written_progress = None
    last_problems: list[str] = []
    while True:
        problems = watch.poll()
        if settings.webhook:  # first, since alerts must not wait for the files
            attempts = 1 if settings.follow else web.ATTEMPTS
            problems += webhook.deliver(store, settings.webhook, attempts, settings.webhook_format)
        progress = [store.fact("next_hour"), store.fact("feed_end"), store.revision()]
        if progress != written_progress:
            unwritten = outputs.write()
            problems += unwritten
            written_progress = None if unwritten else progress
        if not settings.follow:
            _raise_any(problems)
            return
        for problem in problems:
            if problem not in last_problems:
                note(problem)
        last_problems = problems
        time.sleep(settings.poll_seconds)


def _raise_any(problems: list[str]) -> None:
    if problems:
        raise PedtwinError(". ".join(problems))
