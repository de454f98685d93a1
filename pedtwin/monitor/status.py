"""The pages of a watched record, with its feed and its alarms, as one file."""

from pathlib import Path

from pedtwin._core.storage import write_text
from pedtwin._core.threads import one_thread
from pedtwin.monitor.settings import MonitorSettings
from pedtwin.pages.files import BESIDE_THE_PAGE
from pedtwin.pages.live import live
from pedtwin.pages.offline import embedded, offline_page
from pedtwin.pages.snapshot import Identity, read_snapshot
from pedtwin.record.store import Store


class StatusPage:
    """The alarms change every hour, but the rest is worked out only when the record changes."""

    def __init__(self, store: Store, settings: MonitorSettings) -> None:
        self.store, self._settings = store, settings
        self._revision: list[int] | None = None
        self._parts: dict[str, str] = {}

    @one_thread()
    def write(self, path: Path) -> None:
        store, folder = self.store, self._settings.audit
        with store.transaction(write=False):
            revision, city, feed = store.revision(), Identity.of(store), live(store)
        if revision != self._revision:
            snapshot = read_snapshot(store)
            self._revision, self._parts = revision, embedded(snapshot) if snapshot else {}
        if feed:
            feed["stale_hours"] = self._settings.stale_hours
        is_in_folder = folder is not None and path.resolve().parent == folder.resolve()
        downloads = BESIDE_THE_PAGE if is_in_folder else []
        write_text(path, offline_page(city, self._parts, downloads, feed))
