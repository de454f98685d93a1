"""Reads street and place files."""

from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from pedtwin._core.console import note
from pedtwin._core.text import many
from pedtwin.errors import DataError, first_line

if TYPE_CHECKING:
    from pedtwin.graph.osm import Streets

_ROAD_TYPE_COLUMNS = ("highway", "road_type", "fclass")
_PLACE_KINDS = ("entrance", "transit_stop", "car_park", "venue", "landmark")


def read_streets(path: Path) -> "Streets":
    """Read OSM XML, OSMnx GraphML, or lines as GeoJSON, GeoPackage or a shapefile."""
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if ".pbf" in suffixes:
        raise DataError(f"{path} is OSM PBF; convert it to XML, with `osmium cat` for example")
    if not suffixes & {".graphml", ".osm", ".xml"}:
        return _read_lines(path), None
    # Only these formats need OSMnx, which is slow to import.
    import networkx as nx

    from pedtwin.graph import osm

    if ".graphml" in suffixes:
        read, remedy = osm.read_graphml, "save it with osmnx.save_graphml"
    else:
        read, remedy = osm.read_xml, "export it as OSM XML with complete ways"
    try:
        return read(path)
    except DataError:
        raise
    except (ValueError, KeyError, OSError, EOFError, ParseError, nx.NetworkXError) as error:
        raise DataError(f"Cannot read {path} ({first_line(error)}); {remedy}") from error


def read_places(path: Path) -> gpd.GeoDataFrame:
    """Read features with a `kind` and an optional `capacity`; an area counts as one point."""
    places = _read_layer(path, prefer="Point")
    if "kind" not in places:
        raise DataError(f"{path} has no `kind` field; add one, with {', '.join(_PLACE_KINDS)}")
    kind = places["kind"].astype(str).str.strip().str.lower().str.replace(r"[ -]", "_", regex=True)
    if others := int((~kind.isin(_PLACE_KINDS)).sum()):
        note(f"{others:,} places are none of {', '.join(_PLACE_KINDS)}: counted for density only")
    capacity = pd.to_numeric(places.get("capacity", kind.map({})), errors="coerce").clip(lower=0)
    return gpd.GeoDataFrame(
        {"kind": kind, "capacity": capacity}, geometry=places.representative_point()
    )


def _read_lines(path: Path) -> gpd.GeoDataFrame:
    shapes = _read_layer(path, prefer="LineString").explode(ignore_index=True)
    lines = shapes[shapes.geom_type == "LineString"]
    if lines.empty:
        raise DataError(f"{path} holds no lines; data.streets takes street centre-lines")
    if len(lines) < len(shapes):
        note(f"Dropped {many(len(shapes) - len(lines), 'feature')} of {path.name}: not lines")
    column = next((name for name in _ROAD_TYPE_COLUMNS if name in lines), None)
    return gpd.GeoDataFrame(
        {"road_type": lines[column] if column else None}, geometry=lines.geometry, index=lines.index
    )


def _read_layer(path: Path, prefer: str) -> gpd.GeoDataFrame:
    """Read the file's only layer, or its only one whose geometry type is `prefer`."""
    try:
        layers = pyogrio.list_layers(path)
        fitting = [name for name, shape in layers if len(layers) == 1 or prefer in str(shape)]
        if len(fitting) != 1:
            names = ", ".join(name for name, _ in layers)
            raise DataError(f"{path} has the layers {names}; export the one to use by itself")
        frame = gpd.read_file(path, layer=fitting[0])
    except (RuntimeError, UnicodeError) as error:
        raise DataError(
            f"Cannot read {path} ({first_line(error)}); "
            "save it as UTF-8 GeoJSON, a GeoPackage or a shapefile"
        ) from error
    if not isinstance(frame, gpd.GeoDataFrame) or frame.crs is None:
        raise DataError(f"{path} names no coordinate system; export it as a map layer with one")
    points, feature = shapely.get_coordinates(frame.geometry, return_index=True)
    usable = np.setdiff1d(feature, feature[~np.isfinite(points).all(axis=1)])
    if len(usable) < len(frame):
        lost = many(len(frame) - len(usable), "feature")
        note(f"Dropped {lost} of {path.name}: no readable shape")
    frame = frame.iloc[usable]
    if frame.crs.is_geographic and (abs(frame.total_bounds) > [360, 90, 360, 90]).any():
        raise DataError(
            f"The coordinates of {path} are not longitude then latitude; "
            "swap them, or export it with its true coordinate system"
        )
    return frame.rename(columns=lambda name: name.strip().lower())
