"""The part of a review that keeps the site log and the frozen years."""

from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path

import pandas as pd

from pedtwin._core import clock
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.site_log import read_site_log
from pedtwin.record import site_log, years
from pedtwin.record.store import user_name
from pedtwin.record.update import Request, settings_of, update
from pedtwin.review.sources import Source


class SiteRecords:
    """What `Review` offers beside verdicts. The next audit, or a running monitor, applies it."""

    _source: Source

    @property
    def site_log(self) -> pd.DataFrame:
        """Every entry and removal by `id`, with `time`, `author` and whether it `stands`."""
        with self._source.transaction() as store:
            return site_log.trail(store)

    @property
    def years(self) -> pd.DataFrame:
        """The trail of the years that were frozen or reopened, by `id`."""
        with self._source.transaction() as store:
            return years.trail(store)

    def add_entry(
        self,
        kind: str,
        start: str | date,
        end: str | date | None = None,
        *,
        sensor: str | None = None,
        count: int | None = None,
        note: str = "",
        author: str | None = None,
        replaces: int | None = None,
    ) -> int:
        """Enter what you know in the site log, and return the entry's id.

        Args:
            kind: `closure`, `event`, `school_holidays`, `replaced`, `moved` or `manual_count`.
            end: A day with no time is included.
            sensor: The counter's id or name. Without one, the entry is about the whole city.
            count: The people who were counted by hand from `start` to `end`.
            replaces: An entry that this one corrects, which is taken back.
        """
        overview = self._source.overview()
        entry = {
            "kind": kind,
            "sensor": "" if sensor is None else str(sensor),
            "start": clock.moment(start, "start", overview.timezone),
            "end": clock.moment(end, "end", overview.timezone, whole_day=True),
            "count": count,
            "note": note,
        }
        with self._source.transaction(write=True) as store:
            if replaces is not None:
                site_log.remove(store, replaces, user_name(author))
            return site_log.add(store, entry, overview.names, user_name(author))

    def add_entries(self, path: str | PathLike[str], *, author: str | None = None) -> list[int]:
        """Enter a whole table, all or nothing, and return the ids.

        Its columns are the arguments of `add_entry`. Entries that a file of the same name gave
        before, and no longer has, are removed.
        """
        file, overview = Path(path).expanduser(), self._source.overview()
        if not file.exists():
            raise DataError(f"There is no file {file}; check the path")
        table = read_site_log(file, overview.timezone)
        with self._source.transaction(write=True) as store:
            return site_log.add_file(store, table, overview.names, user_name(author), file.name)

    def remove_entry(self, entry: int, *, author: str | None = None) -> None:
        """Take an entry of the site log back. The trail keeps both."""
        with self._source.transaction(write=True) as store:
            site_log.remove(store, entry, user_name(author))

    def freeze(self, year: int, *, note: str = "", author: str | None = None) -> None:
        """Apply the verdicts that stand, and keep the year's figures so until it is reopened."""
        with self._source.open(write=True) as store:
            if not store.fact("updates"):
                raise ConfigError(
                    "This pedtwin has not yet worked out the record's figures; run the audit or "
                    "the monitor first"
                )
            request = Request(settings_of(store), store.fact("load"), freeze=year)
            update(store, replace(request, author=user_name(author), note=note))

    def reopen(self, year: int, *, note: str = "", author: str | None = None) -> None:
        """Let verdicts, corrected counts and a new analysis change a frozen year again."""
        with self._source.open(write=True) as store, store.updating(), store.transaction():
            years.enter(store, year, years.REOPENED, user_name(author), note)
