"""The positions in a location table: degrees or projected, in two columns or as points."""

import re

import numpy as np

from pedtwin._core.console import note
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.tables import Table

LATITUDE = (
    *("latitude", "lat", "breitengrad", "breite", "latitud", "northing", "y", "y_coord"),
    *("hochwert", "nordwert", "nord", "coordenada_y", "utm_y", "point_y", "ylat"),
)
LONGITUDE = (
    *("longitude", "lon", "lng", "long", "längengrad", "länge", "longitud", "easting", "x"),
    *("x_coord", "rechtswert", "ostwert", "ost", "coordenada_x", "utm_x", "point_x", "xlong"),
)

_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
# WKT and GeoJSON have x first. The pairs of open-data portals have the latitude first.
_X_FIRST = re.compile(
    rf"(?:srid=\d+; ?)?(?:multi)?point ?z?m? ?\(+ ?{_NUMBER} {_NUMBER}(?: [-+.\d]+)* ?\)+"
    rf"|\{{.*\"coordinates\": ?\[ ?{_NUMBER}, ?{_NUMBER}[^\[]*\}}",
    re.IGNORECASE,
)
_PAIR = re.compile(r"[(\[]?([-+]?\d+\.\d+) ?[,; ] ?([-+]?\d+\.\d+)[)\]]?")
_MARGIN_DEGREES = 5  # cities stretch their own zone a little beyond its bounds


def is_point(text: str) -> bool:
    """Say whether `text` is a point as WKT, as GeoJSON or as a pair of numbers."""
    return bool(_X_FIRST.fullmatch(text) or _PAIR.fullmatch(text))


def positions_in(table: Table, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes, from those columns or from `point`; NaN if not given."""
    crs, columns = options.crs, ["longitude", "latitude"]
    if "point" in table:
        columns, (xy, own) = ["point", "point"], _points(table, options)
        crs = crs or own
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
    xy, pairs = np.full((len(texts), 2), np.nan), 0
    for index, text in enumerate(texts):
        if match := _X_FIRST.fullmatch(text):
            xy[index] = [float(number) for number in match.groups() if number]
        elif match := _PAIR.fullmatch(text):
            pair = [float(number) for number in match.groups()]
            in_degrees = max(map(abs, pair)) <= 180
            xy[index], pairs = pair[::-1] if in_degrees else pair, pairs + in_degrees
        elif text and text.upper() != "POINT EMPTY":
            table.reject(
                "point", codes == index, "is no point such as POINT (144.9 -37.8); correct it"
            )
    if pairs and not options.swap_coordinates:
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
    with np.errstate(invalid="ignore"):
        across = (degrees[:, 0] - west + _MARGIN_DEGREES) % 360 <= (
            (east - west) % 360 or 360
        ) + 2 * _MARGIN_DEGREES
    along = (degrees[:, 1] >= south - _MARGIN_DEGREES) & (degrees[:, 1] <= north + _MARGIN_DEGREES)
    return degrees, given & ~(across & along)
