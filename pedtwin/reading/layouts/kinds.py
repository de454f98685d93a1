"""Long tables with a column for each kind of traffic and direction, as VELO_IN and FUSS_OUT."""

from collections import defaultdict

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import words
from pedtwin.reading.headers import Header
from pedtwin.reading.layouts.base import Source
from pedtwin.reading.layouts.long import Long
from pedtwin.reading.remedies import option
from pedtwin.reading.roles import Column, Key, Role
from pedtwin.reading.tables import Table

_SIDES = [words.plain(side) for side in (*words.SIDES, *words.COMPASS_WORDS, "1", "2")]


class KindsByDirection(Long):
    """Each kind becomes a class, for the counters that count it."""

    def recognises(self, source: Source) -> bool:
        header = source.header
        if not super().recognises(source) or source.options.keep_columns:
            return False
        has_count = any(words.is_one_of(header.fields[p], words.ALL_COUNT) for p in header.free())
        return not has_count and Role.COUNT not in header.places and len(_kinds(header)) > 1

    def read(self, source: Source) -> Table:
        header, free = source.header, source.header.free()
        sides = [Column(Role.CHANNEL, f"direction {number}") for number in (1, 2)]
        kinds: dict[str, dict[Key, Key]] = {}
        for kind, places in _kinds(header).items():
            if {*places} <= {*free}:
                columns = [Column(Role.CHANNEL, header.fields[place]) for place in places]
                header.places.update(zip(columns, places, strict=True))
                kinds[kind] = dict(zip(sides, columns, strict=True))
        if not kinds:
            return super().read(source)
        table = self.table(source).stacked(Role.CLASS, kinds)

        cells = table.cells
        has_count = table.where(sides[0], words.has_digit) | table.where(sides[1], words.has_digit)
        pair = cells.groupby([Role.SENSOR, Role.CLASS], observed=True).ngroup()
        table = table.without(~pair.isin(pair[has_count]).to_numpy())
        walkers = [kind for kind in kinds if words.mentions(kind, words.WALKER_WORDS)]
        on_foot = table.without(~table.where(Role.CLASS, walkers.__contains__))
        all_count_walkers = on_foot.texts(Role.SENSOR) == table.texts(Role.SENSOR)
        if source.options.classes or len(on_foot) == len(table) or not all_count_walkers:
            return table
        others = [kind for kind in kinds if kind not in walkers]
        note(f"Took the counts of {listed(walkers)}; {option('classes', others)} takes the others")
        return on_foot


def _kinds(header: Header) -> dict[str, list[int]]:
    """Return the places of each kind's two directions, by the kind's name."""
    kinds = defaultdict(list)
    for place, field in enumerate(header.fields):
        written = words.as_written(field)
        sides = [_SIDES.index(plain) for plain in map(words.plain, written) if plain in _SIDES]
        if sides and words.mentions(field, words.MODE_WORDS) and not header.holds_words(place):
            kind = " ".join(word for word in written if words.plain(word) not in _SIDES)
            kinds[kind].append((sides[0], place))
    return {kind: [p for _, p in sorted(pair)] for kind, pair in kinds.items() if len(pair) == 2}
