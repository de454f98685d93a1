"""Streets and places from OpenStreetMap's Overpass and Nominatim services, through OSMnx."""

import json
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import geopandas as gpd
import osmnx as ox
import requests
import shapely
from osmnx._errors import InsufficientResponseError
from shapely.geometry import shape

from pedtwin._core import web
from pedtwin._core.storage import atomic_file
from pedtwin.errors import DataError
from pedtwin.graph import osm
from pedtwin.graph.readers import read_streets

Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

MAX_SQUARE_DEGREES = 0.25
# Others may have no status page, on which OSMnx would wait for a free slot.
_RATIONED_HOST = "overpass-api.de"
_EXTRACT_FILTERS = (
    'way["highway"]',
    'nw["entrance"]',
    'nw["railway"~"^(subway_entrance|train_station_entrance)$"]',
    'nw["railway"~"^(station|halt|tram_stop)$"]',
    'nw["highway"~"^(bus_stop)$"]',
    'nw["public_transport"~"^(platform|station)$"]',
    'nw["amenity"~"^(parking)$"]',
    'nw["amenity"~"^(restaurant|cafe|bar|pub|fast_food|theatre|cinema)$"]',
    'nw["shop"]',
    'nw["tourism"~"^(attraction|museum|gallery)$"]',
)


def download_streets(area: str | Box, *, overpass_url: str, nominatim_url: str) -> osm.Streets:
    """Return the walkable ways and the places of a named place or a box."""
    if extract := _old_extract(area, overpass_url, nominatim_url):
        return read_streets(extract)
    settings = mock.patch.multiple(
        ox.settings,
        overpass_url=overpass_url,
        nominatim_url=nominatim_url,
        overpass_rate_limit=urlsplit(overpass_url).hostname == _RATIONED_HOST,
        http_user_agent=web.USER_AGENT,
        doh_url_template=None,  # or it asks Google about a host that it cannot resolve
        use_cache=False,  # its files are not written atomically
        log_file=False,
        requests_kwargs=ox.settings.requests_kwargs | {"hooks": {"response": _check}},
    )
    try:
        # OSMnx replaces the process's resolver, and would not put it back.
        with settings, mock.patch("socket.getaddrinfo", socket.getaddrinfo):
            if isinstance(area, str):
                outline = _cached("outline", nominatim_url, area, _outline).union_all()
            else:
                outline = shapely.box(*area)
            if outline.area > MAX_SQUARE_DEGREES:
                raise DataError(f"it covers over {MAX_SQUARE_DEGREES} square degrees")
            lines = _cached("lines", overpass_url, outline, _lines)
            places = _cached("places", overpass_url, outline, _places)
    except DataError as error:
        raise DataError(
            f"Could not download the streets of {area!r} ({error}); "
            "check the area and the connection, or give a file as data.streets"
        ) from error
    return lines, places if len(places) else None


def _cached(
    part: str, url: str, area: Any, download: Callable[[Any], gpd.GeoDataFrame]
) -> gpd.GeoDataFrame:
    path = web.cached(url, {part: str(area)}, ".parquet")
    if not path.exists():
        table = web.with_retries(lambda: download(area), url)
        with atomic_file(path) as file:
            table.to_parquet(file)
    return gpd.read_parquet(path)


def _outline(place: str) -> gpd.GeoDataFrame:
    try:
        return ox.geocode_to_gdf(place)[["geometry"]]
    except (InsufficientResponseError, TypeError):  # no result, or only points and lines
        raise web.RefusedError("no area has that name") from None


def _lines(outline: shapely.Polygon) -> gpd.GeoDataFrame:
    try:
        return osm.lines_within(outline)
    except (InsufficientResponseError, osm.NoStreetsError):
        raise web.RefusedError("there is no walkable way in it") from None


def _places(outline: shapely.Polygon) -> gpd.GeoDataFrame:
    places = osm.places_within(outline)
    return gpd.GeoDataFrame(geometry=[], crs=4326) if places is None else places


def _check(reply: requests.Response, **_: Any) -> None:
    """Refuse a bad reply. OSMnx would retry a busy server for ever, and accept a cut reply."""
    if reply.is_redirect:
        return
    web.check_status(reply)
    if urlsplit(reply.url).path.endswith("/status"):
        return
    content = reply.json()
    # Overpass reports a time-out of its own at the end of a successful reply.
    if isinstance(content, dict) and "error" in content.get("remark", ""):
        raise ValueError(content["remark"])


def _old_extract(area: str | Box, overpass_url: str, nominatim_url: str) -> Path | None:
    """Return the OSM XML file that pedtwin 0.1 left in the cache for this area, if there is one.

    A run made from one can be evaluated again only on the same streets, and the map changes daily.
    Extracts are filed under their request, so the text of that request must stay as it is here.
    """
    if isinstance(area, str):
        search = {"q": area, "format": "json", "polygon_geojson": 1, "limit": 10}
        reply = web.cached(f"{nominatim_url.rstrip('/')}/search", search, ".json")
        if not reply.exists():
            return None
        shapes = (shape(r["geojson"]) for r in json.loads(reply.read_bytes()) if "geojson" in r)
        outline = next(found for found in shapes if found.area).convex_hull.simplify(0.0005)
    else:
        outline = shapely.box(*area)
    corners = " ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in outline.exterior.coords[:-1])
    inside = "".join(f'{kind}(poly:"{corners}");' for kind in _EXTRACT_FILTERS)
    query = {"data": f"[out:xml][timeout:170];({inside});(._;>;);out;"}
    path = web.cached(f"{overpass_url.rstrip('/')}/interpreter", query, ".osm")
    return path if path.exists() else None
