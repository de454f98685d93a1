"""From settings to a `City`, through a cache."""

import contextlib
import zipfile
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock, storage
from pedtwin._core.console import collect_notes, note
from pedtwin._core.registry import LAYOUTS, installed
from pedtwin.data.city import City, Site, require_readings
from pedtwin.data.counters import screen_counters, select_counters
from pedtwin.data.covariates import build_covariates
from pedtwin.data.directions import split_directions
from pedtwin.data.grid import hourly_grid
from pedtwin.data.networks.assembly import real_city, with_graph, with_labels
from pedtwin.data.settings import DataSettings
from pedtwin.data.sources import Sources, read_sources, with_downloads
from pedtwin.data.splits import Span, Splits, make_splits, rolling_origin
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.sheets import table_files
from pedtwin.reading.steps import NeedsHoursError

_SHAPEFILE_PARTS = (".dbf", ".prj", ".shx", ".cpg")


def load_city(settings: DataSettings, *, for_training: bool = True) -> City:
    """Return the prepared city, from the cache if the same content and settings were seen.

    Unless it is `for_training`, an empty split or a lack of stable counters is not raised, but
    kept as the city's `obstacle`.
    """
    return replace(_cached(settings, for_training), settings=settings)


def _cached(settings: DataSettings, for_training: bool) -> City:
    with collect_notes() as notes:
        settings = with_downloads(settings)
    path = storage.cache_folder() / "cities" / f"{_cache_key(settings)}.npz"
    # The cache only saves time: a damaged entry is made again, and a read-only one is skipped.
    with contextlib.suppress(OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
        city = storage.load_arrays(City, path)
        if not (for_training and city.obstacle):  # its error is raised below
            return city
    with collect_notes() as later_notes:
        if settings.values == "real":
            city = real_city(settings)
        else:
            city = _city_of_counts(settings, for_training, later_notes)
    city = replace(city, notes=tuple(dict.fromkeys(notes + later_notes)))
    with contextlib.suppress(OSError):
        storage.save_arrays(path, city)
    return city


def _city_of_counts(settings: DataSettings, for_training: bool, notes: list[str]) -> City:
    sources, n_reading_notes = None, 0
    try:
        sources = sources_of(settings)
        n_reading_notes = len(notes)
        city = prepare_city(sources, settings)
    except (ConfigError, DataError) as error:
        if for_training or not (sources or isinstance(error, NeedsHoursError)):
            raise
        del notes[n_reading_notes:]  # those of the failed preparation
        return _unfiltered_city(sources or sources_of(settings, days=True), settings, str(error))
    columns = list(sources.records["sensor"].unique().astype(str))
    return with_labels(with_graph(city, columns, settings), settings)


def sources_of(settings: DataSettings, *, days: bool = False) -> Sources:
    """Simulate or read a city's counts. With `days`, daily totals are read too."""
    if settings.values == "real":
        raise ConfigError(
            "This works on counts, and data.values=real is for training and comparing detectors; "
            "use pedtwin train or pedtwin leaderboard"
        )
    if settings.label_column:
        skipped = *settings.skip_columns, settings.label_column
        settings = settings.model_copy(update={"skip_columns": skipped})
    if settings.simulation:
        from pedtwin.data.simulation import simulate  # with NetworkX and much of SciPy

        return simulate(settings.simulation, settings.timezone, settings.holidays)
    _require_files(settings)
    return read_sources(settings, days=days)


def grid_of(sources: Sources, settings: DataSettings) -> pd.DataFrame:
    """Return `hourly_grid` with the masks that `settings` ask for."""
    return hourly_grid(
        sources.records,
        settings.timezone,
        omits_zeros=settings.omits_zeros,
        max_gap_hours=settings.max_gap_hours,
        zero_run_hours=settings.zero_run_hours,
    )


def prepare_city(sources: Sources, settings: DataSettings) -> City:
    """Grid, mask, split and filter the sources."""
    timezone, grid = settings.timezone, grid_of(sources, settings)
    hours = pd.DatetimeIndex(grid.index)
    splits = make_splits(hours, timezone, settings.splits)
    study = Span(splits.train.start, splits.test.stop)
    if settings.splits.origin:
        splits = rolling_origin(splits, settings.splits.origin, settings.splits.origin_hours)
    if splits.excluded:
        note(f"Set aside {len(splits.excluded):,} hours: the excluded block")

    counters = select_counters(
        screen_counters(grid, sources.sensors, sources.graph, splits, study, settings)
    )
    city = _assembled(sources, settings, counters, grid, splits)
    require_readings(city)
    return city


def _unfiltered_city(sources: Sources, settings: DataSettings, obstacle: str) -> City:
    """Return a city with every counter and no splits, which can only be audited.

    An error that is not about the splits or the filter, such as a bad option, comes up again here.
    """
    grid = grid_of(sources, settings)
    whole = Span(0, len(grid))
    splits = Splits(whole, whole, whole, whole, None)
    counters = screen_counters(grid, sources.sensors, sources.graph, splits, whole, settings)
    city = _assembled(sources, settings, counters, grid, splits)
    note(f"This city can be audited, but not trained on. {obstacle}")
    return replace(city, obstacle=obstacle)


def _assembled(
    sources: Sources,
    settings: DataSettings,
    counters: pd.DataFrame,
    grid: pd.DataFrame,
    splits: Splits,
) -> City:
    if settings.directional:
        counters, grid = split_directions(counters, grid, sources.records, sources.graph)
    timezone, hours = settings.timezone, pd.DatetimeIndex(grid.index)
    site = Site(
        name=settings.name,
        simulated=settings.simulation is not None,
        timezone=timezone,
        graph=sources.graph,
        sensors=tuple(counters.index),
        labels=tuple(counters["name"]),
        positions=counters[["x", "y"]].to_numpy(float),
        streets=counters["street"].to_numpy(np.int64),
        headings=counters["heading"].to_numpy(np.int64) if settings.directional else None,
    )
    return City(
        site=site,
        splits=splits,
        time=clock.seconds(hours),
        week_hour=clock.week_hour(hours, timezone),
        counts=grid[counters.index].to_numpy(np.float32),
        covariates=build_covariates(
            hours, timezone, settings.holidays, sources.weather, sources.events
        ),
        true_flows=None if sources.true_flows is None else sources.true_flows.loc[hours].to_numpy(),
        notes=(),
    )


def _require_files(settings: DataSettings) -> None:
    for option, path in settings.files.items():
        if not path.exists():
            folder = "data.dir or " if settings.dir else ""
            raise DataError(f"There is no file {path}; check {folder}data.{option}")


def _cache_key(settings: DataSettings) -> str:
    _require_files(settings)
    content: dict[str, list[Path]] = {}
    for option, path in settings.files.items():
        parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
        content[option] = [*table_files(path), *filter(Path.is_file, map(path.with_suffix, parts))]
    # Our own code is part of the key, so that no edit or upgrade is served stale data.
    package = Path(__file__).parent.parent
    patterns = "_core/clock.py", "reading/**/*.py", "data/**/*.py", "graph/*.py"
    code = sorted(file for pattern in patterns for file in package.glob(pattern))
    layouts = sorted(f"{e.value} {e.dist and e.dist.version}" for e in installed(LAYOUTS.group))
    options = settings.model_dump(mode="json", exclude={"dir", *content})
    return storage.digest([content, options, code, layouts, version("holidays")])
