"""The City of Melbourne's counts. None of its three sources covers all years."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock, web
from pedtwin._core.console import collect_notes, console, note
from pedtwin._core.storage import cache_folder, digest, write_table, write_text
from pedtwin.data.grid import hourly_grid
from pedtwin.data.settings import DataSettings
from pedtwin.errors import ConfigError, DataError
from pedtwin.feeds.opendatasoft import DATASETS
from pedtwin.reading.counts import read_records, read_rows
from pedtwin.reading.dates import MONTHS
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.names import identify
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.tables import read_table

TIMEZONE = "Australia/Melbourne"
# The ids of those that the published results rest on.
STUDY_COUNTERS = (
    *(1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 14, 17, 19, 20, 21, 23, 24, 25, 26, 27, 28, 29, 30, 31),
    *(35, 36, 37, 39, 40, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51, 53, 54, 56, 57, 58, 59, 61),
)
_HOURLY = "pedestrian-counting-system-monthly-counts-per-hour"
_LOCATIONS = "pedestrian-counting-system-sensor-locations"
_MINUTES = "pedestrian-counting-system-past-hour-counts-per-minute"
_ARCHIVE = "pedestrian_counting_system_monthly_counts_per_hour_may_2009_to_14_dec_2022_csv_zip"
_ARCHIVE_END = date(2022, 12, 14)
_FIRST_MONTHLY_YEAR = 2013
_SETTLED = timedelta(days=7)  # after which a month's file no longer grows
_MAX_QUIET_HOURS = 6
# Nobody is there to settle a conflict, and either count may be the wrong one.
_OPTIONS = ReadOptions(duplicates="missing")
_MONTHLY_OPTIONS = ReadOptions(duplicates="missing", day_first=True)
_MARGIN_DEGREES = 0.006  # of streets around the outermost counters: about 600 m


@dataclass(frozen=True)
class Portal:
    """The open-data portal at `url`. No query holds anything but fixed text and dates."""

    url: str

    def locations(self) -> Path:
        return self._export(_LOCATIONS, {}, check=read_sensors)

    def hours(self, first: date, last: date) -> Path:
        """Return the hourly table's days `first` to `last`. It keeps about two years."""
        where = f"sensing_date>=date'{first}' AND sensing_date<=date'{last}'"
        return self._export(_HOURLY, {"where": where}, _not_empty(_check_export), _may_grow(last))

    def minutes(self, since: datetime | None, into: Path) -> Path:
        """Return the per-minute feed, from `since` on."""
        start = f"{since.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z" if since else None
        query = {"where": f"sensing_datetime>=date'{start}'"} if start else {}
        return self._export(_MINUTES, query, _check_export, fresh=True, into=into)

    def archive(self) -> Path:
        url = f"{self.url.rstrip('/')}/api/datasets/1.0/{_HOURLY}/attachments/{_ARCHIVE}/"
        return web.fetch(url, suffix=".zip", check=_check_zip)

    def former_names(self) -> pd.DataFrame | None:
        """Return the archive's names of the counters as a location table, if it can be had."""
        columns = {"sensor": ("sensor_id",), "name": ("sensor_name",)}
        try:
            cells = read_table(self.archive(), columns, required=columns).cells
        except DataError:
            return None
        return cells[[*columns]].drop_duplicates().astype(str).assign(code="")

    def _export(
        self,
        dataset: str,
        query: dict[str, str],
        check: web.Check,
        fresh: bool = False,
        into: Path | None = None,
    ) -> Path:
        # Unlike /records, an export has no cap on its rows.
        url = f"{self.url.rstrip('/')}{DATASETS}/{dataset}/exports/csv"
        return web.fetch(url, query, suffix=".csv", check=check, fresh=fresh, into=into)


def with_absent_files(settings: DataSettings) -> DataSettings:
    """Return `settings`, with downloads in place of the files that `data.dir` lacks."""
    absent = {
        option
        for option, path in settings.files.items()
        if path.parent == settings.dir and not path.exists()
    }
    changes: dict[str, Any] = {}
    portal, sensors = Portal(settings.portal_url), settings.files["sensors"]
    try:
        if "sensors" in absent:
            sensors = changes["sensors"] = portal.locations()
            _compare_with_the_study(sensors)
        if "counts" in absent:
            changes["counts"] = _cached_counts(settings, sensors, portal)
    except DataError as error:
        lacking = " and ".join(
            settings.files[k].name for k in sorted(absent & {"counts", "sensors"})
        )
        raise DataError(f"{settings.dir} lacks {lacking}; check data.dir. {error}") from error
    if "weather" in absent:
        changes |= {"weather": None, "open_meteo": True}
    if "places" in absent:
        changes["places"] = None
    if "streets" in absent:
        degrees = read_sensors(sensors, settings)[["longitude", "latitude"]]
        box = *(degrees.min() - _MARGIN_DEGREES), *(degrees.max() + _MARGIN_DEGREES)
        changes |= {"streets": None, "osm_bbox": box}
    return settings.model_copy(update=changes)


def _compare_with_the_study(sensors: Path) -> None:
    """Say which of the study's counters the portal lacks: it lists only those in use today."""
    listed = set(read_sensors(sensors)["sensor"])
    lacking = [name for name in map(str, STUDY_COUNTERS) if name not in listed]
    which = f", which lacks the study's counters {', '.join(lacking)}" if lacking else ""
    note(
        f"The positions are the portal's current table{which}, so results may differ from the "
        "published ones; to match their counters, give the city's table of 2022 as data.sensors"
    )


def _cached_counts(settings: DataSettings, sensors: Path, portal: Portal) -> Path:
    """Download the counts once, so that a run's data stays the same as the sources change."""
    splits = settings.splits
    if not (splits.train and splits.test):
        raise ConfigError("A download needs dates; set data.splits")
    first, last = splits.train[0], splits.test[1]
    origin = digest([portal.url, settings.monthly_url])[:8]
    path = cache_folder() / "downloads" / f"melbourne-{first}-{last}-{origin}.csv"
    account = path.with_suffix(".txt")
    if not (path.exists() and account.exists()):
        console.print(f"Downloading the counts of {first} to {last}")
        with collect_notes() as notes:
            locations = read_sensors(sensors, settings)
            counts = download_counts(first, last, locations, portal, settings.monthly_url)
        write_text(account, "\n".join(notes))
        write_table(path, counts)
    for line in account.read_text(encoding="utf-8").splitlines():
        note(line)
    note(f"The counts are a download: delete {path} to ask the sources again")
    return path


def download_counts(
    first: date, last: date, locations: pd.DataFrame, portal: Portal, monthly_url: str
) -> pd.DataFrame:
    """Return `time`, `sensor` and `count` of those local days, and note where each came from.

    A day is taken whole from one source: the archive, or else the portal, or else a monthly file.
    """

    def from_archive(start: date, end: date) -> pd.DataFrame:
        return read_records(portal.archive(), TIMEZONE, _OPTIONS, locations)

    def from_portal(start: date, end: date) -> pd.DataFrame:
        records = read_records(portal.hours(start, end), TIMEZONE, _OPTIONS, locations)
        grid = hourly_grid(
            records, TIMEZONE, omits_zeros=True, max_gap_hours=_MAX_QUIET_HOURS, zero_run_hours=None
        )
        days = _local_days(pd.DatetimeIndex(grid.index))
        if _may_grow(end):  # its newest day is not complete
            grid = grid[days < days.max()]
        return grid.rename_axis("time").reset_index().melt("time", None, "sensor", "count")

    def from_monthly(start: date, end: date) -> pd.DataFrame:
        month = f"{MONTHS[start.month - 1]}_" if start.year >= _FIRST_MONTHLY_YEAR else ""
        url = f"{monthly_url.rstrip('/')}/{month}{start.year}.csv"
        path = web.fetch(url, suffix=".csv", check=_not_empty(_check_rows), fresh=_may_grow(end))
        records = read_records(path, TIMEZONE, _MONTHLY_OPTIONS, locations).astype({"sensor": str})
        # These files keep a counter's old name after the table has renamed or dropped it.
        present = set(records["sensor"].unique())
        if names := sorted(present - set(locations["sensor"])):
            for name, sensor in zip(names, identify(names, former_names()), strict=True):
                if sensor not in present:
                    present.add(sensor)
                    records.loc[records["sensor"] == name, "sensor"] = sensor
        return records

    former_names = cache(portal.former_names)
    days = CountsBySource(first, last)
    if first <= _ARCHIVE_END:
        days.fill("the archive", from_archive, [(first, last)])
    days.fill("the portal", from_portal, days.open_months())
    days.fill("the monthly files", from_monthly, days.open_months())
    counts = days.finish()
    if unplaced := sorted(set(counts["sensor"].unique()) - set(locations["sensor"])):
        note(f"The location table has no position for the downloaded {', '.join(unplaced)}")
    return counts


class CountsBySource:
    """Counts from several sources, and an account of which gave each day."""

    def __init__(self, first: date, last: date) -> None:
        self.source = pd.Series("", pd.date_range(first, last, unit="s"), dtype=object)
        self.parts: list[pd.DataFrame] = []
        self.failures: dict[str, DataError] = {}

    def open_months(self) -> list[tuple[date, date]]:
        """Return the first and last day of each month that still lacks a day."""
        months = pd.DatetimeIndex(self.source.index[self.source == ""]).to_period("M").unique()
        return [(month.start_time.date(), month.end_time.date()) for month in months]

    def fill(
        self,
        source: str,
        read: Callable[[date, date], pd.DataFrame],
        periods: list[tuple[date, date]],
    ) -> None:
        """Take the days that are still lacking from `source`, by reading each of `periods`."""
        for start, end in periods:
            try:
                with collect_notes():  # those of single files would bury the account
                    records = read(start, end).dropna(subset="count")
            except DataError as error:
                self.failures[source] = error
                if _is_temporary(error):
                    return  # it would fail for every other month too, and slowly
                continue
            days = _local_days(pd.DatetimeIndex(records["time"]))
            new = days.isin(self.source.index[self.source == ""])
            self.parts.append(records.loc[new, ["time", "sensor", "count"]].astype({"sensor": str}))
            self.source[days[new].unique()] = source

    def finish(self) -> pd.DataFrame:
        """Give the account. Gaps are an error if a source that may fill them could not be asked."""
        stretches = self.source.groupby((self.source != self.source.shift()).cumsum())
        periods: dict[str, list[str]] = {}
        for _, days in stretches:
            period = f"{days.index[0]:%Y-%m-%d} to {days.index[-1]:%Y-%m-%d}"
            periods.setdefault(days.iloc[0], []).append(period)
        gaps = ", ".join(periods.pop("", []))
        reasons = ", ".join(f"{source}: {error}" for source, error in self.failures.items())
        is_temporary = any(map(_is_temporary, self.failures.values()))
        if gaps and (is_temporary or not periods):
            raise DataError(
                f"Could not download the counts of {gaps} ({reasons}); run the command again, "
                "which keeps what has arrived, or give a file as data.counts"
            )
        for source, covered in periods.items():
            note(f"Downloaded {', '.join(covered)} from {source}")
        if len(periods) > 1:
            note("The sources differ for some counters: look for level shifts with pedtwin check")
        if gaps:
            note(f"No source covers {gaps} ({reasons})" if reasons else f"No source covers {gaps}")
        return pd.concat(self.parts).astype({"count": "int64"}).sort_values(["time", "sensor"])


def _is_temporary(error: DataError) -> bool:
    """Say whether asking again may help. It does not after a refusal or an unreadable file."""
    return isinstance(error, web.DownloadError) and not isinstance(error, web.RefusedError)


def _local_days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return clock.wall_clock(times, TIMEZONE).normalize()


def _may_grow(last: date) -> bool:
    return date.today() - last < _SETTLED


def _check_rows(path: Path) -> pd.DataFrame:
    """Read a reply, and refuse a short last row: one that states no length can stop anywhere."""
    header, *rows = path.read_bytes().splitlines(keepends=True)
    delimiter = b";" if b";" in header else b","
    if rows and rows[-1].count(delimiter) < header.count(delimiter):
        raise ValueError("its last row is cut short")
    with collect_notes():
        return read_rows(path, TIMEZONE, _MONTHLY_OPTIONS, None)


def _check_export(path: Path) -> pd.DataFrame:
    if not path.read_bytes().endswith(b"\n"):
        raise ValueError("its last row is cut short")
    return _check_rows(path)


def _check_zip(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} is damaged")
    except zipfile.BadZipFile as error:
        raise ValueError(error) from None


def _not_empty(check: Callable[[Path], pd.DataFrame]) -> web.Check:
    def checked(path: Path) -> None:
        if not np.isfinite(check(path).get("count", [])).any():
            raise web.RefusedError("it has no counts of some months")

    return checked
