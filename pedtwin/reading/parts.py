"""Adds up a counter's directions or channels."""

from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account, sums, words
from pedtwin.reading.options import ReadOptions
from pedtwin.reading.remedies import omitted_zeros
from pedtwin.reading.repeats import by_counter, without_repeats
from pedtwin.reading.roles import DIRECTIONS, ESTIMATED, channels_among, part_names

_MAX_LABELS = 200
# Every row gets a column for each channel of any counter, so more than this are only added up.
_MAX_CHANNELS = 8
# A further channel that is empty for this many readings was not in use. For fewer, it failed.
_UNUSED_READINGS = 168


def join_directions(rows: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Make one row of those for each `direction`. Direction 1 is the first in the alphabet."""
    directed = (rows["direction"] != "").to_numpy()
    # In a counter with labels, an empty label is one more, unless its file has none at all.
    counter_in_file = rows.groupby(["sensor", "file"], observed=True).ngroup().to_numpy()
    directed = (np.bincount(counter_in_file, directed) > 0)[counter_in_file]
    undirected, rows = rows[~directed].drop(columns="direction"), rows[directed]
    if rows.empty:
        return undirected
    rows = rows.drop(columns=[*DIRECTIONS, *channels_among(rows)], errors="ignore")
    rows = without_repeats(rows, options.duplicates)
    if ESTIMATED in rows:
        rows[ESTIMATED] = rows.groupby(["sensor", "time"], observed=True)[ESTIMATED].transform(
            "max"
        )
    times, counts = rows["time"].to_numpy(), rows["count"].to_numpy()
    codes, labels = rows["direction"].cat.codes.to_numpy(), rows["direction"].cat.categories
    firsts, joined = [], []
    for sensor, counter_rows in by_counter(rows):
        _, first, row = np.unique(times[counter_rows], return_index=True, return_inverse=True)
        used, column = np.unique(codes[counter_rows], return_inverse=True)
        if len(used) > _MAX_LABELS:
            raise DataError(
                f"Counter {sensor!r} has {len(used):,} directions; correct data.columns.direction, "
                "or leave that column out with data.skip_columns"
            )
        parts = np.full((len(first), len(used)), np.nan, counts.dtype)
        parts[row, column] = counts[counter_rows]
        absent = np.ones(parts.shape, bool)
        absent[row, column] = False
        firsts.append(counter_rows[first])
        joined.append(add_up(sensor, labels[used].tolist(), parts, absent, options.omits_zeros))
    rows = rows.iloc[np.concatenate(firsts)].drop(columns="direction")
    rows = rows.assign(**{str(name): part.to_numpy() for name, part in pd.concat(joined).items()})
    return pd.concat([undirected, rows], ignore_index=True)


def add_up(
    sensor: str,
    labels: Sequence[str],
    parts: np.ndarray,
    absent: np.ndarray | None = None,
    omits_zeros: bool = False,
) -> pd.DataFrame:
    """Return [T] a counter's `count`, which is NaN where a part is missing, and its parts.

    The `DIRECTIONS` are NaN unless it has just two parts. If it has more, they are its channels.

    Args:
        parts: [T, K] in the order of time; NaN is missing. One may be the total of the others.
        absent: [T, K] marks the missing parts that have no row. They are zeros if `omits_zeros`.
    """
    absent = np.zeros(parts.shape, bool) if absent is None else absent
    total, columns = np.full(len(parts), np.nan), list(range(len(labels)))
    if (total_column := _total_among(sensor, labels, parts)) is not None:
        total = parts[:, columns.pop(total_column)]
    chains = _chains(labels, ~np.isnan(parts), columns)
    sides = np.full((len(parts), len(chains)), np.nan)
    no_row = np.zeros(sides.shape, bool)
    for place, chain in enumerate(chains):
        side = sides[:, place]
        no_row[:, place] = absent[:, chain].all(axis=1)
        if omits_zeros:
            side[no_row[:, place]] = 0
        for column in chain:
            present = ~np.isnan(parts[:, column])
            account.leave_out("directions repeated under a new label", side[present])
            side[present] = parts[present, column]
        if len(chain) > 1 and total_column is None:
            note(f"Took {listed([labels[c] for c in chain])} for one direction, as they take turns")

    missing = np.isnan(sides)
    # The two fullest parts are always needed. A further one may be out of use for a time.
    for further in np.argsort(missing.sum(axis=0), kind="stable")[2:]:
        unused = _unused(missing[:, further])
        missing[unused, further] = False
        if unused.any() and total_column is None:
            note(
                f"Added up counter {sensor!r} without {labels[chains[further][0]]!r} where that is "
                "empty for long: its level may change there"
            )
    added = np.nansum(sides, axis=1)
    has_total, partial = ~np.isnan(total), missing.any(axis=1) | (not chains)
    account.leave_out("parts of a counter whose total is kept", added[has_total])
    account.leave_out(
        "times at which a direction or channel is missing", added[partial & ~has_total]
    )
    if (lost := partial & ~has_total & (added > 0)).any():
        regained = added[lost & ~(missing & ~no_row).any(axis=1)].sum()
        note(
            f"Masked {lost.sum():,} times of counter {sensor!r}, at which a direction or channel "
            f"is missing{omitted_zeros(regained)}"
        )
    columns_by_name = {"count": np.where(has_total, total, np.where(partial, np.nan, added))}
    columns_by_name |= dict.fromkeys(DIRECTIONS, np.full(len(parts), np.nan))
    if 2 <= len(chains) <= _MAX_CHANNELS:
        columns_by_name |= zip(part_names(len(chains)), sides.T, strict=True)
    return pd.DataFrame(columns_by_name, dtype=parts.dtype)


def _total_among(sensor: str, labels: Sequence[str], parts: np.ndarray) -> int | None:
    """Return the column of `parts` that is the total of the others, by its label or its values."""
    for column, label in enumerate(labels):
        if words.is_one_of(label, (*words.TOTAL, *words.BOTH_WAYS)):
            return column
    largest, sample = int(np.nansum(parts, axis=0).argmax()), parts[:: 1 + len(parts) // 500]
    if (
        len(labels) > 2
        and sums.evidence(sample[:, largest], np.delete(sample, largest, 1)) >= sums.SURE_BITS
    ):
        note(f"Took {labels[largest]!r} for the total of counter {sensor!r}: the rest add up to it")
        return largest
    return None


def _chains(labels: Sequence[str], present: np.ndarray, columns: list[int]) -> list[list[int]]:
    """Return a chain of `columns` for each direction: the labels that it has had in turn.

    Args:
        present: [T, K] where each label has a count.
    """
    used = [column for column in columns if present[:, column].any()]
    if len(used) < 2:  # an empty label is then the other direction
        empty = [column for column in columns if column not in used]
        return [[column] for column in sorted((used + empty)[:2])]
    starts, ends = present.argmax(axis=0), len(present) - present[::-1].argmax(axis=0)
    if len(used) == 2:
        earlier, later = sorted(used, key=lambda column: starts[column])
        in_turn = ends[earlier] <= starts[later] and present[:, used].sum(axis=0).min() > 1
        return [[earlier, later]] if in_turn else [[column] for column in used]
    chains: list[list[int]] = []
    for start in np.unique(starts[used]):
        new = [column for column in used if starts[column] == start]
        # A new label continues the chain whose last label is most like it.
        fits = [
            (-_likeness(labels[column], labels[chain[-1]]), column, place)
            for column in new
            for place, chain in enumerate(chains)
            if _take_turns(present[:, column], np.asarray(present[:, chain].any(axis=1)))
        ]
        continued = set()
        for _, column, place in sorted(fits):
            if column in new and place not in continued:
                chains[place].append(column)
                new.remove(column)
                continued.add(place)
        chains += [[column] for column in new]
    return sorted(chains)


def _likeness(label: str, earlier: str) -> float:
    """Return from 0 to 1 how alike two labels are. That numbers look alike means nothing."""
    return 0 if label.isdecimal() else SequenceMatcher(None, label, earlier).ratio()


def _take_turns(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether two labels, each [T] true where it has a count, hardly ever share a time."""
    fewer = min(first.sum(), second.sum())
    allowed = max(fewer / 20, 1) if fewer > 2 else 0
    return bool((first & second).sum() <= allowed)


def _unused(missing: np.ndarray) -> np.ndarray:
    """Mark [T] where a further channel is not needed: it is rare, or not yet or no longer there."""
    run = np.cumsum(~missing)
    long = (np.bincount(run, missing) >= _UNUSED_READINGS)[run]
    unused = missing & (long | (run == 0) | (run == run[-1]))
    return missing if missing[~unused].sum() > (~missing).sum() else unused
