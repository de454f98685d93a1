"""`pedtwin flows` and `pedtwin place`."""

import io
from pathlib import Path

import geopandas as gpd
from pydantic import PositiveInt

from pedtwin._core import clock
from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import atomic_file
from pedtwin.data.settings import Location
from pedtwin.engine.run import Run, shared_run
from pedtwin.errors import ConfigError
from pedtwin.flows.streets import StreetFlows
from pedtwin.report import flows as report

_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


class _Settings(Settings):
    """`configs/flows.yaml` explains each option."""

    run: Location
    start: str | None
    end: str | None
    short_counts: Location | None
    short_sensors: Location | None
    out: Location | None
    map: Location | None


class _PlaceSettings(_Settings):
    budget: PositiveInt
    objective: str


def flows(config: Config) -> None:
    """Write every street's flow."""
    settings = parse(_Settings, config)
    run, found = _estimate(settings)
    counted = (found.table["distance_m"] == 0).sum()
    console.print(f"{len(found.table):,} streets, {counted} of them with a count")
    _write(settings, run, found, None)


def place(config: Config) -> None:
    """Propose streets for new counters."""
    settings = parse(_PlaceSettings, config)
    run, found = _estimate(settings)
    proposed = found.place(settings.budget, settings.objective)
    middles = proposed.to_crs(found.graph.crs).interpolate(0.5, normalized=True).to_crs(4326)
    for row, point in zip(proposed.itertuples(), middles, strict=True):
        console.print(
            f"{row.order}. Street {row.street} at {point.y:.5f}, {point.x:.5f}: about "
            f"{row.flow:,.0f} an hour, {row.distance_m:,.0f} m from a counter; "
            f"leaves {row.left:.1%} of the doubt"
        )
    _write(settings, run, found, proposed)


def _estimate(settings: _Settings) -> tuple[Run, StreetFlows]:
    if settings.out and settings.out.suffix.lower() not in _DRIVERS:
        raise ConfigError(f"Cannot write {settings.out.name}; end out= in .gpkg or .geojson")
    if settings.map and settings.map.suffix.lower() != ".png":
        raise ConfigError(f"Cannot write {settings.map.name}; end map= in .png")
    run = shared_run(settings.run)
    inputs = *run._settings.data.files.values(), settings.short_counts, settings.short_sensors
    for path in filter(None, (settings.out, settings.map)):
        if path.is_dir() or any(path.resolve() == each.resolve() for each in inputs if each):
            raise ConfigError(f"{path} is a folder or one of the inputs; choose another file")
    with console.status("Estimating the flows"):
        short = settings.short_counts, settings.short_sensors
        return run, run._street_flows(settings.start, settings.end, *short)


def _write(
    settings: _Settings, run: Run, found: StreetFlows, proposed: gpd.GeoDataFrame | None
) -> None:
    if settings.out:
        _save(found.table if proposed is None else proposed, settings.out)
        console.print(f"Streets: {settings.out}")
    if settings.map:
        site = run.city.site
        first, last = clock.wall_clock(found.period.times[[0, -1]], site.timezone)
        title = f"{site.name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        with atomic_file(settings.map) as file:
            file.write(report.draw(site, found.table, title, proposed))
        console.print(f"Map: {settings.map}")


def _save(table: gpd.GeoDataFrame, path: Path) -> None:
    content = io.BytesIO()
    table.to_file(content, driver=_DRIVERS[path.suffix.lower()], layer="streets")
    with atomic_file(path) as file:
        file.write(content.getvalue())
