"""What a column is for: in a publisher's table, and in the rows that are made of it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import StrEnum, auto


class Role(StrEnum):
    """The part that a column plays in a table of counts. `docs/data.md` describes the values."""

    TIME = auto()  # a date, with or without the time of day
    HOUR = auto()
    MINUTE = auto()
    MONTH = auto()
    YEAR = auto()  # with it, `TIME` holds the day of the month
    LOCAL_TIME = auto()  # beside a `TIME` in UTC
    ZONE = auto()  # names the clock of `TIME`
    SENSOR = auto()
    NAME = auto()
    COUNT = auto()
    DIRECTION_1 = auto()
    DIRECTION_2 = auto()
    DIRECTION = auto()  # of a table with a row for each
    CLASS = auto()  # of traffic, in a table with a row for each
    STATUS = auto()
    UPTIME = auto()
    DEVICE = auto()
    TEMPERATURE = auto()
    PRECIPITATION = auto()
    CHANNEL = auto()  # a part of the count
    # The rest are internal.
    COUNTER = auto()  # the readings of the counter that the header names
    LABEL = auto()  # may tell apart the rows for one time and counter
    SKIPPED = auto()  # the options leave it out
    REPEATED = auto()  # has the header of another column, which it must then equal


@dataclass(frozen=True)
class Column:
    """One of several columns that may have the same role."""

    role: Role
    name: str

    def __str__(self) -> str:
        return self.name


Key = str | Column
"""What a table calls a column. One that is alone in its role goes by that role."""

DIRECTIONS = [Role.DIRECTION_1.value, Role.DIRECTION_2.value]
ESTIMATED = "estimated"
"""The column of rows that is above zero where the publisher says that a count was not measured."""

_PART = "channel_"


def part_names(number: int) -> list[str]:
    """Return the columns for a counter's parts: its two directions, or else its channels."""
    return DIRECTIONS if number == 2 else [f"{_PART}{rank:03}" for rank in range(1, number + 1)]


def channels_among(columns: Iterable[Hashable]) -> list[str]:
    """Return the columns of rows that hold the parts of counters with more than two."""
    return sorted(name for name in map(str, columns) if name.startswith(_PART))
