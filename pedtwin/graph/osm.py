"""Walkable streets and places from OpenStreetMap, through OSMnx."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest import mock

import geopandas as gpd
import networkx as nx
import osmnx as ox
import pandas as pd
import shapely
from osmnx._errors import InsufficientResponseError

from pedtwin.errors import DataError

Streets = tuple[gpd.GeoDataFrame, gpd.GeoDataFrame | None]
"""Lines and, where the source has them, places: the arguments of `build_graph`."""

_NEVER_WALKABLE = {"construction", "proposed", "planned", "abandoned", "razed", "raceway", "no"}
_NOT_FOR_WALKERS = {"motorway", "motorway_link", "busway", "bus_guideway", "cycleway"}
_WALKERS_ALLOWED = {"yes", "designated", "permissive"}

# The first rule that a feature meets gives its kind; True stands for any value of the tag.
PLACE_RULES: list[tuple[str, str, bool | list[str]]] = [
    ("entrance", "entrance", True),
    ("entrance", "railway", ["subway_entrance", "train_station_entrance"]),
    ("transit_stop", "railway", ["station", "halt", "tram_stop"]),
    ("transit_stop", "highway", ["bus_stop"]),
    ("transit_stop", "public_transport", ["platform", "station"]),
    ("car_park", "amenity", ["parking"]),
    ("venue", "amenity", ["restaurant", "cafe", "bar", "pub", "fast_food", "theatre", "cinema"]),
    ("venue", "shop", True),
    ("landmark", "tourism", ["attraction", "museum", "gallery"]),
]


class NoStreetsError(DataError):
    """No way is open to walkers."""


def read_xml(path: Path) -> Streets:
    """Read an OSM XML extract, plain or compressed."""
    with _our_tags():
        # OSMnx filters ways only when it downloads, so we filter before anything is merged.
        graph = ox.graph_from_xml(path, bidirectional=True, simplify=False, retain_all=True)
        return _walkable_lines(graph), _places(lambda tags: ox.features_from_xml(path, tags=tags))


def read_graphml(path: Path) -> Streets:
    """Read a graph that OSMnx saved, projected or not."""
    return _walkable_lines(ox.load_graphml(path)), None


def lines_within(outline: shapely.Polygon) -> gpd.GeoDataFrame:
    """Ask Overpass for the walkable ways in `outline`, which is in degrees."""
    with _our_tags():
        # OSMnx's own filter for walkers would drop cycleways that are open to them.
        graph = ox.graph_from_polygon(
            outline,
            network_type="walk",
            custom_filter='["highway"]',
            simplify=False,
            retain_all=True,
            truncate_by_edge=True,
        )
    return _walkable_lines(graph)


def places_within(outline: shapely.Polygon) -> gpd.GeoDataFrame | None:
    """Ask Overpass for the places in `outline`."""
    return _places(lambda tags: ox.features_from_polygon(outline, tags))


def is_walkable(tags: Mapping[str, Any]) -> bool:
    """Say whether a way with these OSM tags is open to walkers."""
    highway, foot, access = (first_value(tags.get(key)) for key in ("highway", "foot", "access"))
    if highway is None or highway in _NEVER_WALKABLE or tags.get("area") == "yes":
        return False
    if foot in _WALKERS_ALLOWED:
        return True
    return highway not in _NOT_FOR_WALKERS and not {foot, access} & {"no", "private"}


def first_value(value: Any) -> Any:
    """Return a tag's value. A way that OSMnx has merged lists the values of its parts."""
    return value[0] if isinstance(value, list) else value


def _walkable_lines(graph: nx.MultiDiGraph) -> gpd.GeoDataFrame:
    position = {node: (data["x"], data["y"]) for node, data in graph.nodes(data=True)}
    rows = []
    for start, end, tags in graph.edges(data=True):
        if not is_walkable(tags):
            continue
        shape = tags.get("geometry") or shapely.LineString([position[start], position[end]])
        first, last = shapely.get_point(shape, [0, -1])
        origin = shapely.Point(position[start])
        if origin.distance(last) < origin.distance(first):
            shape = shape.reverse()
        rows.append((start, end, first_value(tags["highway"]), shape))
    if not rows:
        raise NoStreetsError("The street network has no way with a walkable `highway` tag")
    columns = ["start", "end", "road_type", "geometry"]
    return gpd.GeoDataFrame(rows, columns=columns, crs=graph.graph["crs"])


def _places(fetch: Callable[[dict[str, Any]], gpd.GeoDataFrame]) -> gpd.GeoDataFrame | None:
    """Return the features that meet `PLACE_RULES` as points. `fetch` gets them by their tags."""
    wanted: dict[str, Any] = {}
    for _, tag, values in PLACE_RULES:
        wanted[tag] = [*wanted.get(tag, []), *values] if isinstance(values, list) else True
    try:
        found = fetch(wanted).reset_index(drop=True)
    except InsufficientResponseError:
        return None
    tags = pd.DataFrame(found).reindex(columns=[*wanted, "capacity"])
    kind = pd.Series(None, index=tags.index, dtype=object)
    for name, tag, values in reversed(PLACE_RULES):
        kind[tags[tag].isin(values) if isinstance(values, list) else tags[tag].notna()] = name
    return gpd.GeoDataFrame(
        {"kind": kind, "capacity": pd.to_numeric(tags["capacity"], errors="coerce")},
        geometry=found.representative_point(),
    )


def _our_tags() -> AbstractContextManager[object]:
    """Change OSMnx's global settings for one job, and leave the caller's as they were."""
    return mock.patch.object(ox.settings, "useful_tags_way", ["highway", "foot", "access", "area"])
