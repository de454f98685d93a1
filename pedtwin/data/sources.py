"""A city's raw material, whether it comes from files or from the simulation."""

from dataclasses import dataclass

import pandas as pd

from pedtwin.console import note
from pedtwin.data import readers
from pedtwin.data.settings import DataSettings
from pedtwin.graph import osm
from pedtwin.graph.build import build_graph
from pedtwin.graph.network import StreetGraph
from pedtwin.graph.readers import read_places, read_streets


@dataclass(frozen=True)
class Sources:
    """The tables are as the functions of `readers` return them.

    Attributes:
        true_flows: Pedestrians by UTC hour (rows) and directed segment (columns), where known.
    """

    records: pd.DataFrame
    sensors: pd.DataFrame
    graph: StreetGraph
    weather: pd.DataFrame | None
    events: pd.DataFrame | None
    true_flows: pd.DataFrame | None = None


def read_sources(settings: DataSettings) -> Sources:
    """Read the files that `settings` name, and download the streets if they name an area."""
    files = settings.files
    return Sources(
        records=readers.read_records(files["counts"], settings.timezone, settings.time_format),
        sensors=readers.read_sensors(files["sensors"]),
        weather=readers.read_weather(settings.weather) if settings.weather else None,
        events=readers.read_events(settings.events, settings.timezone) if settings.events else None,
        graph=_street_graph(settings),
    )


def _street_graph(settings: DataSettings) -> StreetGraph:
    if area := settings.osm_place or settings.osm_bbox:
        lines, places = osm.download(
            area, overpass_url=settings.overpass_url, nominatim_url=settings.nominatim_url
        )
    else:
        lines, places = read_streets(settings.files["streets"])
    if settings.places:
        places = read_places(settings.places)
    if places is None:
        note("No places: their features are zero; give data.places to add them")
    return build_graph(lines, places)
