"""Reads every counter's hours, however short its record, and matches it to a street."""

from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from pedtwin._core.console import collect_notes, note
from pedtwin.data.counters import locate_counters
from pedtwin.data.prepare import grid_of, sources_of
from pedtwin.data.settings import DataSettings
from pedtwin.data.sources import Sources, with_local_counts
from pedtwin.errors import ConfigError, DataError
from pedtwin.graph.network import StreetGraph, nearest_streets
from pedtwin.reading.counts import read_records
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.options import ReadOptions


@dataclass(frozen=True)
class Counted:
    """A city's readings.

    Attributes:
        grid: UTC hours by counters; NaN where masked.
        streets: The street of each of those counters.
        calendar: The time zone, and the region of the holidays.
        places: As `Sources` has them.
    """

    graph: StreetGraph
    grid: pd.DataFrame
    streets: pd.Series
    calendar: tuple[str, str | None]
    places: gpd.GeoDataFrame | None = None

    def without(self, streets: np.ndarray) -> "Counted":
        """Withhold the counters of those streets."""
        kept = self.streets[~self.streets.isin(streets)]
        return replace(self, grid=self.grid[kept.index], streets=kept)


def read_counted(
    settings: DataSettings, short_counts: Path | None = None, short_sensors: Path | None = None
) -> Counted:
    """Read all counters that lie on a street and have not moved, and any short counts."""
    with collect_notes():  # a run has shown them already
        without_weather = settings.model_copy(update={"weather": None, "open_meteo": False})
        sources = sources_of(with_local_counts(without_weather))
        grid = grid_of(sources, settings)
    if not sources.graph.n_segments:
        raise ConfigError("Flows need streets; train with data.streets and data.sensors")
    streets = _streets(grid, sources, settings).drop(list(settings.exclude), errors="ignore")
    if short_sensors and not short_counts:
        raise ConfigError("short_sensors gives the positions of short_counts; give those too")
    if short_counts:
        short, short_streets = _read_short(sources, settings, short_counts, short_sensors)
        hours = grid.index.union(short.index)
        grid = pd.concat([grid, short], axis=1, sort=True).reindex(
            pd.date_range(hours[0], hours[-1], freq="h")
        )
        streets = pd.concat([streets, short_streets])
    grid = grid[streets.index].astype("float32")
    calendar = settings.timezone, settings.holidays
    return Counted(sources.graph, grid, streets, calendar, sources.places)


def _read_short(
    sources: Sources, settings: DataSettings, counts: Path, places: Path | None
) -> tuple[pd.DataFrame, pd.Series]:
    for path in filter(None, (counts, places)):
        if not path.exists():
            raise DataError(f"There is no file {path}; check short_counts and short_sensors")
    # They come from another source than the city's counts, so its ways of reading do not apply.
    options = ReadOptions()
    sensors = read_sensors(places, options) if places else sources.sensors
    records = read_records(counts, settings.timezone, options, sensors)
    sources = replace(sources, records=records, sensors=sensors)
    plain = settings.model_copy(update={"omits_zeros": False, "exclude": ()})
    grid = grid_of(sources, plain)
    streets = _streets(grid, sources, plain)
    lost = grid.columns.difference(streets.index)
    if len(lost):
        raise DataError(
            f"The short counts of {', '.join(lost)} have no one position within "
            f"{settings.match_radius_m:g} m of a street; give each in short_sensors=FILE"
        )
    note(f"Short counts: {grid.notna().sum().sum():,} hours on {streets.nunique()} streets")
    return grid.add_prefix("short "), streets.add_prefix("short ")


def _streets(grid: pd.DataFrame, sources: Sources, settings: DataSettings) -> pd.Series:
    counters = locate_counters(grid, sources.sensors, sources.graph, settings)
    streets, metres = nearest_streets(sources.graph, counters[["x", "y"]].to_numpy(float))
    usable = (metres <= settings.match_radius_m) & (counters["moved"] <= settings.max_move_m)
    return pd.Series(streets, grid.columns)[usable]
