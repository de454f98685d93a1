"""Lets DataFrames and other objects stand for input files.

Each is written to the cache and read like any file. One reader then decides for Python and the
command line alike, and a stored run can name its data.
"""

import hashlib
import io
import shutil
import sys
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.storage import atomic_file, cache_folder
from pedtwin.data.networks import in_memory
from pedtwin.data.settings import DataSettings
from pedtwin.errors import DataError, first_line

_SHAPES = ("streets", "places")


def inputs_as_files(inputs: dict[str, Any], is_real: bool) -> dict[str, Any]:
    """Return the options of `load_city`, with a file in place of each object in memory."""
    given = {key: value for key, value in inputs.items() if value is not None}
    for option, value in given.items():
        if isinstance(value, str | PathLike):
            continue
        if option == "graph":
            given[option] = _cached(*in_memory.graph_file(value), option)
        elif option == "labels":
            ranges = in_memory.label_ranges(value, inputs["counts"], inputs["test_counts"])
            given[option] = as_file(ranges, option)
        elif is_real and option.endswith("counts") and (arrays := in_memory.readings_file(value)):
            given[option] = _cached(arrays, ".npz", option)
        elif isinstance(value, pd.DataFrame | pd.Series):
            given[option] = as_file(value, option)
        elif isinstance(value, np.ndarray):
            raise DataError("An array has no times; give a DataFrame, or values='real'")
    return given


def as_file(frame: pd.DataFrame | pd.Series, option: str) -> Path:
    """Return a file in the cache with the content of `frame`, the input called `option`."""
    if frame.empty:
        raise DataError(f"The DataFrame of {option} is empty; give one with rows")
    if option in _SHAPES:
        return _cached(_geojson(frame, option), ".geojson", option)
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    return _cached(_csv(table, option), ".csv", option)


def _cached(content: bytes, suffix: str, option: str) -> Path:
    path = _folder() / hashlib.sha256(content).hexdigest()[:24] / f"{option}{suffix}"
    try:
        if not path.exists():
            with atomic_file(path) as file:
                file.write(content)
    except OSError as error:
        raise DataError(
            f"Cannot write to the cache ({first_line(error)}); set PEDTWIN_CACHE to a folder "
            "that can be written to"
        ) from error
    return path


def moved_to(folder: Path, settings: DataSettings) -> DataSettings:
    """Return `settings` with the files of DataFrames in `folder`: a cache may be cleared."""
    cached = {k: path for k, path in settings.files.items() if path.is_relative_to(_folder())}
    return settings.model_copy(update={k: folder / path.name for k, path in cached.items()})


def copy_files(old: DataSettings, new: DataSettings) -> None:
    """Make the copies that `moved_to` names."""
    for option, path in old.files.items():
        if path != new.files[option]:
            if not path.exists():
                raise DataError(f"The cache has lost its copy of the {option}; load the city again")
            with path.open("rb") as source, atomic_file(new.files[option]) as copy:
                shutil.copyfileobj(source, copy)


def _folder() -> Path:
    return (cache_folder() / "frames").expanduser().absolute()


def _has_shapes(frame: Any) -> bool:
    """Say whether GeoPandas made `frame`, with a crs. It then is loaded already."""
    gpd = sys.modules.get("geopandas")
    if gpd is None or not isinstance(frame, gpd.GeoDataFrame | gpd.GeoSeries):
        return False
    return frame.crs is not None


def _csv(frame: Any, option: str) -> bytes:
    """Return `frame` as CSV, with a meaningful index as columns, and any shapes as positions."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(f"The columns of {option} have several levels; keep one, with droplevel")
    if _has_shapes(frame):
        points = frame.geometry.representative_point().to_crs(4326)
        frame = pd.DataFrame(frame.drop(columns=frame.geometry.name))
        frame = frame.assign(latitude=points.y, longitude=points.x)
    for level in reversed(range(frame.index.nlevels)):
        values = frame.index.get_level_values(level)
        is_time = values.inferred_type.startswith(("date", "period"))
        if values.name is None and not is_time and values.inferred_type == "integer":
            continue  # row numbers
        name = values.name or ("sensor" if option == "sensors" else "time")
        if name not in frame.columns:
            frame = frame.copy(deep=False)
            frame.insert(0, name, values)
    columns = [_as_text(column) for _, column in frame.items()]
    buffer = io.BytesIO()
    pd.concat(columns, axis=1).to_csv(buffer, index=False, lineterminator="\n")
    return buffer.getvalue()


def _as_text(column: pd.Series) -> pd.Series:
    """Return `column` in a form that no reader can take for something else."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):  # pandas formats these one by one
        codes, distinct = pd.factorize(column)
        return pd.Series(pd.Categorical.from_codes(codes, distinct.astype(str)), name=column.name)
    if column.dtype.kind == "f" and np.isin(column.dropna() % 1, 0).all():
        return column.astype("Int64")  # a gap turns whole numbers, ids among them, into floats
    return column


def _geojson(frame: Any, option: str) -> bytes:
    if not _has_shapes(frame):
        raise DataError(f"Give {option} as a file, or as a GeoDataFrame with a crs")
    # GeoJSON is in degrees. OSMnx's columns can hold lists, which are written as text.
    return frame.to_crs(4326).reset_index(drop=True).to_json(default=str, drop_id=True).encode()
