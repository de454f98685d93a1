"""Tells a long table of counts from a wide one, and says what each column is for."""

import re
from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np

from pedtwin._core.console import note
from pedtwin.errors import DataError
from pedtwin.reading import words
from pedtwin.reading.headers import Columns, find_time, full_header, header_row, lacks
from pedtwin.reading.messages import listed, option
from pedtwin.reading.options import ReadOptions, matches
from pedtwin.reading.tables import NoTableError, Preview, Recogniser
from pedtwin.reading.times import lacks_clock

DIRECTIONS = ["direction_1", "direction_2"]
# Columns that keep their own headers are marked, so that they cannot be taken for ours.
COUNTER = ":"  # any column of a wide table but its time
CHANNEL = "+"  # a part of a long table's count
SKIPPED = "-"  # a column of a wide table that the options leave out
LABEL = "?"  # may tell apart a long table's rows for one time and counter

_PART = "channel_"
_MAX_LABELS, _MAX_LABEL_VALUES = 4, 12
_COUNT = (*words.COUNT, *words.WALKER_COUNT, *words.ANY_COUNT, *words.OTHER_COUNT)
_COUNT_WORDS = (*_COUNT, *words.WALKER_WORDS, *words.VEHICLE_WORDS, *words.SIDES, "channel")
_NO_COUNTS = (*words.CALENDAR, *words.CONTEXT, *words.ROW_NUMBER)
_POSITIONS = "lists positions, and no counts by the hour; give it as data.sensors"
_HOUR_HEADER = re.compile(r"(h|hour ?)?\d\d?(h|[:.]00.*)?", re.IGNORECASE)
_PAIRS = [*words.OPPOSITES, ("a_b", "b_a"), ("north", "south"), ("east", "west")]


def part_names(number: int) -> list[str]:
    """Return the columns for a counter's parts: its two directions, or else its channels."""
    return DIRECTIONS if number == 2 else [f"{_PART}{rank:03}" for rank in range(1, number + 1)]


def channels_among(columns: Iterable[Hashable]) -> list[str]:
    """Return the columns of rows that hold the parts of counters with more than two."""
    return sorted(name for name in map(str, columns) if name.startswith(_PART))


def recogniser(options: ReadOptions) -> Recogniser:
    """Return what finds the header of a table of counts, long or wide."""
    return partial(_recognise, options)


def _recognise(options: ReadOptions, preview: Preview) -> tuple[int, dict[str, int]]:
    row = header_row(preview, options)
    columns = Columns(full_header(preview, row), preview.columns(row), options)
    for name, given in options.columns.items():
        is_ours = name not in ("id", "name", "latitude", "longitude", "point")
        if given and is_ours and not columns.take(name, (given,)):
            raise DataError(f"has no column {given!r}; correct data.columns.{name}")
    find_time(columns)
    by_day = "hour" not in columns.places and columns.mostly(columns.places["time"], lacks_clock)
    if by_day and sum(bool(_HOUR_HEADER.fullmatch(name)) for name in columns.header) in (24, 25):
        raise DataError("has a column for each hour; give each hour a row instead")
    sensor = columns.take("sensor", words.SENSOR) or columns.take(
        "sensor", (*words.OTHER_ID, *words.OTHER_NAME), partial(_holds_ids, columns)
    )
    return row, _long(columns) if sensor else _wide(columns)


def _holds_ids(columns: Columns, place: int) -> bool:
    """Tell a column of counters from a counter that is called "Station"."""
    values = columns.counts(place)
    if values is None or words.is_one_of(columns.header[place], words.OTHER_ID):
        return True
    clock = [columns.cells[p] for name, p in columns.places.items() if name != "sensor"]
    times = set(zip(*clock, strict=True))
    alone = len(values) > 2 and len(set(values)) == 1 and place < columns.places["time"]
    return alone or (2 * len(times) <= len(values) and 2 * len(set(values)) <= len(values))


def _wide(columns: Columns) -> dict[str, int]:
    options, header = columns.options, columns.header
    if columns.lists_positions:
        raise NoTableError(_POSITIONS)
    for name, spellings in ("direction", words.DIRECTION), ("class", words.CLASS):
        columns.take(name, spellings, lambda place: columns.counts(place) is None)
    free, of_long = columns.free(), ("count", *DIRECTIONS)
    places = {k: v for k, v in columns.places.items() if k.split()[0] not in of_long}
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
        raise NoTableError(lacks("sensor", words.SENSOR))
    return places


def _is_no_counter(field: str) -> bool:
    return words.is_one_of(field, (*_NO_COUNTS, *words.TOTAL, *words.FLAG_WORDS))


def _long(columns: Columns) -> dict[str, int]:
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
    columns.take("name", (*words.SENSOR_NAME, *words.OTHER_NAME, "name"))

    others = [p for p in columns.free() if not words.is_one_of(header[p], _NO_COUNTS)]
    variety = {place: len(set(columns.cells[place]) - {""}) for place in others}
    values = {place: columns.counts(place) for place in others}
    labels = [place for place in others if 0 < variety[place] <= _MAX_LABEL_VALUES]
    labels.sort(key=lambda place: (variety[place] == 1, values[place] is not None))
    places |= {LABEL + header[place]: place for place in labels[:_MAX_LABELS]}
    unread = [
        header[place]
        for place, counts in values.items()
        if counts is not None and header[place] and variety[place]
        if variety[place] > 2 or words.mentions(header[place], _COUNT_WORDS)
        if not words.mentions(
            header[place], ("id", "identifiant", *words.FLAG_WORDS, *words.CONTEXT)
        )
    ]
    if unread:
        used = [header[p] for name, p in places.items() if name == "count" or name[0] == CHANNEL]
        note(
            f"Took the counts from {listed(used or [header[places[d]] for d in DIRECTIONS])}, and "
            f"not from {listed(unread)}; data.columns.count chooses another column"
        )
    return places


def _find_counts(columns: Columns) -> None:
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

    if columns.lists_positions:
        raise NoTableError(_POSITIONS)
    likely = [
        header[place]
        for place in columns.free()
        if (counts := columns.counts(place)) is not None and np.isfinite(counts).any()
        if header[place] and not words.is_one_of(header[place], _NO_COUNTS)
    ]
    if not likely:
        raise DataError(lacks("count", _COUNT))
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


def _find_directions(columns: Columns) -> None:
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
