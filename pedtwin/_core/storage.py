"""Atomic files, and a plain form of our dataclasses that loads without running any code."""

import dataclasses
import hashlib
import os
import types
import typing
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import torch

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_FORMULA_MARKS = tuple("=+-@\t\r")


def cache_folder() -> Path:
    """Return `$PEDTWIN_CACHE`, or our place in the user's cache folder."""
    return Path(os.environ.get("PEDTWIN_CACHE") or platformdirs.user_cache_dir("pedtwin"))


@contextmanager
def atomic_file(path: Path) -> Iterator[typing.BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as file:
        file.write(text.encode())


def write_table(path: Path, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """Write CSV atomically, with times in UTC and no text that a spreadsheet would evaluate.

    A long table may come in pieces.
    """

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_MARKS) else cell

    with atomic_file(path) as file:
        for index, part in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            safe = part.copy()
            for name in part.select_dtypes(exclude=["number", "datetimetz", "bool"]):
                coded = isinstance(part[name].dtype, pd.CategoricalDtype)  # each value once
                safe[name] = (part[name] if coded else part[name].astype(object)).map(as_text)
            text = safe.rename(columns=as_text).to_csv(
                index=False, header=not index, date_format=TIME_FORMAT, lineterminator="\n"
            )
            file.write(text.encode())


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


def to_plain(value: Any) -> Any:
    """Turn nested dataclasses, tuples and arrays into dicts, lists and tensors."""
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    return value.item() if isinstance(value, np.generic) else value


def from_plain(kind: Any, value: Any) -> Any:
    """Undo `to_plain`. The annotations of `kind` choose the classes; the data never does."""
    if value is None:
        return None
    if isinstance(value, torch.Tensor):
        return value.cpu().numpy()
    if isinstance(kind, types.UnionType):  # always `X | None`
        return from_plain(typing.get_args(kind)[0], value)
    if typing.get_origin(kind) is tuple:
        return tuple(from_plain(typing.get_args(kind)[0], item) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = typing.get_type_hints(kind)
        return kind(**{name: from_plain(hints[name], item) for name, item in value.items()})
    return value


def digest(value: Any) -> str:
    """Return the SHA-256 of plain data, in which a `Path` stands for its file's content."""
    if isinstance(value, Path):
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(value, torch.Tensor):
        content = f"{value.dtype}{tuple(value.shape)}".encode() + value.numpy().tobytes()
    elif isinstance(value, dict):
        content = repr({key: digest(value[key]) for key in sorted(value)}).encode()
    elif isinstance(value, list):
        content = repr([digest(item) for item in value]).encode()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()
