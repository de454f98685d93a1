"""Atomic files, a cache of arrays, and a plain form of dataclasses that loads with no code run."""

import codecs
import csv
import dataclasses
import glob
import hashlib
import json
import os
import sys
import time
import types
import typing
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs

from pedtwin import __version__

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_ARRAY = "$array"
_FORMULA_MARKS = tuple("=+-@\t\r")
_ABANDONED_SECONDS = 600  # since a draft was last written to


def stamp(seconds: int) -> str:
    """Return a time since 1970 as the text that all our files use."""
    return datetime.fromtimestamp(seconds, UTC).strftime(TIME_FORMAT)


def cache_folder() -> Path:
    """Return `$PEDTWIN_CACHE`, or our place in the user's cache folder."""
    return Path(os.environ.get("PEDTWIN_CACHE") or platformdirs.user_cache_dir("pedtwin"))


@contextmanager
def atomic_file(path: Path) -> Iterator[typing.BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_drafts(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _remove_abandoned_drafts(path: Path) -> None:
    """Remove what killed writers of `path` left. A recent draft may be another process's."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as file:
        file.write(text.encode())


def as_inert(cell: Any) -> Any:
    """Return `cell`, with an apostrophe before any text that a spreadsheet would evaluate."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_MARKS) else cell


def csv_start() -> bytes:
    """Return how a CSV file begins. Excel needs a byte-order mark, and other programs mind it."""
    return codecs.BOM_UTF8 if os.environ.get("PEDTWIN_CSV_FOR_EXCEL") == "1" else b""


def write_table(path: Path, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write CSV atomically, with times in UTC and no text that a spreadsheet would evaluate.

    A long table may come in pieces.
    """
    with atomic_file(path) as file:
        file.write(csv_start())
        for index, part in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            safe = part.copy()
            for name in part.select_dtypes(exclude=["number", "datetimetz", "bool"]):
                coded = isinstance(part[name].dtype, pd.CategoricalDtype)  # each value once
                safe[name] = (part[name] if coded else part[name].astype(object)).map(as_inert)
            has_header = index == 0
            text = _as_csv(safe, has_header, csv.QUOTE_MINIMAL)
            # Python leaves a carriage return unquoted, and a spreadsheet starts a new row there.
            if "\r" in text:
                text = _as_csv(safe, has_header, csv.QUOTE_NONNUMERIC)
            file.write(text.encode())


def _as_csv(table: pd.DataFrame, header: bool, quoting: Any) -> str:
    return table.rename(columns=as_inert).to_csv(
        index=False, header=header, date_format=TIME_FORMAT, lineterminator="\n", quoting=quoting
    )


def read_table(path: Path, text_columns: Iterable[str]) -> pd.DataFrame:
    """Read what `write_table` wrote. In `text_columns`, ids such as 007 and NA stay text."""

    def as_written(cell: str) -> str:
        return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_FORMULA_MARKS) else cell

    converters: dict[Any, Any] = dict.fromkeys(text_columns, as_written)
    return pd.read_csv(
        path,
        converters=converters,
        keep_default_na=False,
        na_values="",
    )


def to_plain(value: Any, convert: Callable[[np.ndarray], Any] = np.asarray) -> Any:
    """Turn nested dataclasses and tuples into dicts and lists, and `convert` their arrays."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: to_plain(getattr(value, name), convert) for name in names}
    if isinstance(value, tuple):
        return [to_plain(item, convert) for item in value]
    if isinstance(value, np.ndarray):
        return convert(value)
    return value.item() if isinstance(value, np.generic) else value


def from_plain(kind: Any, value: Any) -> Any:
    """Undo `to_plain`. The annotations of `kind` choose the classes; the data never does."""
    if value is None:
        return None
    if _is_tensor(value):
        return value.cpu().numpy()
    if isinstance(kind, types.UnionType):  # always `X | None`
        return from_plain(typing.get_args(kind)[0], value)
    if typing.get_origin(kind) is tuple:
        return tuple(from_plain(typing.get_args(kind)[0], item) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: from_plain(hints[name], item) for name, item in value.items()})
    return value


def save_arrays(path: Path, value: Any) -> None:
    """Write a dataclass atomically, as NumPy's `.npz` with an outline in JSON."""
    arrays: dict[str, Any] = {}

    def set_aside(array: np.ndarray) -> dict[str, str]:
        name = str(len(arrays))
        arrays[name] = array
        return {_ARRAY: name}

    outline = json.dumps(to_plain(value, set_aside))
    with atomic_file(path) as file:
        np.savez(file, outline=outline, **arrays)


def load_arrays(kind: Any, path: Path) -> Any:
    """Read what `save_arrays` wrote of a `kind`."""
    with path.open("rb") as file, np.load(file) as arrays:

        def put_back(entry: dict[str, Any]) -> Any:
            return arrays[entry[_ARRAY]] if _ARRAY in entry else entry

        return from_plain(kind, json.loads(arrays["outline"].item(), object_hook=put_back))


def digest(value: Any) -> str:
    """Return the SHA-256 of plain data, in which a `Path` stands for its file's content."""
    if isinstance(value, Path):
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if _is_tensor(value):
        value = value.numpy()
    if isinstance(value, np.ndarray):
        # Stored fingerprints name the type as PyTorch does.
        content = f"torch.{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, dict):
        content = repr({key: digest(value[key]) for key in sorted(value)}).encode()
    elif isinstance(value, list):
        content = repr([digest(item) for item in value]).encode()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()


def _is_tensor(value: Any) -> bool:
    """Tell whether `value` is a tensor, without importing PyTorch, which is slow to load."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def cached_array(kind: str, key: Sequence[Any], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Return `compute()`, or what it gave for the same `key` under this version of pedtwin.

    A cache that is damaged or read-only costs time, and nothing else.

    Args:
        kind: Names a folder of the cache.
        key: All that the array depends on: numbers, text, fingerprints and episodes.
    """
    path = cache_folder() / kind / f"{digest([*key, __version__])}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.load(path)
    array = compute()
    with suppress(OSError), atomic_file(path) as file:
        np.save(file, array)
    return array
