"""Tables with a row for each day, and a column for each hour or part of an hour."""

import re
from pathlib import PurePath

import numpy as np

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import times, words
from pedtwin.reading.headers import Header
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.tables import Table

_AROUND_HOUR = re.compile(r"^[^\W\d_]+[ _.]*(?=\d)|(?<=\d\d)00$")  # "H08", "Hour 8", "0800"
_LEAST_CLOCKS = 6
_HOUR, _DAY = 3600, 86_400


class HourColumns(Layout):
    """Headers are times of day, or the numbers of all 24 hours."""

    def recognises(self, source: Source) -> bool:
        return source.header.is_by_day and bool(_clocks(source.header))

    def read(self, source: Source) -> Table:
        header, clocks = source.header, _clocks(source.header)
        are_ends = min(clocks.values()) > 0 and _DAY in clocks.values()
        if are_ends and source.options.time_marks == "start":
            step = int(np.gcd.reduce(list(clocks.values())))
            clocks = {place: seconds - step for place, seconds in clocks.items()}
            note("Took each column's time for the end of its count, as they run up to 24")
        hours: dict[str, dict[Key, Key]] = {}
        for place, seconds in clocks.items():
            header.places[column := Column(Role.CHANNEL, header.fields[place])] = place
            hours[f"{seconds // _HOUR}:{seconds % _HOUR // 60:02}"] = {Role.COUNT: column}
        header.take(Role.DIRECTION, words.DIRECTION)
        header.take(Role.CLASS, words.CLASS)
        for place in header.free():
            if words.names_a_status(header.fields[place]):
                header.places[Column(Role.STATUS, header.fields[place])] = place
        _find_counter(header)
        _mention_unread(header, first=min(clocks), last=max(clocks))
        table = source.table(header.row, header.places)
        if Role.SENSOR not in table:
            name = PurePath(source.sheet.title).stem
            note(f"{source.name} names no counter, so it is called {name!r}")
            table = table.derived(Role.SENSOR, lambda _: name, Role.TIME)
        return table.stacked(Role.HOUR, hours)


def _clocks(header: Header) -> dict[int, int]:
    """Return the seconds since midnight that head the columns, by place; none if too few do."""
    texts = {p: _AROUND_HOUR.sub("", header.fields[p]).replace("_", "-") for p in header.free()}
    found = {p: s for p, text in texts.items() if (s := times.time_of_day(text)) is not None}
    if len(set(found.values())) < len(found):
        return {}
    if sum(times.looks_like_clock(texts[place]) for place in found) >= _LEAST_CLOCKS:
        return found
    # Bare numbers might be counters' ids, so they must be those of a whole day.
    hours = sorted(seconds / _HOUR for seconds in found.values())
    is_day = len(hours) in (24, 25) and hours[:24] in ([*range(24)], [*range(1, 25)])
    stems = {re.sub(r"\d", "", header.fields[place]) for place in found}
    is_counter = any(words.mentions(stem, words.ID_WORDS) for stem in stems)
    return found if is_day and not is_counter else {}


def _mention_unread(header: Header, first: int, last: int) -> None:
    """Tell of numbers in or beside the hours' columns, whose header may be a mistyped time."""
    unread = [
        header.fields[place]
        for place in header.free()
        if first - 1 <= place <= last + 1 and any(header.cells[place])
        if not header.holds_words(place)
        if not words.is_one_of(header.fields[place], (*words.NO_COUNT, *words.TOTAL))
    ]
    if unread:
        note(
            f"Did not read the numbers under {listed(unread)}; if they are counts, head them "
            "with their time of day, such as 08:00"
        )


def _find_counter(header: Header) -> None:
    """Where no header names the counter, take the column that best tells one day's rows apart."""
    roles = Role.YEAR, Role.MONTH, Role.TIME, Role.DIRECTION, Role.CLASS
    keys = [header.places[role] for role in roles if role in header.places]
    rows, days = len(header.cells[0]), header.n_distinct(*keys)
    most_counters = 1 if rows == days else 2 * rows / days
    ranks = {}
    for place in header.free():
        is_other = words.is_one_of(header.fields[place], (*words.NO_COUNT, *words.TOTAL))
        if any(header.cells[place]) and not is_other and header.n_distinct(place) <= most_counters:
            told_apart = header.n_distinct(*keys, place)
            ranks[place] = -told_apart, not header.holds_words(place), header.n_distinct(place)
    if ranks and Role.SENSOR not in header.places:
        place = header.places[Role.SENSOR] = min(ranks, key=ranks.__getitem__)
        note(f"Took {header.fields[place]!r} for the counter; data.columns.sensor names another")
