"""Reads a table or an array that has a row for each moment and a column for each sensor."""

import pickle
import zipfile
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError, first_line, suggest
from pedtwin.reading import words
from pedtwin.reading.options import matches
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.tables import NoTableError, Preview, Table, locate, only_table, tidy
from pedtwin.reading.times import looks_like_time, parse_times

ARRAY_SUFFIXES = (".npy", ".npz")
_LABEL_HEADERS = ("label", "labels")  # TSB-AD's is the first
_TIME_HEADERS = (*words.TIME, "datetime")
_VALUE_KEYS = ("data", "values", "readings", "x")


@dataclass(frozen=True)
class Readings:
    """A file's rows as they stand.

    Attributes:
        values: [T, N] float32 by sensor; NaN where there is no reading.
        times: [T] with no zone if they are local; None if the file has none.
        labels: [T] true in a labelled anomaly, if the file says.
    """

    name: str
    values: pd.DataFrame
    times: pd.DatetimeIndex | None
    labels: np.ndarray | None


def read_readings(path: Path, settings: DataSettings) -> Readings:
    """Read a table in any of the formats that counts may have, or NumPy's `.npy` or `.npz`."""
    is_array = path.suffix.lower() in ARRAY_SUFFIXES
    columns, times = _from_arrays(path, settings) if is_array else _from_table(path, settings)
    labels = None
    if header := _label_header(columns, settings, path):
        labels = as_labels(columns.pop(header), f"The column {header} of {path.name}")
    values = pd.DataFrame({k: v for k, v in columns.items() if _is_kept(k, settings)}, dtype=float)
    if values.empty:
        raise DataError(f"{path.name} has no readings; check it, and data.keep_columns")
    if (huge := (values.abs() > np.finfo(np.float32).max).any()).any():
        raise DataError(
            f"{path.name} has an infinite reading of {huge.idxmax()}; correct it or leave it empty"
        )
    return Readings(path.name, values.astype(np.float32), times, labels)


def read_label_column(path: Path, settings: DataSettings) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Return the times and the labels of the rows of a table of counts, long or wide."""
    wanted = {"time": settings.header_of("time", _TIME_HEADERS), "label": (settings.label_column,)}

    def recognise(preview: Preview) -> tuple[int, dict[Key, int]]:
        for row, header in enumerate(preview.rows):
            if len(places := locate(header, wanted)) == len(wanted):  # type: ignore[arg-type]
                return row, places
        raise NoTableError(f"lacks a time or a {settings.label_column} column; check data.labels")

    table = only_table(path, recognise, settings.code_page)
    return _times(table, settings), as_labels(table.numbers("label"), f"The labels of {path.name}")


def as_labels(values: np.ndarray, what: str) -> np.ndarray:
    """Return [T] booleans from zeros and ones."""
    if (bad := ~np.isin(values, (0, 1))).any():
        raise DataError(
            f"{what} holds {values[bad][0]:g} in its row {bad.argmax()}, counted from 0; "
            "give 1 in an anomaly and 0 elsewhere, or give ranges"
        )
    return values == 1


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of an `.npz` file by name, or that of an `.npy` file as `data`."""
    try:
        with path.open("rb") as file:
            found = np.load(file, allow_pickle=False)
            return {"data": found} if isinstance(found, np.ndarray) else dict(found)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, pickle.UnpicklingError) as error:
        raise DataError(
            f"Cannot read {path.name} ({first_line(error)}); save plain arrays with numpy.savez"
        ) from error


def _is_kept(header: str, settings: DataSettings) -> bool:
    kept = not settings.keep_columns or matches(header, settings.keep_columns)
    return kept and not matches(header, settings.skip_columns)


def _is_label(header: str, settings: DataSettings) -> bool:
    return matches(header, [settings.label_column] if settings.label_column else _LABEL_HEADERS)


def _label_header(headers: Collection[str], settings: DataSettings, path: Path) -> str | None:
    given = settings.label_column
    found = next((header for header in headers if _is_label(header, settings)), None)
    if given and not found:
        raise DataError(
            f"data.labels={given} is neither a file nor a column of {path.name}; "
            f"{suggest(given, headers)}"
        )
    return found


def _from_table(
    path: Path, settings: DataSettings
) -> tuple[dict[str, np.ndarray], pd.DatetimeIndex | None]:
    table = only_table(path, partial(_recognise, settings), settings.code_page)
    remedy = ", or leave its column out with data.skip_columns"
    columns = {str(key): table.numbers(key, otherwise=remedy) for key in table.having(Role.COUNTER)}
    return columns, _times(table, settings) if "time" in table and len(table) else None


def _times(table: Table, settings: DataSettings) -> pd.DatetimeIndex:
    times, has_offset = parse_times(table, "time", settings)
    return times.tz_localize("UTC") if has_offset else times


def _recognise(settings: DataSettings, preview: Preview) -> tuple[int, dict[Key, int]]:
    """Take the first line with the most names for the header, if as many cells lie below it."""

    def width(row: int) -> int:
        below = preview.neighbours(row, 1)[:1]
        return min(len(set(preview.rows[row])), len(preview.rows[below[0]])) if below else 0

    filled = [row for row, cells in enumerate(preview.rows) if any(cells) and width(row)]
    if not filled:
        raise NoTableError("has no readings; give a header and a row for each moment")
    # Split at its decimal commas, a row of numbers is wider than the header.
    named = [row for row in filled if not _is_data(preview.rows[row])]
    row = max(named or filled, key=width)
    header, cells = [tidy(cell) for cell in preview.rows[row]], preview.columns(row)
    if not named and not all(name.isdecimal() or not name for name in header):  # ids are numbers
        raise NoTableError("has no header; add a first line with the sensors' names")

    places = locate(header, {"time": settings.header_of("time", _TIME_HEADERS)})
    if settings.columns.get("time") and not places:
        raise DataError(f"has no column {settings.columns['time']!r}; correct data.columns.time")
    if not places and looks_like_time(next(filter(None, cells[0]), "")):
        places = {"time": 0}
    for place, name in enumerate(header):
        if place in places.values() or not (_is_kept(name, settings) or _is_label(name, settings)):
            continue
        if not name:  # a column of row numbers, or a delimiter that ends each line
            if any(cells[place]):
                note(f"Left out column {place + 1} of the readings: it has no name")
        elif places.setdefault(Column(Role.COUNTER, name), place) != place:
            raise DataError(f"has two columns named {name!r}; rename or remove one")
    return row, places


def _is_data(cells: list[str]) -> bool:
    """Say whether a line holds only numbers and times."""
    return all(
        looks_like_time(cell.strip()) or not cell.strip("0123456789+-.,;:eE\t| ") for cell in cells
    ) and any(c.isdigit() for cell in cells for c in cell)


def _from_arrays(
    path: Path, settings: DataSettings
) -> tuple[dict[str, np.ndarray], pd.DatetimeIndex | None]:
    arrays = load_arrays(path)
    values = _values_in(arrays, path, settings.channel)
    sensors = arrays.get("sensors", np.arange(values.shape[1]))
    labels = {key: arrays[key] for key in (*_LABEL_HEADERS, settings.label_column) if key in arrays}
    sized = {"sensors": (sensors, values.shape[1])}
    sized |= {key: (arrays[key], len(values)) for key in (*labels, "time") if key in arrays}
    for key, (array, size) in sized.items():
        if array.shape != (size,):
            raise DataError(
                f"{key} in {path.name} has the shape {array.shape}, and the readings "
                f"{values.shape}; give {size:,} entries"
            )
    names = [tidy(str(sensor)) for sensor in sensors]
    if (most := Counter(names).most_common(1)) and most[0][1] > 1:
        raise DataError(f"{path.name} has two sensors named {most[0][0]!r}; rename or remove one")
    columns = dict(zip(names, values.T, strict=True)) | labels
    return columns, _array_times(arrays["time"], path) if "time" in arrays else None


def _values_in(arrays: Mapping[str, np.ndarray], path: Path, channel: int | None) -> np.ndarray:
    """Return [T, N] the readings among `arrays`; of [T, N, C], those of one `channel`."""
    keys = [key for key in _VALUE_KEYS if key in arrays]
    keys = keys[:1] or [key for key, array in arrays.items() if array.ndim > 1 or len(arrays) == 1]
    if len(keys) != 1:
        raise DataError(f"{path.name} holds {', '.join(arrays)}; name the readings' array data")
    values = arrays[keys[0]]
    if values.ndim == 3:
        channels = values.shape[2]
        if (channel is None and channels > 1) or (channel or 0) >= channels:
            raise DataError(
                f"{path.name} has {channels} channels for each sensor; "
                f"choose one with data.channel, from 0 to {channels - 1}"
            )
        values = values[..., channel or 0]
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        raise DataError(
            f"{path.name} holds {values.dtype} of the shape {values.shape}; "
            "give numbers, with a row for each moment and a column for each sensor"
        )
    return values


def _array_times(times: np.ndarray, path: Path) -> pd.DatetimeIndex:
    if times.dtype.kind in "iu":
        return pd.DatetimeIndex(times.astype("datetime64[s]"), tz="UTC")
    if times.dtype.kind != "M" or np.isnat(times).any():
        raise DataError(
            f"time in {path.name} holds what is no time; give local times as datetime64, or "
            "whole seconds since 1970"
        )
    return pd.DatetimeIndex(times)
