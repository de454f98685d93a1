"""The files that a monitor writes: its status page, its export of counts, and its findings."""

from pathlib import Path

from pedtwin import __version__
from pedtwin._core.storage import write_table, write_text
from pedtwin._core.threads import one_thread
from pedtwin.auditing import verdicts
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.monitor.export import export_counts
from pedtwin.monitor.settings import MonitorSettings
from pedtwin.pages.document import offline_page, parts_in_file, parts_to_embed
from pedtwin.pages.files import BESIDE_THE_PAGE
from pedtwin.pages.live import live
from pedtwin.pages.snapshot import Identity, read_snapshot
from pedtwin.record import findings
from pedtwin.record.store import Store


class Outputs:
    """Writes those of the files that `settings` ask for."""

    def __init__(self, store: Store, settings: MonitorSettings) -> None:
        self._store, self._settings = store, settings
        self._folder = AuditFolder(settings.audit) if settings.audit else None
        # The alarms change every hour, but the page's other parts change only with the record.
        self._revision: list[int] | None = None
        self._parts: dict[str, str] = {}

    def write(self) -> list[str]:
        """Write the files, and return why any could not be written."""
        settings, page = self._settings, self._settings.page
        if page is None and self._folder:
            page = self._folder.path / "status.html"
        problems = []
        for path, write in (
            (page, self._write_page),
            (settings.export, lambda path: export_counts(self._store, path, settings.repair)),
            (settings.findings, self._write_findings),
        ):
            try:
                if path:
                    write(path)
            except OSError as error:
                problems.append(unwritable(path, error))
        return problems

    @one_thread()
    def _write_page(self, path: Path) -> None:
        store, folder = self._store, self._folder
        with store.transaction(write=False):
            revision, city, feed = store.revision(), Identity.of(store), live(store)
        if revision != self._revision:
            self._revision, self._parts = revision, self._current_parts()
        if feed:
            feed["stale_hours"] = self._settings.stale_hours
        is_in_folder = folder is not None and path.resolve().parent == folder.path.resolve()
        downloads = BESIDE_THE_PAGE if is_in_folder else []
        write_text(path, offline_page(city, self._parts, downloads, feed))

    def _current_parts(self) -> dict[str, str]:
        """Take the page's data from the audit's page if that is up to date, or else work it out."""
        folder = self._folder
        if folder and folder.is_written(self._store) and folder.held()["pedtwin"] == __version__:
            parts = parts_in_file(folder.page)
            if parts:
                return parts
        snapshot = read_snapshot(self._store)
        return parts_to_embed(snapshot) if snapshot else {}

    def _write_findings(self, path: Path) -> None:
        """Write the first columns of an audit's `findings.csv`, and `found`."""
        with self._store.transaction(write=False):
            table = findings.read_ruled(self._store).table
        write_table(path, verdicts.for_file(table.drop(columns="incident"), "found"))


def unwritable(path: Path | None, error: OSError) -> str:
    """Say why a file could not be written, and what to do."""
    return (
        f"Cannot write {path} ({error.strerror}); close any program that has it open, and check "
        "the disk's space and permissions"
    )
