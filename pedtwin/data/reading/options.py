"""What a user can say about a file that does not say it itself."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from pedtwin._core.options import Settings

CountColumn = Literal["time", "hour", "sensor", "count", "direction_1", "direction_2"]
LocationColumn = Literal["id", "name", "latitude", "longitude"]
Duplicates = Literal["error", "sum", "max", "first", "last", "missing"]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except LookupError:
        raise ValueError(f"'{name}' is no encoding; give one such as cp1251 or gbk") from None
    return name


class ReadOptions(Settings):
    """`configs/data/files.yaml` explains each option."""

    columns: dict[CountColumn | LocationColumn, str | None] = {}  # noqa: RUF012 (it is copied)
    code_page: Annotated[str, AfterValidator(_known_encoding)] | None = None
    time_format: str | None = None
    day_first: bool | None = None
    time_marks: Literal["start", "end"] = "start"
    duplicates: Duplicates = "error"
    swap_coordinates: bool = False
    omits_zeros: bool = False

    def header_of(self, column: str, usual: tuple[str, ...]) -> tuple[str, ...]:
        """Return the headers that `column` may have: the one given, or else the `usual` ones."""
        given = {str(name): header for name, header in self.columns.items()}.get(column)
        return (given,) if given else usual
