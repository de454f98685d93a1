"""Streets and places from OpenStreetMap's Overpass and Nominatim services."""

import json
from pathlib import Path
from xml.etree import ElementTree

import shapely
from shapely.geometry import shape

from pedtwin._core import web
from pedtwin.errors import DataError
from pedtwin.graph.osm import PLACE_RULES

Box = tuple[float, float, float, float]
"""West, south, east and north, in degrees."""

MAX_SQUARE_DEGREES = 0.25
_OUTLINE_TOLERANCE = 0.0005  # degrees, about 50 m


def download_streets(area: str | Box, *, overpass_url: str, nominatim_url: str) -> Path:
    """Return an OSM XML file with the ways and places of a named place or a box."""
    try:
        outline = _outline(area, nominatim_url) if isinstance(area, str) else shapely.box(*area)
        if outline.area > MAX_SQUARE_DEGREES:
            raise DataError(f"it covers over {MAX_SQUARE_DEGREES} square degrees")
        query = {"data": _query(outline)}
        url = f"{overpass_url.rstrip('/')}/interpreter"
        return web.fetch(url, query, post=True, suffix=".osm", check=_check_extract)
    except DataError as error:
        raise DataError(
            f"Could not download the streets of {area!r} ({error}); "
            "check the area and the connection, or give a file as data.streets"
        ) from error


def _outline(place: str, url: str) -> shapely.Polygon:
    def areas(path: Path) -> list[shapely.Geometry]:
        found = json.loads(path.read_bytes())
        shapes = [shape(each["geojson"]) for each in found if "geojson" in each]
        if polygons := [each for each in shapes if each.area]:
            return polygons
        raise web.RefusedError("no area has that name")

    query = {"q": place, "format": "json", "polygon_geojson": 1, "limit": 10}
    first = areas(web.fetch(f"{url.rstrip('/')}/search", query, suffix=".json", check=areas))[0]
    return first.convex_hull.simplify(_OUTLINE_TOLERANCE)


def _query(outline: shapely.Polygon) -> str:
    corners = " ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in outline.exterior.coords[:-1])
    wanted = ['way["highway"]'] + [
        f'nw["{tag}"~"^({"|".join(values)})$"]' if isinstance(values, list) else f'nw["{tag}"]'
        for _, tag, values in PLACE_RULES
    ]
    inside = "".join(f'{kind}(poly:"{corners}");' for kind in wanted)
    return f"[out:xml][timeout:170];({inside});(._;>;);out;"


def _check_extract(path: Path) -> None:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(error) from None
    # Overpass reports a time-out of its own in the middle of a successful reply.
    if "error" in (remark := root.findtext("remark", "")):
        raise ValueError(remark)
    if root.find("way") is None:
        raise web.RefusedError("there is no way in it")
