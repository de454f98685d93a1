"""The part of a review that keeps the site log and the frozen years."""

from datetime import date
from os import PathLike
from pathlib import Path

import pandas as pd

from pedtwin._core import clock
from pedtwin.errors import DataError
from pedtwin.reading.site_log import read_site_log
from pedtwin.record import site_log, years
from pedtwin.record.store import user_name
from pedtwin.review.source import Source


class SiteRecords:
    """What `Review` offers beside verdicts. The next audit, or a running monitor, applies it."""

    _source: Source

    @property
    def site_log(self) -> pd.DataFrame:
        """Every entry and removal by `id`, with `time`, `author` and whether it `stands`."""
        return self._source.read(site_log.trail)

    @property
    def years(self) -> pd.DataFrame:
        """The trail of the years that were frozen or reopened, by `id`."""
        return self._source.read(years.trail)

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
        names, timezone = self._source.names(), self._source.timezone()
        entry = {
            "kind": kind,
            "sensor": "" if sensor is None else str(sensor),
            "start": clock.moment(start, "start", timezone),
            "end": clock.moment(end, "end", timezone, whole_day=True),
            "count": count,
            "note": note,
        }
        with self._source.transaction(write=True) as store:
            if replaces is not None:
                site_log.remove(store, replaces, user_name(author))
            return site_log.add(store, entry, names, user_name(author))

    def add_entries(self, path: str | PathLike[str], *, author: str | None = None) -> list[int]:
        """Enter a whole table, all or nothing, and return the ids.

        Its columns are the arguments of `add_entry`. Entries that a file of the same name gave
        before, and no longer has, are removed.
        """
        file, names = Path(path).expanduser(), self._source.names()
        if not file.exists():
            raise DataError(f"There is no file {file}; check the path")
        table = read_site_log(file, self._source.timezone())
        with self._source.transaction(write=True) as store:
            return site_log.add_file(store, table, names, user_name(author), file.name)

    def remove_entry(self, entry: int, *, author: str | None = None) -> None:
        """Take an entry of the site log back. The trail keeps both."""
        with self._source.transaction(write=True) as store:
            site_log.remove(store, entry, user_name(author))

    def freeze(self, year: int, *, note: str = "", author: str | None = None) -> None:
        """Apply the verdicts that stand, and keep the year's figures fixed until it is reopened."""
        self._source.update(year, user_name(author), note, write_files=False)

    def reopen(self, year: int, *, note: str = "", author: str | None = None) -> None:
        """Let verdicts, corrected counts and a new analysis change a frozen year again."""
        with self._source.open(write=True) as store:
            years.reopen(store, year, user_name(author), note)
