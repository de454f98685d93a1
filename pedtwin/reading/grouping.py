"""Leaves out a table's subtotals, and makes directions of a counter's parts."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.reading import account, words
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import option
from pedtwin.reading.roles import DIRECTIONS
from pedtwin.reading.sums import SAMPLE_TIMES, Sum, find_sums
from pedtwin.reading.tables import recoded

_UNNAMED = "counter"
_MAX_COUNTERS = 2000
_OPPOSITES = {(words.plain(side), words.plain(opposite)) for side, opposite in words.OPPOSITES}
_SIDES = words.folded(words.SIDES)
_MARKERS = words.folded(tuple(word for word in words.PART_WORDS if word not in ("lane", "canal")))


def regroup(
    rows: pd.DataFrame,
    options: ReadOptions,
    is_known: Callable[[str], bool],
    names_directions: bool,
) -> pd.DataFrame:
    """Count nothing in `rows` twice. Parts get their counter's name and a `direction`."""
    names = rows["sensor"].cat.categories.tolist()
    if options.keep_sums or len(names) < 2:
        return rows
    if len(names) > _MAX_COUNTERS:
        note(f"Did not look for sums among the counters: there are over {_MAX_COUNTERS:,}")
        return rows
    values = _sample(rows)
    subtotals, counters = _sums_among(names, values, options, is_known)
    parts = [part for found in counters.values() for part in found.parts]
    taken = {*subtotals, *parts, *(found.total for found in counters.values())}
    free = [column for column in range(len(names)) if column not in taken]
    _mention_copies(names, values, free)
    unknown = [column for column in free if not is_known(names[column])]
    called_total = [names[c] for c in unknown if words.mentions(names[c], words.TOTAL)]
    if 0 < 2 * len(called_total) < len(free):
        note(
            f"Kept {listed(called_total)}, as no counters add up to them; if they are sums, set "
            f"{option('skip_columns', called_total[:5])}"
        )
    pairs = {}
    if names_directions:
        has_counts = ~np.isnan(values).all(axis=0)
        loose = [c for c in unknown if has_counts[c] and not options.insists_on(names[c])]
        pairs = _pairs(names, loose)
    if pairs:
        note(
            f"Added up the directions of {listed(pairs, 3)}, which have a column each; "
            "data.keep_sums=true makes a counter of each column"
        )
    if not (subtotals or counters or pairs):
        return rows

    codes = rows["sensor"].cat.codes.to_numpy()
    left_out = np.isin(codes, subtotals)
    account.leave_out("sums of other counters", rows["count"][left_out])
    if "direction" in rows or DIRECTIONS[0] in rows:  # the table has directions of its own
        is_part = np.isin(codes, parts)
        account.leave_out("parts of a counter whose total is kept", rows["count"][is_part])
        left_out |= is_part
    elif counters or pairs:
        sensors, directions = _as_directions(names, counters, pairs)
        rows = rows.assign(sensor=recoded(sensors, codes), direction=recoded(directions, codes))
    rows = rows[~left_out]
    return rows.assign(sensor=rows["sensor"].cat.remove_unused_categories())


def _sums_among(
    names: list[str], values: np.ndarray, options: ReadOptions, is_known: Callable[[str], bool]
) -> tuple[list[int], dict[str, Sum]]:
    """Return the columns of subtotals, and by name the counters that stand beside their parts."""
    subtotals, counters = [], {}
    for found in find_sums(names, values, is_known):
        name = names[found.total]
        if not found.is_counter:
            if not options.insists_on(name):
                subtotals.append(found.total)
        elif not any(options.insists_on(names[part]) for part in found.parts):
            counters[_UNNAMED if words.only(name, words.TOTAL) else name] = found
    if subtotals:
        note(
            f"Left out {listed([names[column] for column in sorted(subtotals)])}: sums of other "
            "counters; data.keep_sums=true keeps them"
        )
    if counters:
        first = min(counters, key=lambda name: counters[name].total)
        parts = [names[part] for part in counters[first].parts]
        note(
            f"Counted {listed(counters, 3)} once, with the directions or channels beside them as "
            f"their parts ({listed(parts, 4)} for {first!r}); "
            "data.keep_sums=true makes counters of the parts too"
        )
    return subtotals, counters


def _as_directions(
    names: list[str], counters: dict[str, Sum], pairs: dict[str, list[int]]
) -> tuple[list[str], list[str]]:
    """Return the counter and the `direction` of each of `names`. Parts are numbered."""
    sensors, directions = list(names), [""] * len(names)
    for name, found in counters.items():
        # By this label `parts.add_up` knows the counter's own count.
        sensors[found.total], directions[found.total] = name, "total"
    parts_by_name = {name: list(found.parts) for name, found in counters.items()} | pairs
    for name, parts in parts_by_name.items():
        for rank, part in enumerate(_in_order(names, parts), 1):
            sensors[part], directions[part] = name, f"{rank:02}"
    return sensors, directions


def _sample(rows: pd.DataFrame) -> np.ndarray:
    """Return [T, N] each counter's counts at some of the times, in their order."""
    times = np.sort(rows["time"].unique())
    if len(times) > SAMPLE_TIMES:
        times = np.sort(np.random.default_rng(0).choice(times, SAMPLE_TIMES, replace=False))
    sampled = rows[rows["time"].isin(times)].dropna(subset="count")
    cell = np.searchsorted(times, sampled["time"]), sampled["sensor"].cat.codes.to_numpy()
    values = np.full((len(times), len(rows["sensor"].cat.categories)), np.nan)
    values[cell] = 0
    np.add.at(values, cell, sampled["count"].to_numpy())
    return values


def _mention_copies(names: Sequence[str], values: np.ndarray, columns: list[int]) -> None:
    alike = defaultdict(list)
    for column in columns:
        if len(np.unique(values[:, column])) > 20:
            alike[values[:, column].tobytes()].append(names[column])
    for copies in (group for group in alike.values() if len(group) > 1):
        note(f"Kept {listed(copies)}, though their counts are the same: one may be a copy")


def _in_order(names: Sequence[str], parts: list[int]) -> list[int]:
    """Put "in" before "out", and otherwise keep the order of the table."""
    last = [words.of(names[part])[-1:] for part in parts]
    return parts[::-1] if len(parts) == 2 and last[1] + last[0] in _OPPOSITES else parts


def _pairs(names: Sequence[str], columns: list[int]) -> dict[str, list[int]]:
    """Find directions that have no total: "X IN" and "X OUT", or "X towards A" and "X towards B".

    "X North" and "X South" stay apart, as they are often the two sides of a street.
    """
    sides: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    headings = defaultdict(list)
    for column in columns:
        name = names[column]
        found = list(re.finditer(r"[^\W_]+", name))
        plain = [words.plain(word[0]) for word in found]
        markers = [place for place, word in enumerate(plain[:-1]) if word in _MARKERS]
        # The side comes last, or before a word or two such as "east"; or else it comes first.
        late = [place for place in range(1, len(plain))[-3:] if plain[place] in _SIDES]
        if markers:
            headings[_trimmed(name[: found[markers[0]].start()])].append(column)
        elif late:
            sides[_trimmed(name[: found[late[-1]].start()])][plain[late[-1]]].append(column)
        elif plain and plain[0] in _SIDES:
            sides[_trimmed(name[found[0].end() :].lstrip(" -_:"))][plain[0]].append(column)
    pairs = {stem: parts for stem, parts in headings.items() if len(parts) > 1}
    for stem, by_side in sides.items():
        paired = {side for pair in _OPPOSITES if by_side.keys() >= {*pair} for side in pair}
        if parts := [column for side in paired for column in by_side[side]]:
            pairs.setdefault(stem, sorted(parts))
    return {stem: parts for stem, parts in pairs.items() if stem not in names}


def _trimmed(stem: str) -> str:
    """Tidy what is left of a name once its direction is cut off."""
    stem = stem.rstrip(" -_:,/([\u2013")
    return stem + ")" * (stem.count("(") - stem.count(")")) or _UNNAMED
