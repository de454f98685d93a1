"""Where rows come from: a file, a folder, an address, or the portal's per-minute feed."""

import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from pedtwin._core.console import collect_notes, note
from pedtwin._core.web import DownloadError
from pedtwin.data.services.melbourne import Portal
from pedtwin.errors import DataError
from pedtwin.feeds.address import Address
from pedtwin.feeds.local_copy import LocalCopy
from pedtwin.feeds.update import update_copy
from pedtwin.monitor.inbox import Inbox
from pedtwin.reading.counts import read_records, read_rows
from pedtwin.reading.extras import Extras
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.repeats import without_repeats
from pedtwin.reading.running import Latest
from pedtwin.reading.sheets import table_files
from pedtwin.reading.steps import check_times
from pedtwin.reading.tables import NoTableError
from pedtwin.reading.totals import IS_DAILY
from pedtwin.record.counts import add_devices
from pedtwin.record.series import HOUR

_SETTLE_SECONDS = 2.0  # for which a followed file must be left alone before it is read
_PORTAL_OVERLAP = 2 * HOUR  # its rows arrive in bursts, up to an hour late


@dataclass
class Files:
    """The tables at `path`. Each is read again whenever it has changed.

    Attributes:
        following: They may still be being written, and a bad one must not end the watch.
        is_copy: It is our own copy of an address, which is never seen half written.
        add_totals: Takes a file's records and its time, if daily totals are wanted.
    """

    path: Path
    options: ReadOptions
    locations: pd.DataFrame
    following: bool
    is_copy: bool = False
    add_totals: Callable[[pd.DataFrame, float], None] | None = None
    _refused: dict[Path, str] = field(default_factory=dict)

    def poll(self, inbox: Inbox) -> None:
        if not (self.path.exists() or self.following or self.is_copy):
            raise DataError(f"There is no file or folder {self.path}; check counts=")
        store, versions = inbox.store, {}
        for file in table_files(self.path):
            with suppress(FileNotFoundError):
                versions[file] = file.stat().st_mtime, file.stat().st_size
        # Oldest first, so that a correction replaces what it corrects.
        for file, (changed, size) in sorted(versions.items(), key=lambda item: item[1][0]):
            version = f"{changed} {size}"
            seen = str(file.resolve()), version
            query = "SELECT 1 FROM files WHERE path = ? AND version = ?"
            if store.execute(query, seen).fetchone() or self._refused.get(file) == version:
                continue
            is_settling = 0 <= time.time() - changed < _SETTLE_SECONDS
            if self.following and is_settling and not self.is_copy:
                continue
            latest, extras = store.fact("running_totals", {}), Extras()
            try:
                file.open("rb").close()  # the readers would take a locked file for a bad one
                rows = self._read(file, inbox, changed, latest, extras)
            except OSError as error:  # on Windows, a file that a spreadsheet has open
                if not self.following:
                    raise
                if self._refused.get(file) != str(error):
                    self._refused[file] = str(error)
                    note(f"Skipped until it can be read: {error}")
                continue
            except DataError as error:
                is_stray_file = isinstance(error, NoTableError) and file != self.path
                if not (self.following or is_stray_file):
                    raise
                self._refused[file] = version
                note(f"Skipped until it changes: {error}")
                continue
            with store.transaction():
                if len(rows):
                    inbox.add(rows, portal=False)
                add_devices(store, extras.devices)
                if latest:
                    store.set_facts(running_totals=latest)
                store.execute("INSERT OR REPLACE INTO files VALUES (?, ?)", seen)

    def _read(
        self, file: Path, inbox: Inbox, changed: float, latest: Latest, extras: Extras
    ) -> pd.DataFrame:
        source = file, inbox.site.timezone, self.options, self.locations
        rows = read_rows(*source, latest, days=bool(self.add_totals), extras=extras)
        if self.add_totals and IS_DAILY in rows:
            with collect_notes():  # they would repeat those of `read_rows`
                records = read_records(*source, channels=True, days=True)
            self.add_totals(records, changed)
            rows = rows[~rows[IS_DAILY]].drop(columns=IS_DAILY)
        if rows.empty:
            return rows
        check_times(rows, inbox.site.timezone)
        newest = rows["time"].max()
        is_on_the_hour = ((rows["time"] - inbox.origin) % HOUR == 0).all()
        if is_on_the_hour and not inbox.store.fact("step") and 0 <= changed - newest < HOUR:
            note(f"Left out the last hour of {file.name}: it was saved before that hour ended")
            rows = rows[rows["time"] < newest]
        return without_repeats(rows, self.options.duplicates) if len(rows) else rows


@dataclass
class Download:
    """Keeps the local copy of `address` up to date, for `Files` to read."""

    address: Address
    _paused_until: float = 0.0
    _problems: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return LocalCopy(self.address).path

    def poll(self) -> list[str]:
        """Return why it failed, if it did. An error would stop the alert of a stale feed."""
        if time.monotonic() >= self._paused_until:
            try:
                update_copy(self.address)
                self._problems = []
            except DownloadError as error:
                self._paused_until = time.monotonic() + error.pause_seconds
                self._problems = [str(error)]
        return list(self._problems)


@dataclass
class Minutes:
    """The per-minute feed of `portal`."""

    portal: Portal
    locations: pd.DataFrame
    following: bool

    def poll(self, inbox: Inbox) -> None:
        next_hour = inbox.store.fact("next_hour")
        since = datetime.fromtimestamp(next_hour - _PORTAL_OVERLAP, UTC) if next_hour else None
        try:
            with tempfile.TemporaryDirectory() as scratch, collect_notes():
                reply = self.portal.minutes(since, Path(scratch, "minutes.csv"))
                rows = read_rows(reply, inbox.site.timezone, ReadOptions(), self.locations)
                rows = without_repeats(rows, "last") if len(rows) else rows
        except DataError as error:
            if not self.following:
                raise DataError(f"Could not read the portal ({error}); try again later") from error
            note(f"Could not read the portal: {error}")
            return
        if len(rows):
            with inbox.store.transaction():
                inbox.add(rows, portal=True)
