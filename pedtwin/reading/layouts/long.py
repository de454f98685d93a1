"""Tables with a row for each counter and time, and perhaps for each direction or class too."""

import re

import numpy as np

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import sums, words
from pedtwin.reading.headers import Header
from pedtwin.reading.layouts.base import Layout, Source
from pedtwin.reading.options import matches
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.roles import DIRECTIONS, Column, Role
from pedtwin.reading.tables import NoTableError, Table

_MAX_LABELS, _MAX_LABEL_VALUES = 4, 12
_LEAST_HOUR_COLUMNS = 6
_COUNT_WORDS = (*words.ALL_COUNT, *words.MODE_WORDS, *words.SIDES, "channel")
_MARK_WORDS = (*words.MEASURED_WORDS, *words.ESTIMATE_WORDS)
_PAIRS = [*words.OPPOSITES, ("a_b", "b_a"), ("north", "south"), ("east", "west")]


class Long(Layout):
    """A column names each row's counter."""

    def recognises(self, source: Source) -> bool:
        return Role.SENSOR in source.header.places

    def read(self, source: Source) -> Table:
        header = source.header
        chosen = [
            p for p in header.free() if matches(header.fields[p], source.options.keep_columns)
        ]
        if chosen and Role.COUNT not in header.places:
            _take_channels(header, chosen)
        else:
            _find_counts(header)
        _mention_unread(header)
        return self.table(source)

    def table(self, source: Source) -> Table:
        """Find the columns that describe a row, once those of the counts are known, and read."""
        header, places = source.header, source.header.places
        has_sides = Role.DIRECTION_1 in places
        header.take(
            Role.DIRECTION, words.DIRECTION, lambda p: not has_sides or header.n_distinct(p) > 1
        )
        header.take(Role.CLASS, words.CLASS)
        header.take(Role.NAME, (*words.SENSOR_NAME, *words.OTHER_NAME, "name"))
        header.take(Role.UPTIME, ("uptime",))
        header.take(Role.DEVICE, words.DEVICE)
        labels = []
        for place in header.free():
            field, texts = header.fields[place], set(header.cells[place]) - {""}
            are_marks = all(words.only(text, _MARK_WORDS) for text in texts)
            if words.names_a_status(field) or (are_marks and len(texts) > 1):
                places[Column(Role.STATUS, field)] = place
            elif Role.CLASS not in places and any(words.only(t, words.MODE_WORDS) for t in texts):
                places[Role.CLASS] = place
            elif 0 < len(texts) <= _MAX_LABEL_VALUES and not words.is_one_of(field, words.NO_COUNT):
                # Sorted, those that vary come first, and words before numbers.
                labels.append((len(texts) == 1, not header.holds_words(place), place))
        for *_, place in sorted(labels)[:_MAX_LABELS]:
            places[Column(Role.LABEL, header.fields[place])] = place
        return source.table(header.row, places)


def _take_channels(header: Header, places: list[int]) -> None:
    header.places |= {Column(Role.CHANNEL, header.fields[place]): place for place in places}


def _numeric(header: Header) -> list[int]:
    """Return the places of the free columns that could hold counts."""
    return [
        place
        for place in header.free()
        if header.fields[place] and not words.is_one_of(header.fields[place], words.NO_COUNT)
        if (counts := header.counts(place)) is not None and np.isfinite(counts).any()
    ]


def _mention_unread(header: Header) -> None:
    """Tell of the columns of numbers that were not taken for the counts, but might be."""
    others = ("id", "identifiant", "serial", "timezone", *words.FLAG_WORDS, *words.CONTEXT)
    unread = [
        header.fields[place]
        for place in _numeric(header)
        if header.n_distinct(place) > 2 or words.mentions(header.fields[place], _COUNT_WORDS)
        if not words.mentions(header.fields[place], others)
    ]
    if unread:
        channels = [key for key in header.places if getattr(key, "role", None) == Role.CHANNEL]
        used = [Role.COUNT] if Role.COUNT in header.places else channels or DIRECTIONS
        note(
            f"Took the counts from {listed([header.fields[header.places[key]] for key in used])}, "
            f"and not from {listed(unread)}; data.columns.count chooses another column"
        )


def _find_counts(header: Header) -> None:
    """Find the count, its two directions, or the channels that add up to it."""
    places, fields = header.places, header.fields
    if kept := _rest_of_total(header):
        return _take_channels(header, kept)
    header.take(Role.COUNT, words.ALL_COUNT)
    for name in DIRECTIONS:
        header.take(name, (name,))
    if not places.keys() & DIRECTIONS:
        _find_directions(header)
    if Role.COUNT in places:
        return None

    # Columns that differ only in a number: channel_1, channel_2, channel_3.
    stems = [re.sub(r"\d+", "#", words.plain(field)) for field in fields]
    named = {stems[places[name]] for name in DIRECTIONS if name in places}
    usual = {f"{word}#" for word in words.folded((*words.PART_WORDS, "ch", "count"))}
    family = [p for p in header.free() if "#" in stems[p] and stems[p] in (named or usual)]
    if has_both := places.keys() >= {*DIRECTIONS}:
        first = fields[places[Role.DIRECTION_1]]
        family += [place for place in header.free() if _is_third_way(fields[place], first)]
    if family or has_both:
        return _take_channels(header, family)

    likely = [fields[place] for place in _numeric(header)]
    likely.sort(key=words.rank_as_count)
    if not likely or header.lists_positions:
        raise NoTableError(header.lacks(Role.COUNT, words.ALL_COUNT))
    cause = (
        f"{header.name} has no count column that is known by its header, and it may be one of "
        f"{listed(likely, 12)}"
    )
    numbered = [field for field in likely if re.search(r"\d", field)]
    if header.is_by_day and len(numbered) >= _LEAST_HOUR_COLUMNS:
        cause += "; if these are hours, head each with a time of day of its own, such as 08:00"
    raise ChoiceError(
        cause,
        *({"columns.count": field} for field in likely[:3]),
        *([{"keep_columns": likely}] if 1 < len(likely) <= 4 else []),
    )


def _rest_of_total(header: Header) -> list[int]:
    """Return the other parts of a total that holds a kind of traffic which is to be skipped."""
    parts = [p for p, field in enumerate(header.fields) if words.mentions(field, words.MODE_WORDS)]
    parts = [place for place in parts if not header.holds_words(place)]
    kept = [place for place in header.free() if place in parts]
    if Role.COUNT in header.places or not 0 < len(kept) < len(parts):
        return []
    values = np.column_stack([np.asarray(header.counts(place)) for place in parts])
    for total in (header.counts(place) for place in header.free() if place not in parts):
        if total is not None and sums.evidence(total, values) > 0:
            return kept
    return []


def _is_third_way(field: str, direction: str) -> bool:
    """Say whether `field` is a third direction, as "channels_unknown" beside "channels_in"."""
    *stem, last = words.of(field) or ("",)
    others = words.folded(("unknown", "unbekannt", "inconnu", "desconocido", *words.COMPASS_WORDS))
    return tuple(stem) == words.of(direction)[:-1] and last in others


def _find_directions(header: Header) -> None:
    """Take a pair such as "Passanten ltr" and "Passanten rtl", if it adds up to the count."""
    count_place = header.places.get(Role.COUNT)
    total = None if count_place is None else header.counts(count_place)
    count_word = () if count_place is None else words.of(header.fields[count_place])[:1]
    stems = (*count_word, *words.WALKER_WORDS, "", "count", "channels")
    pairs = [(f"{stem}_{a}", f"{stem}_{b}") for stem in stems for a, b in _PAIRS]
    pairs += [(f"{word}_1", f"{word}_2") for word in words.DIRECTION]
    place_of = {words.plain(header.fields[place]): place for place in header.free()}
    for pair in pairs:
        found = [place_of[name] for name in map(words.plain, pair) if name in place_of]
        parts = [counts for place in found if (counts := header.counts(place)) is not None]
        if len(parts) < 2:
            continue
        off = abs(parts[0] + parts[1] - total) if total is not None else np.zeros(1)
        if (off > 1).sum() <= np.isfinite(off).sum() / 10:
            header.places.update(zip(DIRECTIONS, found, strict=True))
            note(f"Took {listed([header.fields[place] for place in found])} for the directions")
            return
