"""Delimited text as people save it: any common encoding, delimiter and header spelling."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from pedtwin.console import note
from pedtwin.errors import DataError, first_line

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "undefined", "-"}
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 30


@dataclass(frozen=True)
class Table:
    """The recognised columns of a file, as trimmed text, indexed by line number."""

    path: Path
    cells: pd.DataFrame

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def reject(self, column: str, bad: "pd.Series[bool] | np.ndarray", why: str) -> NoReturn:
        """Raise an error about the first cell of `column` for which `bad` holds."""
        line = self.cells.index[int(np.argmax(bad))]
        raise DataError(f"{self.path}, line {line}: {column} {self.cells[column][line]!r} {why}")

    def numbers(self, column: str, *, whole: bool = False) -> np.ndarray:
        """Return a column as floats, with NaN for the usual spellings of a missing value."""
        codes, distinct = pd.factorize(self.cells[column])
        text = pd.Series(distinct).str.lower().str.replace("\u2212", "-")
        text = text.str.replace("(?<=\\d)[ '\u2019\u00a0\u202f](?=\\d{3}\\b)", "", regex=True)
        missing = text.isin(_MISSING)
        for mark in ",.":
            text = _resolve_mark(text, mark, missing, whole)
        values = pd.to_numeric(text.mask(missing), errors="coerce").to_numpy(float)
        bad = ~missing.to_numpy() & ~np.isfinite(values)
        if whole:
            bad |= np.nan_to_num(values) % 1 != 0
        if bad.any():
            kind = "whole number" if whole else "number"
            self.reject(column, bad[codes], f"is not a {kind}; correct it or leave it empty")
        return values[codes]


def _resolve_mark(text: pd.Series, mark: str, missing: pd.Series, whole: bool) -> pd.Series:
    """Decide for a whole column whether `mark` groups thousands or starts the decimals."""
    marked = text.str.contains(mark, regex=False)
    if not marked.any():
        return text
    # "1.000" is a thousand in a column of counts, unless all of them have three zero decimals.
    padded = text[~missing].str.fullmatch(rf"-?\d+{re.escape(mark)}000").all()
    groups = text[marked].str.fullmatch(rf"[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+").all()
    return text.str.replace(mark, "" if whole and groups and not padded else ".", regex=False)


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], required: Collection[str]
) -> Table:
    """Read a CSV or TSV file, plain or gzipped.

    Args:
        columns: For each column that we want, the headers that it may have, best first.
            Letter case, spaces, punctuation and a unit in brackets do not matter.
        required: The columns without which the file is refused.
    """
    content = _as_utf8(path)
    skipped, delimiter, header = _find_header(path, content, columns, required)
    try:
        # One column more than the header has: a row that fills it holds a stray delimiter.
        rows = pd.read_csv(
            io.BytesIO(content.split(b"\n", skipped)[-1]),
            sep=delimiter,
            names=range(len(header) + 1),
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise DataError(f"Cannot read {path} ({first_line(error)}); check its quotes") from error
    rows.index += skipped + 1
    stray = _trim(rows[len(header)]) != ""
    if stray.any():
        raise DataError(
            f"{path}, line {stray.idxmax()}: more fields than the header has; "
            f"quote values that contain {delimiter!r}"
        )
    positions = _locate(header, columns)
    cells = pd.DataFrame({name: _trim(rows[index]) for name, index in positions.items()})
    cells = cells[(cells != "").any(axis=1)]
    return Table(path, cells)


def _trim(column: pd.Series) -> pd.Series:
    distinct = [unicodedata.normalize("NFC", text).strip() for text in column.cat.categories]
    values = np.array(distinct, dtype=object)[column.cat.codes]
    return pd.Series(values, index=column.index, dtype=object)


def _as_utf8(path: Path) -> bytes:
    """Return the file's text as UTF-8, with no byte-order mark and with Unix line ends."""
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path} ({first_line(error)}); check the file") from error
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raw = raw.decode("utf-16", errors="replace").encode()
    if b"\0" in raw:
        raise DataError(f"{path} is not a text table; save it as CSV in UTF-8")
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        note(f"{path.name} was read as Windows-1252: save it as UTF-8 if names look wrong")
        text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").encode()


def _find_header(
    path: Path, content: bytes, columns: Mapping[str, Sequence[str]], required: Collection[str]
) -> tuple[int, str, list[str]]:
    """Return the number of lines above the header, its delimiter and its fields."""
    best: Collection[str] = ()
    for index, line in enumerate(islice(io.BytesIO(content), _HEADER_SEARCH_LINES)):
        for delimiter in _DELIMITERS:
            text = line.decode()[: csv.field_size_limit()]
            header = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            found = _locate(header, columns).keys() & required
            if len(found) == len(required):
                return index, delimiter, header
            best = max(best, found, key=len)
    absent = next(name for name in required if name not in best)
    raise DataError(f"{path} has no {absent} column; head it one of: {', '.join(columns[absent])}")


def _locate(header: list[str], columns: Mapping[str, Sequence[str]]) -> dict[str, int]:
    keys = [_key(field) for field in header]
    positions = {}
    for name, spellings in columns.items():
        match = next((key for key in map(_key, spellings) if key in keys), None)
        if match is not None:
            positions[name] = keys.index(match)
    return positions


def _key(header: str) -> str:
    return re.sub(r"\(.*\)|[^a-z0-9]", "", header.lower())
