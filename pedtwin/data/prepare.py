"""From settings to a `City`, through a cache."""

import contextlib
import pickle
from dataclasses import replace
from pathlib import Path

import holidays
import numpy as np
import pandas as pd
import torch

from pedtwin import storage
from pedtwin.console import collect_notes, note
from pedtwin.data import clock
from pedtwin.data.city import City, Site
from pedtwin.data.counters import select_counters
from pedtwin.data.covariates import build_covariates
from pedtwin.data.grid import hourly_grid
from pedtwin.data.settings import DataSettings
from pedtwin.data.simulation import simulate
from pedtwin.data.sources import Sources, read_sources
from pedtwin.data.splits import Span, make_splits, rolling_origin
from pedtwin.errors import DataError

_SHAPEFILE_PARTS = (".dbf", ".prj", ".shx", ".cpg")


def load_city(settings: DataSettings) -> City:
    """Return the prepared city, from the cache if the same content and settings were seen."""
    path = storage.cache_folder() / "cities" / f"{_cache_key(settings)}.pt"
    # The cache only saves time: a damaged entry is made again, and a read-only one is skipped.
    with contextlib.suppress(OSError, RuntimeError, EOFError, pickle.UnpicklingError):
        return storage.from_plain(City, torch.load(path, weights_only=True))
    with collect_notes() as notes:
        if settings.simulation:
            sources = simulate(settings.simulation, settings.timezone, settings.holidays)
        else:
            sources = read_sources(settings)
        city = prepare_city(sources, settings)
    city = replace(city, notes=tuple(dict.fromkeys(notes)))
    with contextlib.suppress(OSError, RuntimeError), storage.atomic_file(path) as file:
        torch.save(storage.to_plain(city), file)
    return city


def prepare_city(sources: Sources, settings: DataSettings) -> City:
    """Grid, mask, split and filter the sources."""
    timezone = settings.timezone
    grid = hourly_grid(
        sources.records,
        timezone,
        omits_zeros=settings.omits_zeros,
        max_gap_hours=settings.max_gap_hours,
        zero_run_hours=settings.zero_run_hours,
    )
    hours = pd.DatetimeIndex(grid.index)
    splits = make_splits(hours, timezone, settings.splits)
    study = Span(splits.train.start, splits.test.stop)
    if settings.splits.origin:
        splits = rolling_origin(splits, settings.splits.origin, settings.splits.origin_hours)
    if splits.excluded:
        note(f"Set aside {len(splits.excluded):,} hours: the excluded block")

    counters = select_counters(grid, sources.sensors, sources.graph, splits, study, settings)
    counts = grid[counters.index].to_numpy(np.float32)
    for name, span in splits.named().items():
        if np.isnan(counts[span.rows]).all():
            raise DataError(
                f"The {name} split is empty: no counter reports in it; move data.splits"
            )
    site = Site(
        name=settings.name,
        simulated=settings.simulation is not None,
        timezone=timezone,
        graph=sources.graph,
        sensors=tuple(counters.index),
        labels=tuple(counters["name"]),
        positions=counters[["x", "y"]].to_numpy(float),
        streets=counters["street"].to_numpy(np.int64),
    )
    return City(
        site=site,
        splits=splits,
        time=hours.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64),
        week_hour=clock.week_hour(hours, timezone),
        counts=counts,
        covariates=build_covariates(
            hours, timezone, settings.holidays, sources.weather, sources.events
        ),
        true_flows=None if sources.true_flows is None else sources.true_flows.loc[hours].to_numpy(),
        notes=(),
    )


def _cache_key(settings: DataSettings) -> str:
    content: dict[str, list[Path]] = {}
    for option, path in settings.files.items():
        if not path.is_file():
            folder = "data.dir or " if settings.dir else ""
            raise DataError(f"There is no file {path}; check {folder}data.{option}")
        parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
        content[option] = [path, *filter(Path.is_file, map(path.with_suffix, parts))]
    # Our own code is part of the key, so that no edit or upgrade is served stale data.
    package = Path(__file__).parent.parent
    code = sorted([*package.glob("data/*.py"), *package.glob("graph/*.py")])
    options = settings.model_dump(mode="json", exclude={"dir", *content})
    return storage.digest([content, options, code, holidays.__version__])
