"""The tables that a city is made from, whether they come from files or from the simulation.

What reads maps or downloads is imported on use: it takes longer to load than a small audit takes.
"""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.covariates import mention_regions
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError
from pedtwin.feeds.address import Address
from pedtwin.graph.network import StreetGraph, metric_crs
from pedtwin.reading.counts import read_records
from pedtwin.reading.extras import Extras
from pedtwin.reading.locations import TEXT_COLUMNS, read_sensors
from pedtwin.reading.names import Directory
from pedtwin.reading.site_log import read_events
from pedtwin.reading.weather import WEATHER_RANGES, read_weather


@dataclass(frozen=True)
class Sources:
    """The tables are as the readers in `reading` return them.

    Attributes:
        true_flows: Pedestrians by UTC hour (rows) and directed segment (columns), where known.
        places: A GeoDataFrame of points with a `kind`, if the streets came with any.
        extras: What the files of counts hold beside them. `with_extras` puts that to use.
    """

    records: pd.DataFrame
    sensors: pd.DataFrame
    graph: StreetGraph
    weather: pd.DataFrame | None
    events: pd.DataFrame | None
    true_flows: pd.DataFrame | None = None
    places: pd.DataFrame | None = None
    extras: Extras = field(default_factory=Extras)


def with_local_counts(settings: DataSettings) -> DataSettings:
    """Return `settings`, with the local copy of the counts if they are at an address."""
    if isinstance(settings.counts, Address):
        return settings.model_copy(update={"counts": settings.counts.local_copy()})
    return settings


def with_downloads(settings: DataSettings) -> DataSettings:
    """Return `settings`, with downloads in place of an address and of what `data.dir` lacks."""
    settings = with_local_counts(settings)
    if not settings.download:
        return settings
    from pedtwin.data.services.melbourne import with_absent_files

    return with_absent_files(settings)


def read_sources(settings: DataSettings, *, days: bool = False) -> Sources:
    """Read the files that `settings` name, and download the streets or weather if they ask."""
    sensors = read_sensors(settings.sensors, settings) if settings.sensors else None
    counts, extras = settings.files["counts"], Extras()
    records = read_records(
        counts, settings.timezone, settings, sensors, channels=True, days=days, extras=extras
    )
    if sensors is None:
        sensors = _without_positions(records)
    if settings.holidays:
        mention_regions(settings.holidays, records["time"].max().year)
    weather = _weather(settings, records, sensors)
    events = read_events(settings.events, settings.timezone) if settings.events else None
    graph, places = _street_graph(settings, sensors)
    return Sources(records, sensors, graph, weather, events, places=places, extras=extras)


def with_extras(sources: Sources, settings: DataSettings) -> Sources:
    """Take the positions and the weather from the export itself, where `settings` give none.

    Training does without them, so that a stored run still finds the city that it was trained on.
    """
    extras = sources.extras
    if extras.weather and sources.weather is None:
        note("Took the weather from the columns beside the counts")
        weather = pd.concat(extras.weather).groupby(level=0).mean()
        sources = replace(sources, weather=weather.reindex(columns=list(WEATHER_RANGES)))
    if extras.locations and settings.sensors is None:
        sensors = _placed(sources.sensors["sensor"].tolist(), pd.concat(extras.locations))
        crs = metric_crs(sensors["longitude"], sensors["latitude"])
        sources = replace(sources, sensors=sensors, graph=StreetGraph.empty(crs))
    return sources


def _placed(counters: list[str], locations: pd.DataFrame) -> pd.DataFrame:
    """Return a row of `locations` for each of the `counters`, which keep their own ids."""
    directory, by_id = Directory(locations), locations.groupby("sensor").last()

    def id_of(counter: str) -> str | None:
        # A header may go on after the id, as with the day on which the counter was installed.
        heads = [known for known in by_id.index if counter.startswith(f"{known} ")]
        return directory.find(counter) or max(heads, key=len, default=None)

    rows = by_id.reindex([id_of(counter) for counter in counters]).reset_index(drop=True)
    note(f"The export gives the positions of {rows['latitude'].count()} of {len(rows)} counters")
    return rows.assign(sensor=counters).fillna(dict.fromkeys(TEXT_COLUMNS, ""))


def _without_positions(records: pd.DataFrame) -> pd.DataFrame:
    """Return a location table that knows only the counters' ids."""
    ids = pd.DataFrame({"sensor": records["sensor"].unique().astype(str)})
    return ids.assign(latitude=np.nan, longitude=np.nan, **dict.fromkeys(TEXT_COLUMNS, ""))


def _weather(
    settings: DataSettings, records: pd.DataFrame, sensors: pd.DataFrame
) -> pd.DataFrame | None:
    if settings.weather:
        return read_weather(settings.weather)
    if not settings.open_meteo:
        return None
    from pedtwin.data.services.open_meteo import download_weather

    # The rain of the last hour is stamped with its end.
    days = records["time"].min().date(), records["time"].max().date() + timedelta(days=1)
    latitude, longitude = sensors[["latitude", "longitude"]].median()
    try:
        return download_weather(latitude, longitude, *days, settings.open_meteo_url)
    except DataError as error:
        raise DataError(
            f"Could not download the weather ({error}); run the command again, or do without it "
            "by data.weather=null data.open_meteo=false"
        ) from error


def _street_graph(
    settings: DataSettings, sensors: pd.DataFrame
) -> tuple[StreetGraph, pd.DataFrame | None]:
    """Return the streets from a file or a download, and the places that came with them."""
    area = settings.osm_place or settings.osm_bbox
    if not (area or settings.streets):
        note("No streets: flows and attacks along routes are left out")
        return StreetGraph.empty(metric_crs(sensors["longitude"], sensors["latitude"])), None
    from pedtwin.graph.build import build_graph
    from pedtwin.graph.readers import read_places, read_streets

    if area:
        from pedtwin.data.services.overpass import download_streets

        lines, places = download_streets(
            area, overpass_url=settings.overpass_url, nominatim_url=settings.nominatim_url
        )
    else:
        lines, places = read_streets(settings.files["streets"])
    if settings.places:
        places = read_places(settings.places)
    if places is None:
        note("No places: their features are zero; give data.places to add them")
    return build_graph(lines, places), places
