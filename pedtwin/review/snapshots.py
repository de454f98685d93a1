"""Keeps the figures of a served record up to date, without making a person wait for long."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from pedtwin._core.threads import one_thread
from pedtwin.pages import views
from pedtwin.pages.parts import pack, part
from pedtwin.pages.snapshot import Identity, Snapshot, read_snapshot
from pedtwin.record.store import Store
from pedtwin.review.source import Source


@dataclass(frozen=True)
class Prepared:
    """The `snapshot` of one `revision`, unless the record has no counts, and its part `city`."""

    revision: list[int]
    snapshot: Snapshot | None
    city: bytes


class Snapshots:
    """A large city's figures take a minute after a verdict, so they are worked out in a thread."""

    def __init__(self, source: Source) -> None:
        self._source, self._lock = source, threading.Lock()
        self._worker = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None
        self._latest = self._prepare()

    def get(self, wait_seconds: float | None) -> Prepared:
        """Return the record as it stands, or an older state if that is not ready in time.

        Args:
            wait_seconds: 0 returns at once, and None waits for as long as it takes.
        """
        deadline = None if wait_seconds is None else time.monotonic() + wait_seconds
        while self._latest.revision != self._source.read(Store.revision):
            with self._lock:
                if self._pending is None or self._pending.done():
                    self._pending = self._worker.submit(self._refresh)
                pending = self._pending
            with suppress(TimeoutError):
                pending.result(None if deadline is None else max(deadline - time.monotonic(), 0))
            if not pending.done():
                break
        return self._latest

    def _refresh(self) -> None:
        self._latest = self._prepare()

    @one_thread()
    def _prepare(self) -> Prepared:
        with self._source.open(write=False) as store:
            with store.transaction(write=False):
                revision, city = store.revision(), Identity.of(store)
            snapshot = read_snapshot(store)
        if snapshot is None:
            return Prepared(revision, None, pack(views.empty_city(city)))
        return Prepared(snapshot.revision, snapshot, part(snapshot, "city"))
