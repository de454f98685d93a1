"""Reads delimited text as people save it: in any common encoding, with any common delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product, starmap
from pathlib import Path
from typing import NoReturn, TypeVar, cast

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError, first_line
from pedtwin.reading import numbers, words
from pedtwin.reading.remedies import ChoiceError, Remedy
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.sheets import MAX_CELLS, Sheet, reading, sheets_in

_DELIMITERS = ",;\t|"
_HEADER_LINES = 30
_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 3000, 2**19
_MAX_LINE = 2**17 - 1  # the csv module's limit
_CHUNK_CELLS = 10_000_000
_TOO_WIDE = "more fields than the header has; put quotes round values that contain the delimiter"
# The name of an error handler that decodes stray bytes, so that a file may mix in Windows-1252.
_AS_WINDOWS = "pedtwin.windows-1252"

T = TypeVar("T")
Spellings = Mapping[str, Sequence[str]]
"""For each column that we want, the headers that it may have, best first."""


class Preview:
    """The first `lines` of a sheet.

    Attributes:
        rows: The candidates for its header: each of the first lines, split by each delimiter.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.name, self.lines, size = sheet, sheet.name, list[str](), 0
        with sheet.open_text() as text:
            while len(self.lines) < _SAMPLE_LINES and (line := text.readline(_MAX_LINE)):
                self.lines.append(line)
                size += len(line)
                if size > _SAMPLE_CHARACTERS and len(self.lines) >= _HEADER_LINES:
                    break
        if any("\0" in line for line in self.lines[:_HEADER_LINES]):
            raise DataError(f"{sheet.name} is not a text table; save it as CSV in UTF-8")
        # A long preamble ends where three lines in a row have dates.
        dated = [bool(_DATE.search(line)) for line in self.lines[: 10 * _HEADER_LINES]]
        body = next((line for line in range(len(dated)) if sum(dated[line : line + 3]) == 3), 0)
        self.rows = [
            next(self._split(line, delimiter), [])
            for line in range(max(_HEADER_LINES, body + 3))
            for delimiter in _DELIMITERS
        ]

    def neighbours(self, row: int, direction: int) -> list[int]:
        """Return the `rows` below (1) or above (-1) one that are split like it and not blank."""
        step = direction * len(_DELIMITERS)
        others = range(row + step, len(self.rows) if direction > 0 else -1, step)
        return [other for other in others if any(map(str.strip, self.rows[other]))]

    def columns(self, row: int) -> list[list[str]]:
        """Return the first cells of each column below one of `rows`."""
        below = [r for r in islice(self._split(*_line_and_delimiter(row)), 1, None) if any(r)]
        places = range(len(self.rows[row]))
        return [[r[place].strip() if place < len(r) else "" for r in below] for place in places]

    def table(self, row: int, places: Mapping[Key, int]) -> "Table":
        """Read the columns at `places` of the whole sheet, below one of `rows`."""
        above, delimiter = _line_and_delimiter(row)
        # One column more than the header has is read: a row that fills it has a stray delimiter.
        beyond = len(self.rows[row])
        width = max([beyond, *map(len, self._split(above, delimiter))]) + 1
        with self.sheet.open_text() as text:
            for _ in range(above):
                text.readline(_MAX_LINE)
            body = _Body(self.sheet, text)
            columns = _columns(body, delimiter, width, {*places.values(), beyond})
        cells = pd.DataFrame({key: columns[place] for key, place in places.items()})
        cells.index += above + 1
        if (stray := np.asarray(columns[beyond] != "")).any():
            raise DataError(f"{self.name}, line {cells.index[stray][0]}: {_TOO_WIDE}")
        # Files that were joined end to end repeat their header.
        is_header = (cells == cells.iloc[0]).all(axis=1)
        cells = cells[(cells != "").any(axis=1) & ~is_header]
        headers = {key: tidy(self.rows[row][place]) for key, place in places.items()}
        table = Table(self.name, cells, self.sheet.typed, headers)
        for repeated in table.having(Role.REPEATED):
            name = str(repeated)
            if (differs := cells[name].astype(str) != cells[repeated].astype(str)).any():
                why = "has a second column of that name; rename or remove one"
                table.reject(name, differs, why)
        return table

    def _split(self, line: int, delimiter: str) -> Iterator[list[str]]:
        with suppress(csv.Error):  # an open quote, which the full read will name
            yield from csv.reader(self.lines[line:], delimiter=delimiter, skipinitialspace=True)


def _line_and_delimiter(row: int) -> tuple[int, str]:
    """Return what one of `Preview.rows` was made of."""
    line, delimiter = divmod(row, len(_DELIMITERS))
    return line, _DELIMITERS[delimiter]


Recogniser = Callable[[Preview], tuple[int, Mapping[Key, int]]]
"""Picks the header from the preview's rows, and gives the place of each wanted column in it."""


class NoTableError(DataError):
    """A file holds nothing like the table that is looked for."""


@dataclass(frozen=True)
class Table:
    """The recognised columns of a sheet, as categories of trimmed text, indexed by line number.

    Attributes:
        typed: A point in a number is a decimal point.
        headers: How the sheet heads each column.
    """

    name: str
    cells: pd.DataFrame
    typed: bool
    headers: Mapping[Key, str]

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame) -> "Table":
        """Take a frame of any values. A column that is not named by a role is a label."""
        cells: dict[Key, pd.Categorical] = {}
        for key in cast(list[Key], list(frame)):
            codes, values = pd.factorize(frame[key].astype(str).where(frame[key].notna(), ""))
            has_role = isinstance(key, Column) or key in list(Role)
            column = key if has_role else Column(Role.LABEL, str(key))
            cells[column] = recoded(map(tidy, values), codes)
        lines = frame.index if frame.index.dtype.kind == "i" else range(1, len(frame) + 1)
        return cls(name, pd.DataFrame(cells, lines), True, {key: str(key) for key in cells})

    def __contains__(self, column: Key) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def among(self, *columns: str) -> list[str]:
        """Return those of `columns` that it has."""
        return [column for column in columns if column in self]

    def having(self, role: Role) -> list[Key]:
        """Return its columns of that role."""
        return [key for key in self.headers if getattr(key, "role", key) == role]

    def distinct(self, column: Key) -> tuple[np.ndarray, list[str]]:
        """Return each row's index into the column's distinct texts, and those."""
        values, used = self.cells[column].cat, self._used(column)
        return (used.cumsum(dtype=np.int32) - 1)[values.codes], values.categories[used].tolist()

    def texts(self, column: Key) -> list[str]:
        """Return the column's distinct texts."""
        return self.cells[column].cat.categories[self._used(column)].tolist()

    def _used(self, column: Key) -> np.ndarray:
        values = self.cells[column].cat
        used = np.zeros(len(values.categories), bool)
        used[values.codes] = True
        return used

    def where(self, column: Key, test: Callable[..., object]) -> np.ndarray:
        """Mark the rows whose text in `column` passes `test`."""
        codes, texts = self.distinct(column)
        return np.array([bool(test(text)) for text in texts], bool)[codes]

    def without(self, rows: np.ndarray) -> "Table":
        """Return the table without the rows that [R] `rows` marks."""
        return replace(self, cells=self.cells[~rows]) if rows.any() else self

    def without_columns(self, *columns: Key) -> "Table":
        headers = {key: header for key, header in self.headers.items() if key not in columns}
        return replace(self, cells=self.cells.drop(columns=list(columns)), headers=headers)

    def derived(self, column: Key, make: Callable[..., str], *sources: Key) -> "Table":
        """Return the table with a `column` made of each row's `sources`, and headed as the last."""
        given, cells = self.cells[list(sources)], self.cells.copy(deep=False)
        codes = given.groupby(list(sources), observed=True, sort=False).ngroup().to_numpy()
        cells[column] = recoded(starmap(make, given.drop_duplicates().to_numpy()), codes)
        return replace(
            self, cells=cells, headers={**self.headers, column: self.headers[sources[-1]]}
        )

    def stacked(self, role: Role, groups: Mapping[str, Mapping[Key, Key]]) -> "Table":
        """Return a row for each row and group of columns, with the group's name in `role`.

        Args:
            groups: By name, the column that each new column is taken from.
        """
        taken = [column for group in groups.values() for column in group.values()]
        cells = self.cells.drop(columns=taken).iloc[np.arange(len(self)).repeat(len(groups))]
        order = np.arange(len(cells)).reshape(len(groups), -1).T.ravel()
        cells[role] = recoded(groups, np.tile(range(len(groups)), len(self)))
        for column in next(iter(groups.values())):
            parts = [self.cells[group[column]].array for group in groups.values()]
            cells[column] = pd.api.types.union_categoricals(parts)[order]
        headers = {key: self.headers.get(key, str(key)) for key in cast(list[Key], list(cells))}
        return replace(self, cells=cells, headers=headers)

    def reject(
        self, column: Key, bad: "pd.Series[bool] | np.ndarray", why: str, *remedies: Remedy
    ) -> NoReturn:
        """Raise an error about the first cell of `column` for which `bad` holds."""
        row = int(np.argmax(bad))
        line, text = self.cells.index[row], self.cells[column].iloc[row][:80]
        raise ChoiceError(f"{self.name}, line {line}: {column} {text!r} {why}", *remedies)

    def reject_empty(self, column: Key, why: str, *remedies: Remedy) -> None:
        """Raise an error about the first empty cell of `column`, if it has one."""
        if "" in self.texts(column):
            self.reject(column, ~self.where(column, bool), why, *remedies)

    def numbers(self, column: Key, *, whole: bool = False, otherwise: str = "") -> np.ndarray:
        """Return a column as floats, with NaN for the usual spellings of a missing value.

        Args:
            otherwise: A further remedy, to end the error about a cell that is no number.
        """
        codes, texts = self.distinct(column)
        values, bad = numbers.parse(texts, whole=whole, typed=self.typed)
        if whole:
            bad[~bad] = values[~bad] % 1 > 0
        if bad.any():
            kind = "whole number" if whole else "number"
            why = f"is not a {kind}; correct it or leave it empty{otherwise}"
            self.reject(column, bad[codes], why)
        return values[codes]


def recoded(texts: Iterable[str], codes: np.ndarray) -> pd.Categorical:
    """Return `texts[codes]` as a categorical. Some of `texts` may be equal."""
    places, distinct = pd.factorize(np.array(list(texts), object))
    return pd.Categorical.from_codes(places.astype(np.int32)[codes], pd.Index(distinct))


def read_table(
    path: Path, columns: Spellings, required: Collection[str], code_page: str | None = None
) -> Table:
    """Read the one table at `path` that has the `required` ones of `columns`."""

    def recognise(preview: Preview) -> tuple[int, dict[Key, int]]:
        found = [locate(row, columns) for row in preview.rows]
        index = max(range(len(found)), key=lambda i: len(found[i].keys() & required))
        for name in required:
            if name not in found[index]:
                raise NoTableError(no_column(name, columns[name]))
        return index, found[index]

    return only_table(path, recognise, code_page)


def only_table(path: Path, recognise: Recogniser, code_page: str | None) -> Table:
    """Read the one table at `path` that `recognise` accepts. Others may lie beside it."""
    tables, skipped = [], []
    for sheet in sheets_in(path):
        try:
            tables.append(table_in(sheet, recognise, code_page))
        except NoTableError as error:
            skipped.append(error)
    mention_skipped(path, skipped, bool(tables))
    if len(tables) > 1:
        raise DataError(f"Both {tables[0].name} and {tables[1].name} fit; give a single table")
    return tables[0]


def table_in(sheet: Sheet, recognise: Recogniser, code_page: str | None) -> Table:
    """Read the columns of `sheet` that `recognise` finds."""

    def read(sheet: Sheet) -> Table:
        preview = Preview(sheet)
        try:
            row, places = recognise(preview)
        except DataError as error:
            raise type(error)(f"{sheet.name} {error}") from None
        return preview.table(row, places)

    return decoded(sheet, read, code_page)


def mention_skipped(path: Path, skipped: Sequence[NoTableError], has_others: bool) -> None:
    """Tell why sheets were passed over. If all were, the first reason is the error."""
    if not has_others:
        raise skipped[0] if skipped else NoTableError(f"{path} holds no table; check the path")
    for reason in skipped:
        note(f"Skipped a file: {str(reason).partition(';')[0]}")


def no_column(name: str, spellings: Sequence[str]) -> str:
    """Return the complaint, to follow a file's name, that it lacks a column."""
    return f"has no {name} column; head it one of: {', '.join(spellings[:6])}"


def locate(header: Sequence[str], columns: Spellings) -> dict[Key, int]:
    """Return the place in `header` of those of `columns` that it has.

    Letter case, accents, spaces, punctuation and a unit in brackets do not matter.
    """
    exact, loose = defaultdict(list), defaultdict(list)
    for place, field in enumerate(header):
        exact[words.plain(field)].append(place)
        loose[words.plain_without_unit(field)].append(place)
    positions: dict[Key, int] = {}
    for name, spellings in columns.items():
        for spelling, by_text in product(map(words.plain, spellings), (exact, loose)):
            if spelling not in by_text:
                continue
            if places := [p for p in by_text[spelling] if p not in positions.values()]:
                positions[name] = places[0]
                if len(places) > 1:
                    positions[Column(Role.REPEATED, name)] = places[1]
                break
    return positions


def tidy(text: str) -> str:
    """Return `text` with single spaces, composed accents and no invisible characters."""
    if text.isascii():
        return " ".join(text.split())
    return " ".join(re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", text)).split())


def decoded(sheet: Sheet, read: Callable[[Sheet], T], code_page: str | None) -> T:
    """Return what `read` makes of `sheet`, as Unicode if it is that, and else in a code page."""
    with reading(sheet.name):
        try:
            return read(sheet)
        except UnicodeDecodeError:
            if sheet.encoding != "utf-8-sig":
                raise DataError(f"{sheet.name} is cut short or damaged; save it again") from None
        if code_page:
            return read(replace(sheet, encoding=code_page, errors="replace"))
        found = read(replace(sheet, errors=_AS_WINDOWS))
    note(f"{sheet.name} was read as Windows-1252: set data.code_page if names look wrong")
    return found


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


class _Body(io.TextIOBase):
    """A text stream that refuses zero bytes, and stops at the sheet's limit on size."""

    def __init__(self, sheet: Sheet, text: io.TextIOWrapper) -> None:
        self.sheet, self._text, self._size = sheet, text, 0

    def read(self, size: int | None = -1) -> str:
        block = self._text.read(size)
        self._size += len(block)
        self.sheet.check_size(self._size)
        if "\0" in block:
            raise DataError(f"{self.sheet.name} is damaged: it holds zero bytes; copy it again")
        return block.replace("\x1a", "")  # old Windows programs end a file with it


def _columns(
    body: _Body, delimiter: str, width: int, wanted: set[int]
) -> dict[int, pd.Categorical]:
    """Read the `wanted` columns, a chunk at a time. The header is their first row."""
    columns = {place: _Texts() for place in wanted}
    try:
        for chunk in pd.read_csv(
            body,
            sep=delimiter,
            names=range(width),
            # What is not wanted is cut to a byte. `usecols` would need a row of the full width.
            dtype={place: object if place in wanted else "S1" for place in range(width)},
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
        if line := re.search(r"fields in line (\d+)", str(error)):
            raise DataError(f"{body.sheet.name}, row {line[1]} of its table: {_TOO_WIDE}") from None
        raise DataError(
            f"Cannot read {body.sheet.name} ({first_line(error)}); check its quotes"
        ) from error
    return {place: column.whole() for place, column in columns.items()}


class _Texts:
    """Keeps each distinct text once, so that ten million rows take little memory."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._codes: list[np.ndarray] = []

    def extend(self, texts: np.ndarray) -> None:
        codes, distinct = pd.factorize(texts)
        places = []
        for text in distinct:
            place = self._places.get(text)  # a text that is known is tidy already
            if place is None:
                place = self._places.setdefault(tidy(text), len(self._places))
            places.append(place)
        self._codes.append(np.array(places, np.int32)[codes])

    def whole(self) -> pd.Categorical:
        texts = pd.Index(list(self._places), dtype=object)
        return pd.Categorical.from_codes(np.concatenate(self._codes), texts)
