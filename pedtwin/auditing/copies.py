"""Stretches whose readings equal those of another, at any lag and from any counter."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, z_score
from pedtwin.auditing.bad_values import surprise_of_match
from pedtwin.data.days import LocalDays
from pedtwin.faults import Copy

_WINDOW = 6  # hours; the shortest copy
_WINDOW_SURPRISE = 8.0  # nats; windows of emptier hours match by chance all the time
_MARGIN = 12.0  # nats beyond the number of pairs that could have matched
_CHANCE_SURPRISE = 5.0  # nats; a copy may seem longer by hours that are this likely to match anyway
_CHANGED_COST = 8.0  # nats of equal hours that must lie beyond a changed reading
_LOST = 40.0  # nats below its best, at which a stretch is followed no further
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which mixes bits well


def repeated_stretches(counts: np.ndarray, days: LocalDays) -> list[Copy]:
    """Return the later of each two stretches in [T, N] that are equal but for a few readings."""
    least = _MARGIN + 2 * np.log(max((counts > 0).sum(), 1))
    found = []
    followed: dict[tuple[int, int, int], int] = {}  # the row up to which each match is known
    for counter, row, other, lag in _matching_windows(counts).tolist():
        if row < followed.get((counter, other, lag), 0):
            continue
        column, source = counts[:, counter], counts[:, other]
        start, stop, surprise = _extent(column, source, row, lag)
        followed[counter, other, lag] = stop
        # A counter's own hours at the same time of day are few, so less evidence will do.
        discount = np.log(24 * counts.shape[1]) if other == counter and lag % 24 == 0 else 0
        if surprise >= least - discount:
            start, stop = _whole_days(start, stop, _surprise(column), days)
            changed = int((abs(column[start:stop] - source[start - lag : stop - lag]) > 0).sum())
            strength = z_score(surprise)
            found.append(
                Copy(counter, start, stop, strength, other=other, lag=lag, changed=changed)
            )
    return found


def original_of(copy: Copy) -> Copy:
    """Return the same match, with the other stretch taken for the copy."""
    assert copy.other is not None
    return replace(
        copy,
        counter=copy.other,
        other=copy.counter,
        start=copy.start - copy.lag,
        stop=copy.stop - copy.lag,
        lag=-copy.lag,
        factor=1 / copy.factor,
    )


def grown(gains: Callable[[int, int], np.ndarray], row: int, rows: int) -> tuple[int, int]:
    """Return the start and stop of the stretch round `row` that gains most.

    Args:
        gains: Gives the evidence for a copy, in nats, of each row from a start up to a stop.
        row: A row within the copy.
        rows: The number of rows.
    """
    reach = 8 * _WINDOW
    while True:
        low, high = max(row - reach, 0), min(row + reach, rows)
        near = gains(low, high)
        before, ended_before = _best_length(near[: row - low][::-1])
        after, ended_after = _best_length(near[row - low :])
        if (ended_before or low == 0) and (ended_after or high == rows):
            return row - before, row + after
        reach *= 8


def _best_length(gains: np.ndarray) -> tuple[int, bool]:
    """Return how many of `gains` to take, and whether their sum then falls too far to recover."""
    totals = np.concatenate([[0], gains.cumsum()])
    lost = np.maximum.accumulate(totals) - totals >= _LOST
    totals = totals[: lost.argmax()] if lost.any() else totals
    return int(totals.argmax()), bool(lost.any())


def _surprise(counts: np.ndarray) -> np.ndarray:
    """Return [T] the nats that it takes for each of [T] `counts` to be matched by chance."""
    surprise = surprise_of_match(counts)
    surprise[1:][counts[1:] == counts[:-1]] = 0  # a stuck reading is one fact, however long
    return surprise


def _matching_windows(counts: np.ndarray) -> np.ndarray:
    """Return [M, 4] counter, row, other counter and lag of each window that repeats another."""
    # One sortable word for each window: its hash in the high bits, and its cell in the low ones.
    cell_bits = np.uint64(max(counts.size, 1).bit_length())
    words = np.concatenate(
        [_window_words(counts, counter, cell_bits) for counter in range(counts.shape[1])]
    )
    words.sort()
    same = np.flatnonzero((words[1:] ^ words[:-1]) >> cell_bits == 0)
    cell_mask = (np.uint64(1) << cell_bits) - np.uint64(1)
    row, counter = np.divmod((words[same + 1] & cell_mask).astype(int), counts.shape[1])
    earlier, other = np.divmod((words[same] & cell_mask).astype(int), counts.shape[1])
    # Short hashes often collide.
    offsets = np.arange(_WINDOW)[:, None]
    later_values = filled(counts[row + offsets, counter], -1)
    equal = later_values == filled(counts[earlier + offsets, other], -1)
    windows = np.column_stack([counter, row, other, row - earlier])[equal.all(axis=0)]
    return windows[np.argsort(windows[:, 1], kind="stable")]


def _window_words(counts: np.ndarray, counter: int, cell_bits: np.uint64) -> np.ndarray:
    column = np.ascontiguousarray(counts[:, counter], np.float32)
    length = max(len(column) - _WINDOW + 1, 0)
    bits = filled(column, -1).view(np.uint32)
    surprise = _surprise(column)
    hashes, total = np.zeros(length, np.uint64), np.zeros(length, np.float32)
    for offset in range(_WINDOW):
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ bits[offset : offset + length]) * _MULTIPLIER
        total += surprise[offset : offset + length]
    rows = np.flatnonzero(total >= _WINDOW_SURPRISE)
    cells = (rows * counts.shape[1] + counter).astype(np.uint64)
    return hashes[rows] >> cell_bits << cell_bits | cells


def _extent(counts: np.ndarray, source: np.ndarray, row: int, lag: int) -> tuple[int, int, float]:
    """Return the start, stop and nats of the match with `source` that lies round `row`."""
    counts, source = counts[lag:], source[: len(source) - lag]

    def gains(low: int, high: int) -> np.ndarray:
        # A missing hour gains nothing: it does not end a copy, but neither does a copy end in one.
        # An empty hour gains a little, so that a copy takes in the night at its ends.
        apart = abs(counts[low:high] - source[low:high])
        return (apart == 0) * (_surprise(counts[low:high]) + 1e-3) - (apart > 0) * _CHANGED_COST

    start, stop = grown(gains, row - lag + _WINDOW // 2, len(counts))
    return start + lag, stop + lag, float(gains(start, stop).sum())


def _whole_days(start: int, stop: int, surprise: np.ndarray, days: LocalDays) -> tuple[int, int]:
    """Cut back to midnight where the hours beyond it may well have matched by chance."""
    first = days.row(days.day[start] + 1) if days.hour[start] else start
    last = days.row(days.day[stop]) if stop < len(surprise) else stop
    over = surprise[start:first].sum(), surprise[last:stop].sum()
    return (first, last) if first < last and max(over) < _CHANCE_SURPRISE else (start, stop)
