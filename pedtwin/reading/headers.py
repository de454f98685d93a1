"""Finds the header of a table of counts, and its columns of times, counters and weather."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.reading import numbers, times, words
from pedtwin.reading.options import LOCATION_COLUMNS, ReadOptions, matches
from pedtwin.reading.roles import Key, Role
from pedtwin.reading.tables import NoTableError, Preview, locate, no_column, tidy
from pedtwin.reading.times import lacks_clock, looks_like_clock, looks_like_serial, looks_like_time


class Header:
    """The header of a table of counts, and the roles that its columns have been given so far.

    Attributes:
        row: Which of the preview's rows it is.
        fields: Its text for each column. A column's index is called its place.
        cells: The first cells of each column.
        places: The place of each column that has a role.
    """

    def __init__(self, preview: Preview, options: ReadOptions) -> None:
        self.name, self.options, self.row = preview.name, options, _header_row(preview, options)
        self.fields, self.cells = _full_header(preview, self.row), preview.columns(self.row)
        self.places: dict[Key, int] = {}
        for role, given in options.columns.items():
            if given and role not in LOCATION_COLUMNS and not self.take(role, (given,)):
                raise NoTableError(
                    f"{self.name} has no column {given!r}; correct data.columns.{role}"
                )
        self._find_date()
        self._find_clock()
        self.take(Role.SENSOR, words.SENSOR)
        self.take(Role.SENSOR, (*words.OTHER_ID, *words.OTHER_NAME), self._holds_ids)
        self._find_weather()

    def free(self) -> list[int]:
        """Return the places of the columns that have no role yet, and are not to be skipped."""
        taken, skipped = set(self.places.values()), self.options.skip_columns
        places = (place for place in range(len(self.fields)) if place not in taken)
        return [place for place in places if not matches(self.fields[place], skipped)]

    def take(
        self, role: str, spellings: Sequence[str], test: Callable[[int], bool] = lambda _: True
    ) -> bool:
        """Give `role` the best free column that passes `test`, and say whether it now has one."""
        free = self.free()
        while role not in self.places:
            found = locate([self.fields[place] for place in free], {role: spellings})
            if not found:
                return False
            if test(free[found[role]]):
                self.places |= {key: free[place] for key, place in found.items()}
            del free[found[role]]
        return True

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        """Say whether most of a column's first cells with a digit pass `test`."""
        texts = [text for text in self.cells[place][:200] if words.has_digit(text)]
        return 2 * sum(bool(test(text)) for text in texts) > len(texts)

    def counts(self, place: int) -> np.ndarray | None:
        """Return the first values of a column, unless they are no numbers."""
        codes, texts = pd.factorize(np.array(self.cells[place], object))
        values, bad = numbers.parse(list(texts), whole=True, typed=False)
        return None if bad[codes].sum() > len(codes) / 10 else np.where(bad, np.nan, values)[codes]

    def holds_words(self, place: int) -> bool:
        return self.counts(place) is None

    def n_distinct(self, *places: int) -> int:
        """Return how many different rows those columns have."""
        return len(set(zip(*(self.cells[place] for place in places), strict=True)))

    @property
    def is_by_day(self) -> bool:
        """Whether the rows have dates, and no time of day."""
        if Role.HOUR in self.places:
            return False
        return Role.YEAR in self.places or self.mostly(self.places[Role.TIME], lacks_clock)

    @property
    def lists_positions(self) -> bool:
        """Whether this is a location table, whose dates are those of installation."""
        return self.is_by_day and bool(locate(self.fields, {"latitude": words.LATITUDE}))

    def lacks(self, role: str, spellings: Sequence[str]) -> str:
        """Return the complaint that the table lacks a column."""
        return f"{self.name} {no_column(role, spellings)}; or name it with data.columns.{role}"

    def _find_date(self) -> None:
        """Find the column of dates by its header, in UTC if there is a choice, or by its values."""
        places, fields = self.places, self.fields
        stamps = [p for p in self.free() if _names_a_time(fields[p]) and self.mostly(p, _is_stamp)]
        for place in stamps:
            if times.offset_in(fields[place]) is not None and Role.TIME not in places:
                places[Role.TIME] = place
        self._find_date_parts()
        if not self.take(Role.TIME, words.TIME, lambda p: not self.mostly(p, looks_like_clock)):
            self._find_date_by_values()
        is_zoned = times.offset_in(fields[places[Role.TIME]]) is not None
        for place in sorted(set(stamps).intersection(self.free())):
            may_be_local = is_zoned or words.mentions(fields[place], words.LOCAL_WORDS)
            if may_be_local and times.offset_in(fields[place]) is None:
                places.setdefault(Role.LOCAL_TIME, place)

    def _find_date_by_values(self) -> None:
        dated = [place for place in self.free() if self.mostly(place, looks_like_time)]
        if not dated and self.mostly(0, lambda t: looks_like_serial(t) and not t.isdecimal()):
            dated = [0]
        period_columns = locate(self.fields, {"start": ["start"], "end": ["end"]})
        lists_events = len(period_columns) > len(self.fields) / 2
        if dated and not lists_events:
            self.places[Role.TIME] = max(dated, key=self.n_distinct)
            note(f"Took column {self.places[Role.TIME] + 1} for the time, as it holds dates")
        elif dated or not self.take(Role.TIME, words.TIME):
            raise NoTableError(self.lacks(Role.TIME, words.TIME))
        elif not self.options.time_format:
            raise NoTableError(
                f"{self.name} has no dates: {self.fields[self.places[Role.TIME]]!r} holds times of "
                "day alone; add a column of dates, or export a row for each date and hour"
            )

    def _find_date_parts(self) -> None:
        """Take columns of years, months and days, unless another has whole dates."""
        has_year = any(words.is_one_of(field, words.YEAR) for field in self.fields)
        if not has_year or any(self.mostly(place, looks_like_time) for place in self.free()):
            return
        if self.take(Role.MONTH, words.MONTH) and Role.TIME not in self.places:
            is_day = re.compile(r"[0-3]?\d([.,]0*)?").fullmatch
            if self.take(Role.TIME, words.DAY, lambda place: self.mostly(place, is_day)):
                self.take(Role.YEAR, words.YEAR)

    def _find_clock(self) -> None:
        places = self.places
        self.take(Role.MONTH, ("month",))
        self.take(Role.ZONE, ("timezone", "tz", "zeitzone"), self.holds_words)
        is_dated = Role.YEAR in places or self.mostly(places[Role.TIME], _is_midnight)
        has_hours = self.take(Role.HOUR, words.HOUR)
        if is_dated and not has_hours and (clocks := list(filter(self._holds_clock, self.free()))):
            places[Role.HOUR] = clocks[0]
            note(f"Took column {clocks[0] + 1} for the time of day, as it holds such times")
        if Role.HOUR in places:
            self.take(Role.MINUTE, words.MINUTE)

    def _holds_clock(self, place: int) -> bool:
        """Say whether a column has times of day, or bare hours just after the dates."""
        if self.mostly(place, looks_like_clock):
            return True
        hours = set(self.cells[place]) - {""}
        if place != self.places[Role.TIME] + 1 or not hours or not all(map(str.isdecimal, hours)):
            return False
        found = set(map(int, hours))
        whole_day = found in (set(range(24)), set(range(1, 25)))
        repeats = self.n_distinct(place - 1) * 12 <= len(self.cells[place])
        return (whole_day and repeats) or (not self.fields[place] and max(found) <= 24)

    def _holds_ids(self, place: int) -> bool:
        """Tell a column of counters from a counter that is called "Station"."""
        if self.holds_words(place) or words.is_one_of(self.fields[place], words.OTHER_ID):
            return True
        rows, ids = len(self.cells[place]), self.n_distinct(place)
        is_alone = rows > 2 and ids == 1 and place < self.places[Role.TIME]
        return is_alone or 2 * max(self.n_distinct(*self.places.values()), ids) <= rows

    def _find_weather(self) -> None:
        kinds = {Role.TEMPERATURE: words.TEMPERATURE_WORDS, Role.PRECIPITATION: words.RAIN_WORDS}
        for role, names in kinds.items():
            for place in self.free():
                field = self.fields[place]
                is_named = words.mentions(field, names) and words.only(field, names + words.UNITS)
                if is_named and not self.holds_words(place) and not self.options.insists_on(field):
                    self.places.setdefault(role, place)


def _names_a_time(field: str) -> bool:
    """Say whether `field` heads the counts' own time, on whatever clock."""
    rest = [word for word in words.of(times.ZONE.sub(" ", field)) if word not in words.LOCAL_WORDS]
    has_only_time_words = not rest or words.only(" ".join(rest), words.TIME_WORDS)
    return has_only_time_words or words.is_one_of(field, words.TIME)


def _is_stamp(text: str) -> bool:
    return looks_like_time(text) and not lacks_clock(text)


def _is_midnight(text: str) -> bool:
    return lacks_clock(text) or bool(re.search(r"[ T]00:00(:00)?$", text))


def _header_row(preview: Preview, options: ReadOptions) -> int:
    """Return which of the preview's rows is the header."""
    rows, time = preview.rows, options.header_of(Role.TIME, words.TIME)
    dated = [
        len(row) > 1 and (looks_like_serial(row[0]) or any(looks_like_time(c.strip()) for c in row))
        for row in rows
    ]
    wanted = {"time": time, "year": words.YEAR, "month": words.MONTH}
    wanted["sensor"] = options.header_of(Role.SENSOR, words.SENSOR)
    # A title such as "Date,2024" has fewer fields than the header below it.
    ranks = {
        i: (not dated[i], "sensor" in found, sum(map(bool, row)))
        for i, row in enumerate(rows)
        if "time" in (found := locate(row, wanted)) or found.keys() >= {"year", "month"}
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
        raise NoTableError(
            f"{preview.name} {no_column('time', time)}; or name it with data.columns.time"
        )
    return best


def _full_header(preview: Preview, row: int) -> list[str]:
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
