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
from pedtwin.reading.sums import SAMPLE_TIMES, find_sums
from pedtwin.reading.tables import recoded

WHOLE = "total"
"""The `direction` of a counter's own count, beside those of its parts."""

_UNNAMED = "counter"
_MAX_COUNTERS = 2000
_OPPOSITES = {(words.plain(one), words.plain(other)) for one, other in words.OPPOSITES}
_SIDES = words.folded(words.SIDES)
_MARKERS = words.folded(tuple(word for word in words.PART_WORDS if word not in ("lane", "canal")))


def regroup(
    rows: pd.DataFrame, options: ReadOptions, known: Callable[[str], bool], names_directions: bool
) -> pd.DataFrame:
    """Count nothing in `rows` twice. Parts get their counter's name and a `direction`."""
    names = rows["sensor"].cat.categories.tolist()
    if options.keep_sums or len(names) < 2:
        return rows
    if len(names) > _MAX_COUNTERS:
        note(f"Did not look for sums among the counters: there are over {_MAX_COUNTERS:,}")
        return rows
    values = _sample(rows)
    sums = [
        found
        for found in find_sums(names, values, known)
        if not any(
            options.insists_on(names[c])
            for c in (found.parts if found.is_counter else [found.total])
        )
    ]
    dropped = [found.total for found in sums if not found.is_counter]
    owner = [_UNNAMED if words.only(name, words.TOTAL) else name for name in names]
    groups = {owner[s.total]: (s.total, list(s.parts)) for s in sums if s.is_counter}
    if dropped:
        note(
            f"Left out {listed([names[column] for column in sorted(dropped)])}: sums of other "
            "counters; data.keep_sums=true keeps them"
        )
    if groups:
        name, (_, parts) = min(groups.items(), key=lambda group: group[1])
        note(
            f"Counted {listed(groups, 3)} once, with the directions or channels beside them as "
            f"their parts ({listed([names[part] for part in parts], 4)} for {name!r}); "
            "data.keep_sums=true makes counters of the parts too"
        )
    taken = {*dropped, *(c for total, parts in groups.values() for c in (total, *parts))}
    free = [c for c in range(len(names)) if c not in taken]
    _mention_twins(names, values, free)
    hinted = [
        names[c] for c in free if words.mentions(names[c], words.TOTAL) and not known(names[c])
    ]
    if 0 < 2 * len(hinted) < len(free):
        note(
            f"Kept {listed(hinted)}, as no counters add up to them; if they are sums, set "
            f"{option('skip_columns', hinted[:5])}"
        )
    loose = [
        c
        for c in free
        if names_directions and not known(names[c]) and not options.insists_on(names[c])
    ]
    pairs = _pairs(names, [c for c in loose if not np.isnan(values[:, c]).all()])
    if pairs:
        note(
            f"Added up the directions of {listed(pairs, 3)}, which have a column each; "
            "data.keep_sums=true makes a counter of each column"
        )
    if not (dropped or groups or pairs):
        return rows

    owners, labels = list(names), [""] * len(names)
    for name, (total, _) in groups.items():
        owners[total], labels[total] = name, WHOLE
    for name, parts in ({name: parts for name, (_, parts) in groups.items()} | pairs).items():
        for rank, part in enumerate(_in_order(names, parts), 1):
            owners[part], labels[part] = name, f"{rank:02}"
    codes = rows["sensor"].cat.codes.to_numpy()
    out = np.isin(codes, dropped)
    account.leave_out("sums of other counters", rows["count"][out])
    if "direction" in rows or DIRECTIONS[0] in rows:  # the table has directions of its own
        is_part = np.isin(codes, [part for _, parts in groups.values() for part in parts])
        account.leave_out("parts of a counter whose total is kept", rows["count"][is_part])
        out |= is_part
    elif groups or pairs:
        rows = rows.assign(sensor=recoded(owners, codes), direction=recoded(labels, codes))
    rows = rows[~out]
    return rows.assign(sensor=rows["sensor"].cat.remove_unused_categories())


def _sample(rows: pd.DataFrame) -> np.ndarray:
    """Return [T, N] each counter's counts at some of the times, in their order."""
    times = np.sort(rows["time"].unique())
    if len(times) > SAMPLE_TIMES:
        times = np.sort(np.random.default_rng(0).choice(times, SAMPLE_TIMES, replace=False))
    some = rows[rows["time"].isin(times)].dropna(subset="count")
    cell = np.searchsorted(times, some["time"]), some["sensor"].cat.codes.to_numpy()
    values = np.full((len(times), len(rows["sensor"].cat.categories)), np.nan)
    values[cell] = 0
    np.add.at(values, cell, some["count"].to_numpy())
    return values


def _mention_twins(names: Sequence[str], values: np.ndarray, columns: list[int]) -> None:
    alike = defaultdict(list)
    for column in columns:
        if len(np.unique(values[:, column])) > 20:
            alike[values[:, column].tobytes()].append(names[column])
    for twins in (group for group in alike.values() if len(group) > 1):
        note(f"Kept {listed(twins)}, though their counts are the same: one may be a copy")


def _in_order(names: Sequence[str], parts: list[int]) -> list[int]:
    """Put "in" before "out", and otherwise keep the order of the table."""
    last = [words.of(names[part])[-1:] for part in parts]
    return parts[::-1] if len(parts) == 2 and last[1] + last[0] in _OPPOSITES else parts


def _pairs(names: Sequence[str], columns: list[int]) -> dict[str, list[int]]:
    """Find directions that have no total: "X IN" and "X OUT", or "X towards A" and "X towards B".

    "X North" and "X South" stay apart, as they are often the two sides of a street.
    """
    sides: dict[str, dict[str, list[int]]] = defaultdict(dict)
    headings = defaultdict(list)
    for column in columns:
        found = list(re.finditer(r"[^\W_]+", names[column]))
        own = [words.plain(word[0]) for word in found]
        marker = next((i for i, word in enumerate(own[:-1]) if word in _MARKERS), None)
        if marker is not None:
            headings[_trimmed(names[column][: found[marker].start()])].append(column)
            continue
        # The side comes last, or before a word or two such as "east"; or else it comes first.
        last = next(
            (i for i in range(len(own) - 1, max(len(own) - 4, 0), -1) if own[i] in _SIDES), None
        )
        if last is not None:
            sides[_trimmed(names[column][: found[last].start()])].setdefault(own[last], []).append(
                column
            )
        elif own and own[0] in _SIDES:
            sides[_trimmed(names[column][found[0].end() :].lstrip(" -_:"))].setdefault(
                own[0], []
            ).append(column)
    pairs = {stem: parts for stem, parts in headings.items() if len(parts) > 1}
    for stem, by_side in sides.items():
        paired = {side for pair in _OPPOSITES if by_side.keys() >= {*pair} for side in pair}
        if parts := [column for side in paired for column in by_side[side]]:
            pairs.setdefault(stem, sorted(parts))
    return {stem: parts for stem, parts in pairs.items() if stem not in names}


def _trimmed(stem: str) -> str:
    stem = stem.rstrip(" -_:,/([\u2013")
    return stem + ")" * (stem.count("(") - stem.count(")")) or _UNNAMED
