"""Every hour of every counter as it was reported: what an audit reads."""

from dataclasses import dataclass, replace

import pandas as pd

from pedtwin._core.console import collect_notes
from pedtwin.data.city import City
from pedtwin.data.counters import locate_counters
from pedtwin.data.prepare import grid_of, load_city, sources_of
from pedtwin.data.services.absent import with_downloads
from pedtwin.data.settings import DataSettings
from pedtwin.data.splits import Span
from pedtwin.errors import DataError
from pedtwin.graph.network import StreetGraph

# An audit needs none of these, so it neither reads nor downloads them.
_UNUSED = {
    **dict.fromkeys(("weather", "events", "places", "osm_place", "osm_bbox")),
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
    """

    settings: DataSettings
    grid: pd.DataFrame
    counters: pd.DataFrame
    graph: StreetGraph
    notes: list[str]


def read_archive(settings: DataSettings) -> Archive:
    """Read, or simulate, all counters but those of `data.exclude`."""
    with collect_notes() as notes:
        needed = with_downloads(settings).model_copy(update=_UNUSED)
        sources = sources_of(needed)
        grid = grid_of(sources, needed)
    counters = locate_counters(grid, sources.sensors, sources.graph, settings)
    kept = grid.columns.difference(list(settings.exclude), sort=False)
    if kept.empty:
        raise DataError("data.exclude leaves no counter; shorten that list")
    if settings.exclude:
        notes.append(f"Left out {', '.join(settings.exclude)}: listed in data.exclude")
    notes = [line for line in dict.fromkeys(notes) if not line.startswith(_NOTES_ON_TRAINING)]
    return Archive(
        settings, grid[kept], counters.loc[kept, ["name", "x", "y"]], sources.graph, notes
    )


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
    grid = archive.grid.reindex(index=given.index, columns=columns)
    grid[given.columns] = grid[given.columns].mask(changed, given)
    note = (
        f"Took {changed.sum().sum():,} counter-hours from the City, where it differs from its files"
    )
    counters = archive.counters.reindex(columns).fillna({"name": ""})
    return replace(archive, grid=grid, counters=counters, notes=[*archive.notes, note])


def _by_device(city: City) -> pd.DataFrame:
    """Return a city's counts as a grid, with a device's two directions added up."""
    if city.counts.shape != (len(city.time), city.site.n_sensors):
        raise DataError(
            f"The city's counts have the shape {city.counts.shape}; give a row for each of its "
            f"{len(city.time):,} hours and a column for each of its {city.site.n_sensors} counters"
        )
    counts = pd.DataFrame(city.counts, city.times(Span(0, len(city.time))), city.site.devices)
    return counts.astype("float32").T.groupby(level=0, sort=False).sum(skipna=False).T
