"""Finds the header of a table of counts, long or wide, and says what each column is for."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin.data.reading import numbers, words
from pedtwin.data.reading.messages import listed, option
from pedtwin.data.reading.options import ReadOptions, matches
from pedtwin.data.reading.tables import NoTableError, Preview, Recogniser, locate, no_column, tidy
from pedtwin.data.reading.times import (
    lacks_clock,
    looks_like_clock,
    looks_like_serial,
    looks_like_time,
)
from pedtwin.errors import DataError

DIRECTIONS = ["direction_1", "direction_2"]
# Columns that keep their own headers are marked, so that they cannot be taken for ours.
COUNTER = ":"  # any column of a wide table but its time
CHANNEL = "+"  # a part of a long table's count
SKIPPED = "-"  # a column of a wide table that the options leave out
LABEL = "?"  # may tell apart a long table's rows for one time and counter

_MAX_LABELS, _MAX_LABEL_VALUES = 4, 12
_SENSOR = (*words.SENSOR_ID, *words.SENSOR_NAME)
_COUNT = (*words.COUNT[:6], *words.WALKER_COUNT, *words.COUNT[6:], *words.OTHER_COUNT)
_NO_COUNTS = (*words.CALENDAR, *words.CONTEXT, *words.ROW_NUMBER)
_PAIRS = [*words.OPPOSITES, ("a_b", "b_a"), ("north", "south"), ("east", "west")]


def recogniser(options: ReadOptions) -> Recogniser:
    """Return what finds the header of a table of counts, long or wide."""
    return partial(_recognise, options)


def _recognise(options: ReadOptions, preview: Preview) -> tuple[int, dict[str, int]]:
    row = _header_row(preview, options)
    columns = _Columns(_full_header(preview, row), preview.columns(row), options)
    for name, given in options.columns.items():
        is_ours = name not in ("id", "name", "latitude", "longitude", "point")
        if given and is_ours and not columns.take(name, (given,)):
            raise DataError(f"has no column {given!r}; correct data.columns.{name}")
    _find_time(columns)
    sensor = columns.take("sensor", _SENSOR) or columns.take(
        "sensor", (*words.OTHER_ID, *words.OTHER_NAME), partial(_holds_ids, columns)
    )
    return row, _long(columns) if sensor else _wide(columns)


class _Columns:
    """A header with the first cells below it, and the `places` of the columns found so far."""

    def __init__(self, header: list[str], cells: list[list[str]], options: ReadOptions) -> None:
        self.header, self.cells, self.options = header, cells, options
        self.places: dict[str, int] = {}

    def free(self) -> list[int]:
        taken, skipped = set(self.places.values()), self.options.skip_columns
        places = (place for place in range(len(self.header)) if place not in taken)
        return [place for place in places if not matches(self.header[place], skipped)]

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


def _lacks(name: str, spellings: Sequence[str]) -> str:
    return f"{no_column(name, spellings)}; or name it with data.columns.{name}"


def _header_row(preview: Preview, options: ReadOptions) -> int:
    rows, time = preview.rows, options.header_of("time", words.TIME)
    dated = [
        len(row) > 1 and (looks_like_serial(row[0]) or any(looks_like_time(c.strip()) for c in row))
        for row in rows
    ]
    named = [i for i, row in enumerate(rows) if locate(row, {"time": time})]
    sensor = {"sensor": options.header_of("sensor", _SENSOR)}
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
        raise NoTableError(_lacks("time", time))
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


def _find_time(columns: _Columns) -> None:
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
            raise NoTableError(_lacks("time", words.TIME))  # the second is a table of events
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


def _holds_clock(columns: _Columns, place: int) -> bool:
    if columns.mostly(place, looks_like_clock):
        return True
    hours = set(columns.cells[place]) - {""}
    if place != columns.places["time"] + 1 or not hours or not all(map(str.isdecimal, hours)):
        return False
    found = set(map(int, hours))
    whole_day = found in (set(range(24)), set(range(1, 25)))
    repeats = len(set(columns.cells[place - 1])) * 12 <= len(columns.cells[place])
    return (whole_day and repeats) or (not columns.header[place] and max(found) <= 24)


def _holds_ids(columns: _Columns, place: int) -> bool:
    """Tell a column of counters from a counter that is called "Station"."""
    values = columns.counts(place)
    if values is None or words.is_one_of(columns.header[place], words.OTHER_ID):
        return True
    clock = [columns.cells[p] for name, p in columns.places.items() if name != "sensor"]
    times = set(zip(*clock, strict=True))
    alone = len(values) > 2 and len(set(values)) == 1 and place < columns.places["time"]
    return alone or (2 * len(times) <= len(values) and 2 * len(set(values)) <= len(values))


def _wide(columns: _Columns) -> dict[str, int]:
    options, header = columns.options, columns.header
    free = columns.free()
    if (
        {"latitude", "longitude"} <= {words.plain(name) for name in header}
        and columns.mostly(columns.places["time"], lacks_clock)
        and "hour" not in columns.places
    ):
        raise NoTableError("lists positions, and no times of day; give it as data.sensors")
    places = {
        k: v
        for k, v in columns.places.items()
        if k.split()[0] in ("time", "hour", "minute", "month")
    }
    for place, field in enumerate(header):
        if place in places.values():
            continue
        name = field or f"(column {place + 1})"
        wanted = matches(name, options.keep_columns or ["*"]) and not matches(
            name, options.skip_columns
        )
        name = (COUNTER if wanted else SKIPPED) + name
        if name in places and (place not in free or not wanted or _is_no_counter(field)):
            name += f" (column {place + 1})"
        if name in places:
            raise DataError(f"has two columns for the counter {field!r}; rename or remove one")
        places[name] = place
    wanted_headers = [name[1:] for name in places if name[0] == COUNTER]
    if options.keep_columns and not wanted_headers:
        raise NoTableError(f"has none of {listed(options.keep_columns)}; correct data.keep_columns")
    if all(words.is_one_of(h, _NO_COUNTS) and not options.insists_on(h) for h in wanted_headers):
        raise NoTableError(_lacks("sensor", _SENSOR))
    return places


def _is_no_counter(field: str) -> bool:
    return words.is_one_of(field, (*_NO_COUNTS, *words.TOTAL, *words.FLAG_WORDS))


def _long(columns: _Columns) -> dict[str, int]:
    places, header = columns.places, columns.header
    chosen = [p for p in columns.free() if matches(header[p], columns.options.keep_columns)]
    if chosen and "count" not in places:
        places |= {CHANNEL + header[place]: place for place in chosen}
    else:
        _find_counts(columns)
    columns.take("direction", words.DIRECTION)
    if not columns.take("class", words.CLASS):
        modes = (*words.WALKER_WORDS, *words.VEHICLE_WORDS)
        for place in columns.free():
            if any(words.only(text, modes) for text in set(columns.cells[place][:500])):
                places.setdefault("class", place)
    columns.take("name", (*words.SENSOR_NAME[:3], *words.OTHER_NAME, "name"))

    others = [p for p in columns.free() if not words.is_one_of(header[p], _NO_COUNTS)]
    variety = {place: len(set(columns.cells[place]) - {""}) for place in others}
    values = {place: columns.counts(place) for place in others}
    labels = [place for place in others if 0 < variety[place] <= _MAX_LABEL_VALUES]
    labels.sort(key=lambda place: (variety[place] == 1, values[place] is not None))
    places |= {LABEL + header[place]: place for place in labels[:_MAX_LABELS]}
    unread = [
        header[place]
        for place, counts in values.items()
        if counts is not None and header[place] and variety[place] > 2
        if not words.mentions(header[place], ("id", *words.FLAG_WORDS, *words.CONTEXT))
    ]
    if unread:
        used = [header[p] for name, p in places.items() if name == "count" or name[0] == CHANNEL]
        note(
            f"Took the counts from {listed(used or [header[places[d]] for d in DIRECTIONS])}, and "
            f"not from {listed(unread)}; data.columns.count chooses another column"
        )
    return places


def _find_counts(columns: _Columns) -> None:
    """Find the count, its two directions, or the channels that add up to it."""
    places, header = columns.places, columns.header
    columns.take("count", _COUNT)
    for name in DIRECTIONS:
        columns.take(name, (name,))
    if not places.keys() & set(DIRECTIONS):
        _find_directions(columns)
    if "count" in places:
        return

    # Columns that differ only in a number: channel_1, channel_2, channel_3.
    stems = {p: re.sub(r"\d+", "#", words.plain(name)) for p, name in enumerate(header)}
    named = {stems[places[name]] for name in DIRECTIONS if name in places}
    usual = {f"{word}#" for word in words.folded((*words.PART_WORDS, "ch", "count"))}
    family = [p for p in columns.free() if "#" in stems[p] and stems[p] in (named or usual)]
    if named and len(places.keys() & set(DIRECTIONS)) == 2:
        family += [
            p for p in columns.free() if _is_third_way(header[p], header[places[DIRECTIONS[0]]])
        ]
    places |= {CHANNEL + header[place]: place for place in family}
    if family or places.keys() >= set(DIRECTIONS):
        return

    if (
        locate(header, {"latitude": ("latitude", "lat")})
        and columns.mostly(places["time"], lacks_clock)
        and "hour" not in places
    ):
        raise NoTableError("lists positions, and no counts; give it as data.sensors")
    likely = [
        header[place]
        for place in columns.free()
        if (counts := columns.counts(place)) is not None and np.isfinite(counts).any()
        if header[place] and not words.is_one_of(header[place], _NO_COUNTS)
    ]
    if not likely:
        raise DataError(_lacks("count", _COUNT))
    best = max(
        likely,
        key=lambda name: (
            words.mentions(name, words.WALKER_WORDS),
            not words.mentions(name, words.ID_WORDS),
        ),
    )
    several = ", or name several to add up with data.keep_columns" * (len(likely) > 1)
    raise DataError(
        f"has no count column that is known by its header; of {listed(likely, 12)} it is likely "
        f"the one that {option('columns.count', best)} names{several}"
    )


def _is_third_way(field: str, direction: str) -> bool:
    """Say whether `field` is to `direction` as "channels_unknown" or "east" is to its like."""
    *stem, last = words.of(field) or ("",)
    others = words.folded(("unknown", "unbekannt", "inconnu", "desconocido", *words.COMPASS_WORDS))
    return tuple(stem) == words.of(direction)[:-1] and last in others


def _find_directions(columns: _Columns) -> None:
    """Take a pair such as "Passanten ltr" and "Passanten rtl", if it adds up to the count."""
    places = columns.places
    total = columns.counts(places["count"]) if "count" in places else None
    own = words.of(columns.header[places["count"]])[:1] if "count" in places else ()
    stems = (*own, *words.WALKER_WORDS, "", "count", "channels")
    pairs = [(f"{stem}_{a}", f"{stem}_{b}") for stem in stems for a, b in _PAIRS]
    pairs += [(f"{word}_1", f"{word}_2") for word in words.DIRECTION]
    place_of = {words.plain(columns.header[place]): place for place in columns.free()}
    for pair in pairs:
        found = [place_of[name] for name in map(words.plain, pair) if name in place_of]
        parts = [counts for place in found if (counts := columns.counts(place)) is not None]
        if len(parts) < 2:
            continue
        off = abs(parts[0] + parts[1] - total) if total is not None else np.zeros(1)
        if (off > 1).sum() <= np.isfinite(off).sum() / 10:
            places |= dict(zip(DIRECTIONS, found, strict=True))
            note(f"Took {listed([columns.header[place] for place in found])} for the directions")
            return
