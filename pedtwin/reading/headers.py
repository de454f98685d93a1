"""Finds the header of a table of counts, and its columns of dates and times."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import numbers, words
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.tables import NoTableError, Preview, locate, no_column, tidy
from pedtwin.reading.times import (
    lacks_clock,
    looks_like_clock,
    looks_like_serial,
    looks_like_time,
)


class Columns:
    """A header with the first cells below it, and the `places` of the columns found so far."""

    def __init__(self, header: list[str], cells: list[list[str]], options: ReadOptions) -> None:
        self.header, self.cells, self.options = header, cells, options
        self.places: dict[str, int] = {}

    def free(self) -> list[int]:
        taken, skipped = set(self.places.values()), self.options.skip_columns
        places = (place for place in range(len(self.header)) if place not in taken)
        return [place for place in places if not matches(self.header[place], skipped)]

    @property
    def lists_positions(self) -> bool:
        """Whether this is a location table, whose dates are those of installation."""
        has_clock = "hour" in self.places or not self.mostly(self.places["time"], lacks_clock)
        return bool(locate(self.header, {"latitude": ("latitude", "lat")})) and not has_clock

    def take(
        self, name: str, spellings: Sequence[str], test: Callable[[int], bool] = lambda _: True
    ) -> bool:
        """Give `name` the best free column that passes `test`, and say whether it now has one."""
        free = self.free()
        while name not in self.places:
            found = locate([self.header[place] for place in free], {name: spellings})
            if not found:
                return False
            if test(free[found[name]]):
                self.places |= {role: free[place] for role, place in found.items()}
            del free[found[name]]
        return True

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        texts = [text for text in self.cells[place][:200] if any(map(str.isdecimal, text))]
        return 2 * sum(bool(test(text)) for text in texts) > len(texts)

    def counts(self, place: int) -> np.ndarray | None:
        """Return the first values of a column, unless they cannot be counts."""
        codes, texts = pd.factorize(np.array(self.cells[place], object))
        values, bad = numbers.parse(list(texts), whole=True, typed=False)
        return None if bad[codes].sum() > len(codes) / 10 else np.where(bad, np.nan, values)[codes]


def lacks(name: str, spellings: Sequence[str]) -> str:
    """Return the complaint that a table of counts lacks a column."""
    return f"{no_column(name, spellings)}; or name it with data.columns.{name}"


def header_row(preview: Preview, options: ReadOptions) -> int:
    """Return which of the preview's rows is the header."""
    rows, time = preview.rows, options.header_of("time", words.TIME)
    dated = [
        len(row) > 1 and (looks_like_serial(row[0]) or any(looks_like_time(c.strip()) for c in row))
        for row in rows
    ]
    named = [i for i, row in enumerate(rows) if locate(row, {"time": time})]
    sensor = {"sensor": options.header_of("sensor", words.SENSOR)}
    # A title such as "Date,2024" has fewer fields than the header below it.
    ranks = {
        i: (not dated[i], bool(locate(rows[i], sensor)), sum(map(bool, rows[i]))) for i in named
    }
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and not dated[best] and len(rows[best]) > 1:
        below = preview.neighbours(best, 1)[:3]
        if all(sum(map(bool, rows[i])) <= len(rows[best]) for i in below):
            return best

    # In any language, the header is the row above the first dates.
    above = [
        i
        for i, row in enumerate(rows)
        if len(row) > 1 and any(row) and not dated[i] and not any(map(str.isdecimal, row[:1]))
        if (below := preview.neighbours(i, 1)[:2]) and all(dated[j] for j in below)
    ]
    if above:
        widest = max(above, key=lambda i: len(rows[i]))
        if best is None or dated[best] or len(rows[widest]) > len(rows[best]):
            return widest
    if best is None:
        raise NoTableError(lacks("time", time))
    return best


def full_header(preview: Preview, row: int) -> list[str]:
    """Join a row of directions to the row of names above it, in which a name spans its columns."""
    header = list(map(tidy, preview.rows[row]))
    below, above = (
        [tidy(cell) for i in preview.neighbours(row, way)[:1] for cell in preview.rows[i]]
        for way in (1, -1)
    )
    sides = (*words.SIDES, *words.COMPASS_WORDS, *words.TOTAL)
    for names, parts in (header, below), (above, header):
        is_part = [words.only(part, sides) for part in parts]
        spans = any(is_part[i] and not name for i, name in enumerate(names[: len(parts)]))
        if sum(is_part) < 2 or not spans or any(map(looks_like_time, parts)):
            continue
        if names is above and len(set(parts)) == len(parts):
            continue  # the row above is a title
        joined, name = header.copy(), ""
        for place in range(min(len(header), len(parts))):
            name = (names[place] if place < len(names) else "") or name
            if is_part[place]:
                joined[place] = f"{name} {parts[place]}".strip()
        return joined
    return header


def find_time(columns: Columns) -> None:
    """The headers come first. Where they are unknown or absent, the values decide."""
    places, header = columns.places, columns.header
    if not columns.take("time", words.TIME, lambda p: not columns.mostly(p, looks_like_clock)):
        dated = [p for p in columns.free() if columns.mostly(p, looks_like_time)]
        if not dated and columns.mostly(0, lambda t: looks_like_serial(t) and not t.isdecimal()):
            dated = [0]
        if not dated and columns.take("time", words.TIME):
            if columns.options.time_format:
                return
            raise DataError(
                f"has no dates: {header[places['time']]!r} holds times of day alone; add a column "
                "of dates, or export a table with a row for each date and hour"
            )
        if not dated or len(locate(header, {"start": ["start"], "end": ["end"]})) > len(header) / 2:
            raise NoTableError(lacks("time", words.TIME))  # the second is a table of events
        places["time"] = max(dated, key=lambda place: len(set(columns.cells[place])))
        note(f"Took column {places['time'] + 1} for the time, as it holds dates")

    columns.take("month", ("month",))
    if not columns.take("hour", words.HOUR) and columns.mostly(places["time"], _is_midnight):
        clocks = [p for p in columns.free() if _holds_clock(columns, p)]
        if clocks:
            places["hour"] = clocks[0]
            note(f"Took column {clocks[0] + 1} for the time of day, as it holds such times")
    if "hour" in places:
        columns.take("minute", words.MINUTE)


def _is_midnight(text: str) -> bool:
    return lacks_clock(text) or bool(re.search(r"[ T]00:00(:00)?$", text))


def _holds_clock(columns: Columns, place: int) -> bool:
    if columns.mostly(place, looks_like_clock):
        return True
    hours = set(columns.cells[place]) - {""}
    if place != columns.places["time"] + 1 or not hours or not all(map(str.isdecimal, hours)):
        return False
    found = set(map(int, hours))
    whole_day = found in (set(range(24)), set(range(1, 25)))
    repeats = len(set(columns.cells[place - 1])) * 12 <= len(columns.cells[place])
    return (whole_day and repeats) or (not columns.header[place] and max(found) <= 24)
