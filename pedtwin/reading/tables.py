"""Delimited text as people save it: any common encoding, delimiter and header spelling."""

import codecs
import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError, first_line
from pedtwin.reading import numbers, words
from pedtwin.reading.sheets import MAX_CELLS, Sheet, encoding_of, reading, sheets_in

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 30
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 3000, 2**19
_MAX_HEADER_CHARACTERS = 2**17 - 1  # the csv module's limit
_CHUNK_CELLS = 4_000_000
# Byte by byte, so that a file which mixes UTF-8 with Windows-1252 comes out right too.
_AS_WINDOWS = "pedtwin.windows-1252"

Spellings = Mapping[str, Sequence[str]]
"""For each column that we want, the headers that it may have, best first."""


class Preview:
    """The start of a sheet.

    Attributes:
        rows: The candidates for its header: each of the first lines, split by each delimiter.
    """

    def __init__(self, lines: list[str]) -> None:
        self._lines = lines
        self.rows = [
            next(self._split(line, delimiter), [])
            for line in range(_HEADER_SEARCH_LINES)
            for delimiter in _DELIMITERS
        ]

    def neighbours(self, row: int, direction: int) -> list[int]:
        """Return the `rows` below (1) or above (-1) one that are split like it and not blank."""
        step = direction * len(_DELIMITERS)
        others = range(row + step, len(self.rows) if direction > 0 else -1, step)
        return [other for other in others if any(map(str.strip, self.rows[other]))]

    def columns(self, row: int) -> list[list[str]]:
        """Return the first cells of each column below one of `rows`."""
        line, delimiter = divmod(row, len(_DELIMITERS))
        below = [r for r in islice(self._split(line, _DELIMITERS[delimiter]), 1, None) if any(r)]
        places = range(len(self.rows[row]))
        return [[r[place].strip() if place < len(r) else "" for r in below] for place in places]

    def _split(self, line: int, delimiter: str) -> Iterator[list[str]]:
        with suppress(csv.Error):  # an open quote, which the full read will name
            yield from csv.reader(self._lines[line:], delimiter=delimiter, skipinitialspace=True)


Recogniser = Callable[[Preview], tuple[int, dict[str, int]]]
"""Picks the header from the preview's rows, and gives the place of each wanted column in it."""


class NoTableError(DataError):
    """A file holds nothing like the table that is looked for."""


@dataclass(frozen=True)
class Table:
    """The recognised columns of a sheet, as categories of trimmed text, indexed by line number.

    Attributes:
        headers, places: How the sheet heads each column, and where it has it.
    """

    name: str
    cells: pd.DataFrame
    typed: bool
    headers: Mapping[str, str]
    places: Mapping[str, int]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def distinct(self, column: str) -> tuple[np.ndarray, list[str]]:
        """Return each row's index into the column's distinct texts, and those."""
        values = self.cells[column].cat
        used = np.bincount(values.codes, minlength=len(values.categories)) > 0
        codes = (used.cumsum(dtype=np.int32) - 1)[values.codes]
        return codes, values.categories[used].tolist()

    def where(self, column: str, test: Callable[[str], object]) -> np.ndarray:
        """Mark the rows whose text in `column` passes `test`."""
        codes, texts = self.distinct(column)
        return np.array([bool(test(text)) for text in texts], bool)[codes]

    def without(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[~rows]) if rows.any() else self

    def marked(self, mark: str) -> list[str]:
        """Return the columns whose names start with `mark`."""
        return [name for name in self.cells.columns if name.startswith(mark)]

    def reject(self, column: str, bad: "pd.Series[bool] | np.ndarray", why: str) -> NoReturn:
        """Raise an error about the first cell of `column` for which `bad` holds."""
        line = self.cells.index[int(np.argmax(bad))]
        text = self.cells[column][line][:80]
        raise DataError(f"{self.name}, line {line}: {column.lstrip(':+')} {text!r} {why}")

    def numbers(self, column: str, *, whole: bool = False, otherwise: str = "") -> np.ndarray:
        """Return a column as floats, with NaN for the usual spellings of a missing value.

        Args:
            otherwise: A further remedy, to end the error about a cell that is no number.
        """
        codes, texts = self.distinct(column)
        values, bad = numbers.parse(texts, whole=whole, typed=self.typed)
        if bad.any():
            kind = "whole number" if whole else "number"
            self.reject(
                column, bad[codes], f"is not a {kind}; correct it or leave it empty{otherwise}"
            )
        return values[codes]


def read_tables(path: Path, recognise: Recogniser, code_page: str | None) -> Iterator[Table]:
    """Yield the tables of a file or folder. Where there are several, others may lie among them."""
    skipped, found = [], False
    for sheet in sheets_in(path):
        try:
            table = _read_sheet(sheet, recognise, code_page)
        except NoTableError as error:
            skipped.append(error)
        else:
            found = True
            yield table
    if not found:
        raise skipped[0] if skipped else NoTableError(f"{path} holds no table; check the path")
    for reason in skipped:
        note(f"Skipped a file: {str(reason).partition(';')[0]}")


def read_table(
    path: Path, columns: Spellings, required: Collection[str], code_page: str | None = None
) -> Table:
    """Read the one table at `path` that has the `required` ones of `columns`."""

    def recognise(preview: Preview) -> tuple[int, dict[str, int]]:
        found = [locate(row, columns) for row in preview.rows]
        index = max(range(len(found)), key=lambda i: len(found[i].keys() & required))
        for name in required:
            if name not in found[index]:
                raise NoTableError(no_column(name, columns[name]))
        return index, found[index]

    return only_table(path, recognise, code_page)


def only_table(path: Path, recognise: Recogniser, code_page: str | None) -> Table:
    """Read the one table at `path` that `recognise` accepts."""
    first, *others = read_tables(path, recognise, code_page)
    if others:
        raise DataError(f"Both {first.name} and {others[0].name} fit; give a single table")
    return first


def no_column(name: str, spellings: Sequence[str]) -> str:
    """Return the complaint, to follow a file's name, that it lacks a column."""
    return f"has no {name} column; head it one of: {', '.join(spellings[:6])}"


def locate(header: Sequence[str], columns: Spellings) -> dict[str, int]:
    """Letter case, accents, spaces, punctuation and a unit in brackets do not matter."""
    exact, loose = defaultdict(list), defaultdict(list)
    for place, field in enumerate(header):
        exact[words.plain(field)].append(place)
        loose[words.plain(re.sub(r"\(.*\)|\[.*\]", "", field[:200]))].append(place)
    positions: dict[str, int] = {}
    for name, spellings in columns.items():
        fits = (
            by_key[words.plain(spelling)] for spelling in spellings for by_key in (exact, loose)
        )
        free = ([place for place in fit if place not in positions.values()] for fit in fits)
        if places := next(filter(None, free), None):
            positions[name] = places[0]
            if len(places) > 1:
                positions[f"{name} again"] = places[1]
    return positions


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """Return the letters and digits of `text`, without case."""
    return re.sub(r"[\W_]", "", tidy(text).casefold())


def tidy(text: str) -> str:
    """Return `text` without the differences that nobody can see."""
    if text.isascii():
        return " ".join(text.split())
    return " ".join(re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text)).split())


def _read_sheet(sheet: Sheet, recognise: Recogniser, code_page: str | None) -> Table:
    with reading(sheet.name):
        with sheet.open() as file:
            encoding = encoding_of(file.read(4096))
        try:
            return _parse(sheet, recognise, encoding, "strict")
        except UnicodeDecodeError:
            if encoding != "utf-8-sig":
                raise DataError(f"{sheet.name} is cut short or damaged; save it again") from None
        if code_page:
            return _parse(sheet, recognise, code_page, "replace")
        table = _parse(sheet, recognise, encoding, _AS_WINDOWS)
    note(f"{sheet.name} was read as Windows-1252: set data.code_page if names look wrong")
    return table


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def _parse(sheet: Sheet, recognise: Recogniser, encoding: str, errors: str) -> Table:
    with io.TextIOWrapper(sheet.open(), encoding, errors) as text:
        lines = [text.readline(_MAX_HEADER_CHARACTERS) for _ in range(_HEADER_SEARCH_LINES)]
        if any("\0" in line for line in lines):
            raise DataError(f"{sheet.name} is not a text table; save it as CSV in UTF-8")
        size = sum(map(len, lines))
        while lines[-1] and len(lines) < _SAMPLE_LINES and size < _SAMPLE_CHARACTERS:
            lines.append(text.readline(_MAX_HEADER_CHARACTERS))
            size += len(lines[-1])
        preview = Preview(lines)
        try:
            choice, positions = recognise(preview)
        except DataError as error:
            raise type(error)(f"{sheet.name} {error}") from None
        above, delimiter = choice // len(_DELIMITERS), _DELIMITERS[choice % len(_DELIMITERS)]
        width = len(preview.rows[choice])
        # One column more than the header has: a row that fills it holds a stray delimiter.
        body = _Body(sheet, delimiter * width + "\n" + "".join(lines[above:]), text)
        columns = _columns(body, delimiter, width + 1, sorted({*positions.values(), width}))

    cells = pd.DataFrame({name: columns[place] for name, place in positions.items()})
    cells.index += above
    stray = np.asarray(columns[width] != "")
    if stray.any():
        raise DataError(
            f"{sheet.name}, line {cells.index[stray][0]}: more fields than the header has; "
            f"quote values that contain {delimiter!r}"
        )
    # Files that were joined end to end repeat their header.
    is_header = (cells == cells.iloc[1]).all(axis=1)
    cells = cells[(cells != "").any(axis=1) & ~is_header]
    headers = {name: tidy(preview.rows[choice][place]) for name, place in positions.items()}
    table = Table(sheet.name, cells, sheet.typed, headers, positions)
    for twin in (name for name in positions if name.endswith(" again") and name[0].isalpha()):
        first = twin.removesuffix(" again")
        if (differs := cells[first].astype(str) != cells[twin].astype(str)).any():
            table.reject(first, differs, "has a second column of that name; rename or remove one")
    return table


class _Body(io.TextIOBase):
    """`start`, then the rest of `text`, within the sheet's limit on size."""

    def __init__(self, sheet: Sheet, start: str, text: io.TextIOWrapper) -> None:
        self.sheet, self._start, self._text, self._size = sheet, start, text, 0

    def read(self, size: int | None = -1) -> str:
        block, self._start = self._start or self._text.read(size), ""
        self._size += len(block)
        self.sheet.check_size(self._size)
        if "\0" in block:
            raise DataError(f"{self.sheet.name} is damaged: it holds zero bytes; copy it again")
        return block.replace("\x1a", "")  # old Windows programs end a file with it


def _columns(
    body: _Body, delimiter: str, width: int, wanted: list[int]
) -> dict[int, pd.Categorical]:
    columns = {place: _Column() for place in wanted}
    try:
        for chunk in pd.read_csv(
            body,
            sep=delimiter,
            names=range(width),
            usecols=wanted,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(_CHUNK_CELLS // width, 2),
        ):
            for place, column in columns.items():
                column.extend(chunk[place].to_numpy())
            if (chunk.index[-1] + 1) * len(wanted) > MAX_CELLS:
                raise DataError(f"{body.sheet.name} has over {MAX_CELLS:,} cells; export less")
    except pd.errors.ParserError as error:
        raise DataError(
            f"Cannot read {body.sheet.name} ({first_line(error)}); check its quotes"
        ) from error
    return {place: column.whole() for place, column in columns.items()}


class _Column:
    """Keeps each distinct text once, so that ten million rows take little memory."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._codes: list[np.ndarray] = []

    def extend(self, texts: np.ndarray) -> None:
        codes, distinct = pd.factorize(texts)
        seen = self._places.get  # what is among them is tidy already
        places = [
            self._places.setdefault(tidy(text), len(self._places))
            if (at := seen(text)) is None
            else at
            for text in distinct
        ]
        self._codes.append(np.array(places, np.int32)[codes])

    def whole(self) -> pd.Categorical:
        texts = pd.Index(list(self._places), dtype=object)
        return pd.Categorical.from_codes(np.concatenate(self._codes), texts)
