"""Opens folders, archives and every table format, and offers each table as delimited text."""

import codecs
import csv
import gzip
import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa
from pyarrow import csv as arrow_csv
from pyarrow import parquet
from python_calamine import CalamineError, CalamineWorkbook

from pedtwin._core.console import note
from pedtwin.errors import DataError, first_line

MAX_BYTES = 8 * 2**30  # of one table, unpacked
MAX_WHOLE_BYTES = 2**30  # of the formats that must be held in memory: JSON and xlsx
MAX_CELLS = 200_000_000
# Count tables shrink up to about 30 times. Anything may unpack to `_FREE_BYTES`.
MAX_EXPANSION = 200
_FREE_BYTES = 32 * 2**20
_MAX_NESTING = 3
_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json", ".jsonl", ".gz", ".zip"}
_UNREADABLE = (
    *(OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, pa.ArrowException),
    *(CalamineError, json.JSONDecodeError),
)

Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Sheet:
    """One table.

    Attributes:
        name: Where it is, for messages.
        title: That of its worksheet, or else its file's name.
        limit: The most bytes that it may unpack to.
        json: Its content, if it is JSON.
        typed: Its numbers were stored as numbers, so a point in one is a decimal point.
    """

    name: str
    title: str
    open: Opener
    limit: int = MAX_BYTES
    typed: bool = False
    json: Any = None
    encoding: str = "utf-8-sig"
    errors: str = "strict"

    def open_text(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(self.open(), self.encoding, self.errors)

    def check_size(self, size: int) -> None:
        if size > self.limit:
            raise DataError(
                f"{self.name} unpacks to over {self.limit / 2**20:,.0f} MB, which is more than "
                "pedtwin takes from a file of its size and kind; save it as plain CSV files"
            )


def table_files(path: Path) -> list[Path]:
    """Return `path`, or the files in that folder and below that may hold tables."""
    if not path.is_dir():
        return [path]
    files = (file for file in sorted(path.rglob("*")) if file.is_file())
    return [file for file in files if _may_hold_tables(file.relative_to(path).as_posix())]


def sheets_in(path: Path) -> Iterator[Sheet]:
    """Yield the tables of a file or folder. Content decides the format, and never the suffix."""
    for file in table_files(path):
        with reading(str(file)):
            limit = min(MAX_BYTES, max(_FREE_BYTES, MAX_EXPANSION * file.stat().st_size))
        sheet = Sheet(str(file), file.name, partial(_open_bytes, file), limit)
        yield from _unpack(sheet, _MAX_NESTING)


def _open_bytes(file: Path) -> IO[bytes]:
    return file.open("rb")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn what a damaged file makes other libraries raise into a `DataError`."""
    try:
        yield
    except _UNREADABLE as error:
        raise DataError(f"Cannot read {name} ({first_line(error)}); check the file") from error


def _encoding_of(start: bytes) -> str:
    """Return the encoding that a file's first bytes point to."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    return "utf-8-sig"


def _may_hold_tables(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    return path.suffix.lower() in _SUFFIXES and not hidden


def _unpack(sheet: Sheet, depth: int) -> Iterator[Sheet]:
    """Yield the tables in `sheet`, which may be packed up to `depth` times over."""
    with reading(sheet.name):
        with sheet.open() as file:
            start = file.read(4096)
        if depth < 0:
            raise DataError(f"{sheet.name} is packed too many times over; unpack it first")
        if start.startswith(b"\x1f\x8b"):
            yield from _unpack(replace(sheet, open=partial(_gunzip, sheet.open)), depth - 1)
        elif start.startswith(b"PK\x03\x04"):
            yield from _from_zip(sheet, depth)
        elif start.startswith(b"PAR1"):
            yield _from_parquet(sheet)
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError(f"{sheet.name} is an old or locked workbook; save it as xlsx or CSV")
        elif re.match(r'\s*(\{\s*"|\[\s*[\[{\]])', start.decode(_encoding_of(start), "ignore")):
            yield _from_json(sheet)
        else:
            yield replace(sheet, encoding=_encoding_of(start))


def _gunzip(opener: Opener) -> IO[bytes]:
    file = gzip.GzipFile(fileobj=(source := opener()))
    file.myfileobj = source  # type: ignore[assignment]  # so that closing one closes both
    return file  # type: ignore[return-value]


def _read_all(sheet: Sheet) -> bytes:
    """Read all of a format that cannot be streamed."""
    bounded = replace(sheet, limit=min(sheet.limit, MAX_WHOLE_BYTES))
    content = bytearray()
    with sheet.open() as file:
        while block := file.read(2**24):
            content += block
            bounded.check_size(len(content))
    return bytes(content)


def _from_zip(sheet: Sheet, depth: int) -> Iterator[Sheet]:
    """Yield the worksheets of an xlsx file, or the tables in any other zip archive."""
    content = _read_all(sheet)
    archive = zipfile.ZipFile(io.BytesIO(content))
    sheet.check_size(sum(member.file_size for member in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        for name in archive.namelist():
            _check_extent(replace(sheet, open=partial(archive.open, name)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in book.sheet_names:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            yield _as_text(f"{sheet.name} [{title}]", title, rows)
        return
    for name in sorted(filter(_may_hold_tables, archive.namelist())):
        member = Sheet(
            f"{sheet.name}/{name}",
            PurePosixPath(name).name,
            partial(archive.open, name),
            sheet.limit,
        )
        yield from _unpack(member, depth - 1)


def _check_extent(part: Sheet) -> None:
    """Refuse a worksheet with a far-off cell: it is loaded as a rectangle, and fills the memory."""
    xml = _read_all(part)
    columns = set(re.findall(rb"""\br=["']([A-Z]+)\d""", xml))
    rows = set(re.findall(rb"""\br=["'][A-Z]*(\d{1,12})""", xml))
    # Column letters are a number in base 26, in which A is 1.
    widths = (sum((c - 64) * 26**place for place, c in enumerate(x[::-1])) for x in columns)
    if max(widths, default=0) * max(map(int, rows), default=0) > MAX_CELLS // 4:
        raise DataError(
            f"A worksheet of {part.name} spans over {MAX_CELLS // 4:,} cells; "
            "delete stray cells far from the table, or save it as CSV"
        )


def _from_parquet(sheet: Sheet) -> Sheet:
    """Return the columns of plain values, converted to CSV a batch at a time as they are read."""
    source = parquet.ParquetFile(pa.BufferReader(_read_all(sheet)))
    metadata = source.metadata
    if metadata.num_rows * metadata.num_columns > MAX_CELLS:
        raise DataError(f"{sheet.name} has over {MAX_CELLS:,} cells; export fewer years or columns")
    sheet.check_size(
        sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    )
    unwritable = pa.types.is_nested, pa.types.is_binary, pa.types.is_large_binary
    columns = [f.name for f in source.schema_arrow if not any(test(f.type) for test in unwritable)]

    def blocks() -> Iterator[bytes]:
        for index, batch in enumerate(source.iter_batches(columns=columns)):
            text = pa.BufferOutputStream()
            arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=index == 0))
            yield text.getvalue().to_pybytes()

    return Sheet(
        sheet.name, sheet.title, lambda: io.BufferedReader(_BlockStream(blocks())), typed=True
    )


class _BlockStream(io.RawIOBase):
    """Reads one block after another."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._left = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        return size


def _from_json(sheet: Sheet) -> Sheet:
    """Return the table in a JSON document, or in a file with a document on each line."""
    content = _read_all(sheet)
    try:
        text = content.decode(_encoding_of(content[:4096]))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        value = [json.loads(line) for line in text.splitlines() if line.strip()]
    rows = _json_rows(value)
    if isinstance(value, dict):
        _mention_further_pages(sheet.name, value, len(rows) - 1)
    return replace(_as_text(sheet.name, sheet.title, rows), json=value)


def _mention_further_pages(name: str, reply: dict[str, Any], records: int) -> None:
    """Warn if a portal's `reply` says that there are more than its `records`."""
    result = reply.get("result", reply)
    if not isinstance(result, dict):
        return
    kind = "a CKAN" if "result" in reply else "its"
    for total in map(result.get, ("total", "total_count", "nhits")):
        if isinstance(total, int) and 1 < records < total:
            note(
                f"{name} holds {records:,} of the {total:,} records of {kind} reply: "
                "it is one page; to get them all, give the data set's address as data.counts"
            )


def _json_rows(value: Any) -> list[Any]:
    """Find the table: records, rows or parallel columns, perhaps inside a reply."""
    if isinstance(value, list):
        if all(isinstance(row, list) for row in value):
            return value
        if not all(isinstance(row, dict) for row in value):
            return []
        records = [row["fields"] if isinstance(row.get("fields"), dict) else row for row in value]
        header = list({key: None for record in records for key in record})
        return [header, *([record.get(key) for key in header] for record in records)]
    if not isinstance(value, dict):
        return []
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        return _json_rows([value["columns"], *value["data"]])
    columns = [list(c.values()) if isinstance(c, dict) else c for c in value.values()]
    if all(isinstance(c, list) and len(c) == len(columns[0]) for c in columns) and not any(
        isinstance(cell, dict | list) for column in columns for cell in column[:1]
    ):
        return [list(value), *zip(*columns, strict=True)]
    return max(map(_json_rows, value.values()), key=len, default=[]) or _json_rows([value])


def _as_text(name: str, title: str, rows: Iterable[Iterable[Any]]) -> Sheet:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return Sheet(
        name, title, partial(io.BytesIO, text.getvalue().encode(errors="replace")), typed=True
    )


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, datetime):  # a spreadsheet's fractions of a day can fall just short
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return value
