"""A city's raw material, whether it comes from files or from the simulation.

What reads maps or downloads is imported on use: it takes longer to load than a small audit takes.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError
from pedtwin.graph.matching import metric_crs
from pedtwin.graph.network import StreetGraph
from pedtwin.reading.context import read_events, read_sensors, read_weather
from pedtwin.reading.counts import read_records
from pedtwin.reading.roles import DIRECTIONS


@dataclass(frozen=True)
class Sources:
    """The tables are as the readers in `reading` return them.

    Attributes:
        true_flows: Pedestrians by UTC hour (rows) and directed segment (columns), where known.
        places: A GeoDataFrame of points with a `kind`, if the streets came with any.
    """

    records: pd.DataFrame
    sensors: pd.DataFrame
    graph: StreetGraph
    weather: pd.DataFrame | None
    events: pd.DataFrame | None
    true_flows: pd.DataFrame | None = None
    places: pd.DataFrame | None = None


def read_sources(settings: DataSettings, *, days: bool = False) -> Sources:
    """Read the files that `settings` name, and download the streets or weather if they ask."""
    sensors = read_sensors(settings.sensors, settings) if settings.sensors else None
    counts = settings.files["counts"]
    records = read_records(counts, settings.timezone, settings, sensors, channels=True, days=days)
    if sensors is None:
        sensors = _without_positions(records)
    weather = _weather(settings, records, sensors)
    events = read_events(settings.events, settings.timezone) if settings.events else None
    graph, places = _street_graph(settings, sensors)
    return Sources(records, sensors, graph, weather, events, places=places)


def _without_positions(records: pd.DataFrame) -> pd.DataFrame:
    """Return a location table that knows only the counters' ids."""
    texts = dict.fromkeys(("name", "code", "note", *DIRECTIONS), "")
    ids = pd.DataFrame({"sensor": records["sensor"].unique().astype(str)})
    return ids.assign(latitude=np.nan, longitude=np.nan, **texts)


def _weather(
    settings: DataSettings, records: pd.DataFrame, sensors: pd.DataFrame
) -> pd.DataFrame | None:
    if settings.weather or not settings.open_meteo:
        return read_weather(settings.weather) if settings.weather else None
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
