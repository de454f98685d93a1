"""The options that say how to read a file, where the file itself does not show it."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from pedtwin._core import clock
from pedtwin._core.options import Settings

CountColumn = Literal[
    "time", "hour", "sensor", "count", "direction_1", "direction_2", "direction", "class"
]
LocationColumn = Literal["id", "name", "latitude", "longitude", "point"]
LOCATION_COLUMNS = get_args(LocationColumn)
TimeMarks = Literal["start", "end", "service_day"]
Duplicates = Literal["error", "sum", "max", "first", "last", "missing"]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except LookupError:
        raise ValueError(f"'{name}' is no encoding; give one such as cp1251 or gbk") from None
    return name


def _known_language(code: str) -> str:
    from babel import localedata

    if not (re.fullmatch(r"\w+", code) and localedata.exists(code)):
        raise ValueError(f"'{code}' is no language; give a code such as pl or hr")
    return code


def _known_crs(name: str) -> str:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        CRS.from_user_input(name)
    except CRSError:
        raise ValueError(f"'{name}' is no coordinate system; give one such as EPSG:25832") from None
    return name


def _row_choice(text: str) -> str:
    if "=" not in text or text.startswith("="):
        raise ValueError(f"'{text}' names no column; write it as \"data.rows=['city=Bonn']\"")
    return text


def _one_or_many(value: object) -> object:
    return (value,) if isinstance(value, str | int) else value


_Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_many)]
_RowChoice = Annotated[str, AfterValidator(_row_choice)]


def matches(text: str, patterns: Sequence[str]) -> bool:
    """Say whether `text` is one of `patterns`, in any case. `*` stands for anything."""
    spelled = (".*".join(map(re.escape, " ".join(p.split()).split("*"))) for p in patterns)
    return any(re.fullmatch(pattern, text, re.IGNORECASE) for pattern in spelled)


class ReadOptions(Settings):
    """`configs/data/files.yaml` explains each option."""

    columns: dict[CountColumn | LocationColumn, str | None] = {}  # noqa: RUF012 (it is copied)
    code_page: Annotated[str, AfterValidator(_known_encoding)] | None = None
    time_format: str | None = None
    day_first: bool | None = None
    time_marks: TimeMarks = "start"
    duplicates: Duplicates = "error"
    swap_coordinates: bool = False
    omits_zeros: bool = False
    keep_columns: _Texts = ()
    skip_columns: _Texts = ()
    keep_sums: bool = False
    classes: _Texts = ()
    merge: tuple[Annotated[tuple[str, ...], Field(min_length=2)], ...] = ()
    running_totals: bool | None = None
    language: Annotated[str, AfterValidator(_known_language)] | None = None
    crs: Annotated[str, AfterValidator(_known_crs)] | None = None
    sheets: _Texts = ()
    rows: Annotated[tuple[_RowChoice, ...], BeforeValidator(_one_or_many)] = ()
    measured: _Texts = ()
    file_timezone: Annotated[str, AfterValidator(lambda name: clock.zone(name).key)] | None = None

    @property
    def row_choices(self) -> dict[str, list[str]]:
        """The patterns of `rows`, by the header of their column."""
        choices: dict[str, list[str]] = {}
        for header, _, pattern in (text.partition("=") for text in self.rows):
            choices.setdefault(header.strip(), []).append(pattern)
        return choices

    def insists_on(self, header: str) -> bool:
        """Say whether `keep_columns` names this very column, so that no rule may leave it out."""
        return matches(header, [name for name in self.keep_columns if "*" not in name])

    def header_of(self, column: str, usual: tuple[str, ...]) -> tuple[str, ...]:
        """Return the headers that `column` may have: the one given, or else the `usual` ones."""
        given = {str(name): header for name, header in self.columns.items()}.get(column)
        return (given,) if given else usual
