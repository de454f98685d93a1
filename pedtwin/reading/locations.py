"""Reads a location table. Positions are degrees or projected, in two columns or as points."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import words
from pedtwin.reading.cells import sensor_ids
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.roles import DIRECTIONS, Key
from pedtwin.reading.sheets import Sheet
from pedtwin.reading.tables import (
    NoTableError,
    Preview,
    Table,
    locate,
    no_column,
    only_table,
    table_in,
)

_COLUMNS = {
    "id": (*words.SENSOR_ID, "id", *words.OTHER_ID),
    "name": (
        *("sensor_description", "description", "name", "sensor_name", "counter_name", "site"),
        *("location_name", *words.OTHER_NAME, "bezeichnung", "nom", "nombre"),
    ),
    "code": ("sensor_name", "name", "code"),
    "latitude": (
        *("latitude", "lat", "breitengrad", "breite", "latitud", "northing", "y", "y_coord"),
        *("hochwert", "nordwert", "nord", "coordenada_y", "utm_y", "point_y", "ylat"),
    ),
    "longitude": (
        *("longitude", "lon", "lng", "long", "längengrad", "länge", "longitud", "easting", "x"),
        *("x_coord", "rechtswert", "ostwert", "ost", "coordenada_x", "utm_x", "point_x", "xlong"),
    ),
    "point": (),
    "note": ("note", "notes"),
}
TEXT_COLUMNS = ("name", "code", "note", *DIRECTIONS)

_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
# WKT and GeoJSON have x first. The pairs of open-data portals have the latitude first.
_X_FIRST = re.compile(
    rf"(?:srid=\d+; ?)?(?:multi)?point ?z?m? ?\(+ ?{_NUMBER} {_NUMBER}(?: [-+.\d]+)* ?\)+"
    rf"|\{{.*\"coordinates\": ?\[ ?{_NUMBER}, ?{_NUMBER}[^\[]*\}}",
    re.IGNORECASE,
)
_PAIR = re.compile(r"[(\[]?([-+]?\d+\.\d+) ?[,; ] ?([-+]?\d+\.\d+)[)\]]?")
_MARGIN_DEGREES = 5  # cities stretch their own zone a little beyond its bounds


def read_sensors(path: Path | Sheet, options: ReadOptions | None = None) -> pd.DataFrame:
    """Read a location table: a row for each known position or name of a counter.

    Returns:
        `sensor`, `latitude` and `longitude`; and as text that may be empty `name`, `code`, `note`
        and the compass labels `direction_1` and `direction_2`.
    """
    options = options or ReadOptions()
    columns = {name: options.header_of(name, usual) for name, usual in _COLUMNS.items()}
    columns |= {name: (name,) for name in DIRECTIONS}  # the options of those names are for counts
    recognise = partial(_find_columns, columns)
    if isinstance(path, Sheet):
        table = table_in(path, recognise, options.code_page)
    else:
        table = only_table(path, recognise, options.code_page)
    if "id" not in table and "name" not in table:
        raise DataError(
            f"{table.name} has no id or name column; head one sensor, or set data.columns.id"
        )
    position_columns = table.among("latitude", "longitude", "point")
    label = "id" if "id" in table else "name"
    has_position = np.logical_or.reduce([table.where(name, bool) for name in position_columns])
    # A row of units has no id and no number, and a row of totals is no place.
    is_units = ~table.where(label, bool) & ~table.where(position_columns[0], words.has_digit)
    is_total = table.where(label, lambda text: words.is_one_of(text, words.TOTAL))
    table = table.without(~has_position | is_units | is_total)
    ids = sensor_ids(table, label)
    sensors = pd.DataFrame({"sensor": ids.astype(str)})
    for column in TEXT_COLUMNS:
        sensors[column] = table.cells[column].astype(str).to_numpy() if column in table else ""
    sensors["latitude"], sensors["longitude"] = _positions_in(table, options)
    return sensors.dropna().reset_index(drop=True)


def _find_columns(
    columns: dict[str, tuple[str, ...]], preview: Preview
) -> tuple[int, dict[Key, int]]:
    """Return the header row and its columns. A column of points is also known by its cells."""
    found = [locate(row, columns) for row in preview.rows]
    axes = {"latitude", "longitude"}
    row = max(range(len(found)), key=lambda i: (found[i].keys() >= axes, len(found[i])))
    places = found[row]
    if columns["point"] and "point" not in places:
        raise DataError(f"has no column {columns['point'][0]!r}; correct data.columns.point")
    if "point" not in places and not places.keys() >= axes:
        for place, cells in enumerate(preview.columns(row)):
            if 2 * sum(map(_is_point, cells)) > sum(map(bool, cells)):
                places.setdefault("point", place)
    if "point" in places:
        return row, {name: place for name, place in places.items() if str(name) not in axes}
    for name in sorted(axes - places.keys()):
        remedy = (
            f"or name it with data.columns.{name}, or a column of points with data.columns.point"
        )
        raise NoTableError(f"{no_column(name, columns[name])}; {remedy}")
    return row, places


def _is_point(text: str) -> bool:
    """Say whether `text` is a point as WKT, as GeoJSON or as a pair of numbers."""
    return bool(_X_FIRST.fullmatch(text) or _PAIR.fullmatch(text))


def _positions_in(table: Table, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes, from those columns or from `point`; NaN if not given."""
    crs, columns = options.crs, ["longitude", "latitude"]
    if "point" in table:
        columns = ["point", "point"]
        xy, crs_of_points = _points(table, options)
        crs = crs or crs_of_points
    else:
        xy = np.column_stack([table.numbers(column) for column in columns])
    if options.swap_coordinates:
        xy, columns = xy[:, ::-1], columns[::-1]
    swap = f"data.swap_coordinates={not options.swap_coordinates}"
    if crs:
        xy, outside = _in_degrees(xy, crs)
        if outside.any():
            why = f"lies outside the area of {crs}; correct data.crs, or if swapped set {swap}"
            table.reject(columns[0], outside, why)
    for axis, limit in (1, 90), (0, 180):
        if (outside := abs(xy[:, axis]) > limit).any():
            why = (
                f"is not within ±{limit}°; for metres or feet name their system, as with "
                f"data.crs=EPSG:25832, and if latitude and longitude are swapped set {swap}"
            )
            table.reject(columns[axis], outside, why)
    return xy[:, 1], xy[:, 0]


def _points(table: Table, options: ReadOptions) -> tuple[np.ndarray, str | None]:
    """Return [N, 2] x and y, and the coordinate system if the points name it."""
    codes, texts = table.distinct("point")
    xy, has_latitude_first = np.full((len(texts), 2), np.nan), False
    for index, text in enumerate(texts):
        if match := _X_FIRST.fullmatch(text):
            xy[index] = [float(number) for number in match.groups() if number]
        elif match := _PAIR.fullmatch(text):
            pair = [float(number) for number in match.groups()]
            if max(map(abs, pair)) <= 180:  # degrees, so the latitude is first
                pair.reverse()
                has_latitude_first = True
            xy[index] = pair
        elif text and text.upper() != "POINT EMPTY":
            table.reject(
                "point", codes == index, "is no point such as POINT (144.9 -37.8); correct it"
            )
    if has_latitude_first and not options.swap_coordinates:
        note(f"Read {table.headers['point']!r} as latitude, then longitude")
    systems = [re.match(r"srid=(\d+)", text, re.IGNORECASE) for text in texts]
    named = sorted({match[1] for match in systems if match})
    if len(named) > 1:
        other = np.array([bool(match and match[1] == named[1]) for match in systems])
        table.reject("point", other[codes], "is in another system than the rest; use one for all")
    return xy[codes], f"EPSG:{named[0]}" if named else None


def _in_degrees(xy: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Return longitudes and latitudes [N, 2], and mark those far from where `crs` is used."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    given = ~np.isnan(xy).any(axis=1)
    try:
        system = CRS.from_user_input(crs)
        if system.is_projected and given.any() and (abs(xy[given]) <= 180).all():
            note(f"The positions are in degrees already: {crs} was not used")
            return xy, np.zeros(len(xy), bool)
        degrees = np.column_stack(
            Transformer.from_crs(system, 4326, always_xy=True).transform(*xy.T)
        )
    except ProjError:
        return xy, given
    west, south, east, north = (
        system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
    )
    degrees[~given] = np.nan
    width = (east - west) % 360 or 360  # an area may cross the date line
    with np.errstate(invalid="ignore"):
        across = (degrees[:, 0] - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
    along = (degrees[:, 1] >= south - _MARGIN_DEGREES) & (degrees[:, 1] <= north + _MARGIN_DEGREES)
    return degrees, given & ~(across & along)
