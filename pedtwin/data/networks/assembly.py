"""Makes a `City` of real-valued readings, and gives any city its graph and its labels."""

import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import collect_notes, note
from pedtwin.data.city import City, Site, require_readings
from pedtwin.data.covariates import COVARIATES, build_covariates
from pedtwin.data.networks.grid import Grid, regular_grid
from pedtwin.data.networks.labels import labelled, read_ranges
from pedtwin.data.networks.readings import Readings, read_label_column, read_readings
from pedtwin.data.settings import DataSettings
from pedtwin.data.splits import Span, Splits, make_splits, rolling_origin, splits_before
from pedtwin.errors import DataError
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.site_log import read_events
from pedtwin.reading.weather import read_weather

_TSB_AD_NAME = re.compile(r"_tr_(\d+)_1st_\d+")  # its files' names hold their training rows


def real_city(settings: DataSettings) -> City:
    """Read, split and filter real-valued readings."""
    paths = filter(None, (settings.files["counts"], settings.test_counts))
    files = [read_readings(path, settings) for path in paths]
    grid = regular_grid(files, settings)
    splits = _splits(grid, files[0].name, settings)
    sensors = _covered(grid.values, splits, settings)
    times, size = pd.DatetimeIndex(grid.values.index), len(sensors)
    site = Site(
        name=settings.name,
        simulated=False,
        timezone=settings.timezone,
        graph=StreetGraph.empty("EPSG:3857"),
        sensors=tuple(sensors),
        labels=("",) * size,
        positions=np.full((size, 2), np.nan),
        streets=np.zeros(size, np.int64),
        values="real",
        step=grid.step,
    )
    city = City(
        site=site,
        splits=splits,
        time=clock.seconds(times),
        week_hour=np.where(grid.has_clock, clock.week_hour(times, settings.timezone), 0),
        counts=grid.values[sensors].to_numpy(np.float32, copy=True),
        covariates=_covariates(grid, settings),
        true_flows=None,
        notes=(),
    )
    city = with_graph(city, list(grid.values.columns), settings)
    labels = _labels(city, files, grid, settings)
    city = city if labels is None else labelled(city, labels)
    require_readings(city)
    return city


def with_graph(city: City, columns: list[str], settings: DataSettings) -> City:
    """Add `settings.graph`, which is of all `columns`, though `city` may have dropped some."""
    if settings.graph is None:
        return city
    from pedtwin.data.networks.graphs import read_network  # with the slow import of NetworkX

    network = read_network(settings.graph, columns, settings)
    kept = np.array([columns.index(sensor) for sensor in city.site.sensors])
    return replace(city, site=replace(city.site, network=network.of_sensors(kept)))


def with_labels(city: City, settings: DataSettings) -> City:
    """Add the labels that `settings` name to a city of counts."""
    if settings.labels:
        labels = read_ranges(settings.labels, city, settings)
    elif settings.label_column:
        times, marks = read_label_column(settings.files["counts"], settings)
        utc = times if times.tz else clock.to_utc(times, settings.timezone)
        rows = (clock.seconds(utc[marks].dropna()) - city.time[0]) // city.site.step
        labels = np.isin(np.arange(len(city.time)), rows)
    else:
        return city
    city = labelled(city, labels)
    require_readings(city)
    return city


def _splits(grid: Grid, name: str, settings: DataSettings) -> Splits:
    size, options = len(grid.values), settings.splits
    times, named = pd.DatetimeIndex(grid.values.index), _TSB_AD_NAME.search(name)
    if len(grid.rows) > 1:
        history, test = int(grid.rows[0].max()) + 1, int(grid.rows[1].min())
        splits = splits_before(Span(test, size), history, options.proportions)
    elif named and not options.train and int(named[1]) < size:
        note(f"The test split starts at row {int(named[1]):,}, as the file's name says")
        splits = splits_before(Span(int(named[1]), size), int(named[1]), options.proportions)
    else:
        splits = make_splits(times, settings.timezone, options)
    if options.origin:
        return rolling_origin(splits, options.origin, options.origin_hours)
    return splits


def _covered(values: pd.DataFrame, splits: Splits, settings: DataSettings) -> list[str]:
    """Return the sensors that are not excluded, and have enough readings. A zero is a reading."""
    if unknown := sorted(set(settings.exclude) - set(values)):
        raise DataError(f"data.exclude names {unknown[0]}, which is no column; correct it")
    blocks = splits.blocks(Span(splits.train.start, splits.test.stop))
    read = pd.concat([values[block.rows].notna() for block in blocks])
    coverage = read.mean().drop(list(settings.exclude))
    enough = (coverage >= settings.min_coverage) & values[splits.train.rows].notna().any()
    if not enough.any():
        raise DataError(
            f"No sensor has readings in training and at {settings.min_coverage:.0%} of the "
            f"moments; the fullest has {coverage.max():.0%}. Lower data.min_coverage"
        )
    for sensor, share in coverage[~enough[coverage.index]].items():
        note(
            f"Dropped {sensor}: it has readings at {share:.0%} of the moments, or none in training"
        )
    return list(coverage.index[enough[coverage.index]])


def _covariates(grid: Grid, settings: DataSettings) -> np.ndarray:
    if not grid.has_clock:
        return np.zeros((len(grid.values), len(COVARIATES)), np.float32)
    weather = read_weather(settings.weather) if settings.weather else None
    events = read_events(settings.events, settings.timezone) if settings.events else None
    times = pd.DatetimeIndex(grid.values.index)
    # Few networks have any use for weather or holidays, so their absence is no news.
    with nullcontext() if settings.weather else collect_notes():
        return build_covariates(times, settings.timezone, settings.holidays, weather, events)


def _labels(
    city: City, files: list[Readings], grid: Grid, settings: DataSettings
) -> np.ndarray | None:
    if settings.labels:
        return read_ranges(settings.labels, city, settings, np.concatenate(grid.rows))
    if all(file.labels is None for file in files):
        return None
    labels = np.zeros(len(city.time), bool)
    for file, rows in zip(files, grid.rows, strict=True):
        if file.labels is not None:
            labels[rows] = file.labels
    return labels
