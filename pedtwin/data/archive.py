"""Every hour of every counter as it was reported: what an audit reads."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pedtwin._core.console import collect_notes, note
from pedtwin.data.city import City
from pedtwin.data.counters import locate_counters
from pedtwin.data.covariates import hourly_weather
from pedtwin.data.daily import daily_mask
from pedtwin.data.directions import channels_of
from pedtwin.data.grid import marked_hours
from pedtwin.data.prepare import grid_of, load_city, sources_of
from pedtwin.data.settings import DataSettings
from pedtwin.data.sources import with_downloads, with_extras
from pedtwin.data.splits import Span
from pedtwin.errors import DataError
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.extras import joined_devices
from pedtwin.reading.roles import ESTIMATED
from pedtwin.reading.site_log import read_site_log

# An audit neither reads nor downloads these as training does.
_UNUSED = {
    **dict.fromkeys(("events", "places", "osm_place", "osm_bbox")),
    "open_meteo": False,
    "zero_run_hours": None,
}
_NOTES_ON_TRAINING = ("No streets", "No places")


@dataclass(frozen=True)
class Archive:
    """A city's counts with no splits, no filter on coverage, and runs of zeros left in.

    Attributes:
        grid: A row for each UTC hour and a column for each counter; NaN where there is no reading.
        counters: `name`, `x` and `y` of those columns. Unknown positions are NaN.
        channels: By column number, [T, C] the directions or channels that add up to the count, for
            the counters that have them. NaN is unknown; one may be known where the count is not.
        weather: `temperature` (°C) and `precipitation` (mm) in each hour of `grid`, if any is
            given. NaN is unknown.
        site_log: The entries of `data.events`, if it is given.
        daily: [T, N] the hours that were spread from a day's total, if there are any.
        estimated: [T, N] the hours that the publisher marks as not measured, if it has marks.
        devices: The `first` time of each `sensor` and `device`, if the export names any.
    """

    settings: DataSettings
    grid: pd.DataFrame
    counters: pd.DataFrame
    graph: StreetGraph
    notes: list[str]
    channels: dict[int, np.ndarray] = field(default_factory=dict)
    weather: pd.DataFrame | None = None
    site_log: pd.DataFrame | None = None
    daily: np.ndarray | None = None
    estimated: np.ndarray | None = None
    devices: pd.DataFrame | None = None

    def daily_on(self, times: pd.Index, sensors: pd.Index) -> np.ndarray:
        """Return `daily` for other hours and counters."""
        return self._marks_on(self.daily, times, sensors)

    def estimated_on(self, times: pd.Index, sensors: pd.Index) -> np.ndarray:
        """Return `estimated` for other hours and counters."""
        return self._marks_on(self.estimated, times, sensors)

    def _marks_on(self, marks: np.ndarray | None, times: pd.Index, sensors: pd.Index) -> np.ndarray:
        if marks is None:
            return np.zeros((len(times), len(sensors)), bool)
        marked = pd.DataFrame(marks, self.grid.index, self.grid.columns)
        return marked.reindex(index=times, columns=sensors, fill_value=False).to_numpy(bool)

    @property
    def hourly(self) -> pd.DataFrame:
        """The grid without its daily totals."""
        return self.grid if self.daily is None else self.grid.mask(self.daily)


def read_archive(settings: DataSettings) -> Archive:
    """Read, or simulate, all counters but those of `data.exclude`."""
    with collect_notes() as notes:
        needed = _needed(settings)
        sources = with_extras(sources_of(needed, days=True), needed)
        grid = grid_of(sources, needed)
        site_log = _site_log(settings)
    counters = locate_counters(grid, sources.sensors, sources.graph, settings)
    kept = grid.columns.difference(list(settings.exclude), sort=False)
    if kept.empty:
        raise DataError("data.exclude leaves no counter; shorten that list")
    if settings.exclude:
        notes.append(f"Left out {', '.join(settings.exclude)}: listed in data.exclude")
    notes = [line for line in dict.fromkeys(notes) if not line.startswith(_NOTES_ON_TRAINING)]
    grid = grid[kept]
    weather = hourly_weather(sources.weather, pd.DatetimeIndex(grid.index))
    return Archive(
        settings,
        grid,
        counters.loc[kept, ["name", "x", "y"]],
        sources.graph,
        notes,
        channels_of(sources.records, grid),
        weather if weather.notna().any(axis=None) else None,
        site_log,
        daily_mask(sources.records, grid),
        marked_hours(sources.records, ESTIMATED, grid),
        joined_devices(sources.extras.devices),
    )


def _site_log(settings: DataSettings) -> pd.DataFrame | None:
    if settings.events is None:
        return None
    if not settings.events.exists():
        raise DataError(f"There is no file {settings.events}; check data.events")
    return read_site_log(settings.events, settings.timezone, only_known_kinds=False)


def _needed(settings: DataSettings) -> DataSettings:
    """Return `settings` with only the sources that an audit reads."""
    needed = with_downloads(settings).model_copy(update=_UNUSED)
    # `data.dir` names a file of weather whether or not it is there, and an audit can do without.
    if needed.weather and needed.weather.parent == needed.dir and not needed.weather.exists():
        note(f"No weather: {needed.dir} has no {needed.weather.name}")
        return needed.model_copy(update={"weather": None})
    return needed


def archive_of(city: City, settings: DataSettings) -> Archive:
    """Read the city's sources again, and carry over what was changed in it since it was loaded."""
    archive = read_archive(settings)
    given, loaded = _by_device(city), _by_device(load_city(settings, for_training=False))
    if given.equals(loaded):
        return archive
    before = loaded.reindex_like(given)
    changed = (given != before) & (given.notna() | before.notna())
    others = archive.grid.columns.difference(loaded.columns.difference(given.columns), sort=False)
    columns = others.append(given.columns.difference(others, sort=False))
    times = given.index
    if archive.daily is not None:  # a city that has hours lacks the days before them
        times = times.union(archive.grid.index)
        given, changed = given.reindex(times), changed.reindex(times, fill_value=False)
    grid = archive.grid.reindex(index=times, columns=columns)
    grid[given.columns] = grid[given.columns].mask(changed, given)
    n_changed = changed.sum().sum()
    taken = f"Took {n_changed:,} counter-hours from the City, where it differs from its files"
    counters = archive.counters.reindex(columns).fillna({"name": ""})
    return replace(
        archive,
        grid=grid,
        counters=counters,
        notes=[*archive.notes, taken],
        channels=_unchanged_channels(archive, changed.reindex(columns=columns, fill_value=False)),
        weather=None if archive.weather is None else archive.weather.reindex(grid.index),
        daily=None if archive.daily is None else archive.daily_on(times, columns),
        estimated=None if archive.estimated is None else archive.estimated_on(times, columns),
    )


def _unchanged_channels(archive: Archive, changed: pd.DataFrame) -> dict[int, np.ndarray]:
    """Return the channels on the hours and columns of `changed`, and NaN where that is true."""
    by_sensor = {archive.grid.columns[column]: parts for column, parts in archive.channels.items()}
    channels = {}
    for column, sensor in enumerate(changed.columns):
        if sensor in by_sensor:
            parts = pd.DataFrame(by_sensor[sensor], archive.grid.index).reindex(changed.index)
            channels[column] = np.where(changed[[sensor]], np.nan, parts.to_numpy())
    return channels


def _by_device(city: City) -> pd.DataFrame:
    """Return a city's counts as a grid, with a device's two directions added up."""
    if city.counts.shape != (len(city.time), city.site.n_sensors):
        raise DataError(
            f"The city's counts have the shape {city.counts.shape}; give a row for each of its "
            f"{len(city.time):,} hours and a column for each of its {city.site.n_sensors} counters"
        )
    counts = pd.DataFrame(city.counts, city.times(Span(0, len(city.time))), city.site.devices)
    return counts.astype("float32").T.groupby(level=0, sort=False).sum(skipna=False).T
