"""Finds a street extract that pedtwin 0.1 left in the cache.

A run made from one can be evaluated again only on the same streets, and the map changes daily.
Extracts are filed under their request, so the text of that request must stay as it is here.
"""

import json
from pathlib import Path

import shapely
from shapely.geometry import shape

from pedtwin._core import web

_WANTED = (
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


def kept_extract(
    area: str | tuple[float, float, float, float], overpass_url: str, nominatim_url: str
) -> Path | None:
    """Return the OSM XML file of a named place or a box, if there is one."""
    if isinstance(area, str):
        search = {"q": area, "format": "json", "polygon_geojson": 1, "limit": 10}
        found = web.cached(f"{nominatim_url.rstrip('/')}/search", search, ".json")
        if not found.exists():
            return None
        shapes = (shape(e["geojson"]) for e in json.loads(found.read_bytes()) if "geojson" in e)
        outline = next(each for each in shapes if each.area).convex_hull.simplify(0.0005)
    else:
        outline = shapely.box(*area)
    corners = " ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in outline.exterior.coords[:-1])
    inside = "".join(f'{kind}(poly:"{corners}");' for kind in _WANTED)
    query = {"data": f"[out:xml][timeout:170];({inside});(._;>;);out;"}
    path = web.cached(f"{overpass_url.rstrip('/')}/interpreter", query, ".osm")
    return path if path.exists() else None
