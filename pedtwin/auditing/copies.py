"""Stretches that repeat others exactly, at any lag and from any counter."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, mean, runs, spread
from pedtwin.auditing.repeats import surprise_of_match
from pedtwin.data.days import LocalDays
from pedtwin.faults import Copy

_WINDOW = 6  # hours; the shortest copy
_WINDOW_SURPRISE = 8.0  # nats; windows of emptier hours match by chance all the time
_MARGIN = 12.0  # nats beyond the number of pairs that could have matched
_CHANCE_SURPRISE = 5.0  # a copy may seem longer by hours that are this likely to match anyway
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_PRIOR = 2.0  # log odds that a publisher copies forward
_SEAM_HOURS = (3, 48)
_LEAST_COUNTERS = 3


def repeated_stretches(counts: np.ndarray, days: LocalDays) -> list[Copy]:
    """Return the later of each two equal stretches in [T, N]."""
    surprise = surprise_of_match(counts)
    surprise[1:][counts[1:] == counts[:-1]] = 0  # a stuck reading is one fact, however long
    least = _MARGIN + 2 * np.log(max((counts > 0).sum(), 1))
    found = []
    reached: dict[tuple[int, int, int], int] = {}
    for counter, row, other, lag in _matching_windows(counts, surprise).tolist():
        if row < reached.get((counter, other, lag), 0):
            continue
        start, stop = _extent(counts[:, counter], counts[:, other], row, lag)
        reached[counter, other, lag] = stop
        own = surprise[:, counter]
        # A counter's own hours at the same time of day are few, so less evidence will do.
        fewer = np.log(24 * counts.shape[1]) * (other == counter and lag % 24 == 0)
        if (total := own[start:stop].sum()) >= least - fewer:
            start, stop = _whole_days(start, stop, own, days)
            strength = float(np.sqrt(2 * total))
            found.append(Copy(counter, start, stop, strength, lag=lag, other=other))
    return found


def original_of(copy: Copy) -> Copy:
    """Return the same match, with the other stretch taken for the copy."""
    assert copy.other is not None
    start, stop = copy.start - copy.lag, copy.stop - copy.lag
    return replace(
        copy, counter=copy.other, other=copy.counter, start=start, stop=stop, lag=-copy.lag
    )


def copies(matches: list[Copy], counts: np.ndarray, expected: np.ndarray) -> list[Copy]:
    """Say which stretch of each match is the copy. Unless the counts speak against it, the later.

    The original follows the other counters, which `expected` [T, N] is made from, and joins the
    hours before and after it. Counters that repeat the same hours are judged together. If most
    counters do, none is left to tell, and the hours beside them are hardly better than a coin, so
    both stretches are returned.
    """
    off = np.sqrt(counts) - np.sqrt(expected)
    earlier_is_copy: dict[tuple[int, int, int], float] = defaultdict(float)
    sharing = Counter((one.start, one.stop, one.lag) for one in matches)
    either = []
    for one in matches:
        reporting = (counts[one.rows] > 0).any(axis=0).sum()
        if 2 * sharing[one.start, one.stop, one.lag] > reporting:
            either += [original_of(one)] if reporting >= _LEAST_COUNTERS else []
            continue
        doubt = _foreignness(original_of(one), off) - _foreignness(one, off)
        earlier_is_copy[one.start, one.stop, one.lag] += float(filled(np.array(doubt)))
    chosen = [
        original_of(one) if earlier_is_copy[one.start, one.stop, one.lag] > _PRIOR else one
        for one in matches
    ]
    # A week that is pasted twice, or across a clock change, is one copy.
    merged: list[Copy] = []
    for one in sorted(chosen, key=lambda one: (one.counter, one.start, -one.stop)):
        if merged and merged[-1].counter == one.counter and one.start <= merged[-1].stop + 1:
            last = merged.pop()
            stop, strength = max(last.stop, one.stop), max(last.strength, one.strength)
            one = replace(last, stop=stop, strength=strength)
        merged.append(one)
    taken = np.zeros(counts.shape, bool)
    for one in merged:
        taken[one.rows, one.counter] = True
    return merged + [one for one in either if not taken[one.rows, one.counter].any()]


def _foreignness(one: Copy, off: np.ndarray) -> float:
    """Return, in rough nats, how badly a stretch sits where it is. `off` [T, N] are residuals."""
    own = off[:, one.counter]
    total = min(one.length / 4, 24) * np.log(mean(abs(own[one.rows])) + 0.1)
    for hours in _SEAM_HOURS:
        if hours <= one.length:
            blocks = mean(own[: len(own) // hours * hours].reshape(-1, hours), axis=1)
            usual = spread(np.r_[np.diff(blocks), np.nan]) + 0.1
            for edge in (one.start, one.stop):
                jump = mean(own[edge : edge + hours]) - mean(own[max(edge - hours, 0) : edge])
                total += np.log1p(filled(jump / usual, 1) ** 2 / 2)
    return float(total)


def _matching_windows(counts: np.ndarray, surprise: np.ndarray) -> np.ndarray:
    """Return [M, 4] counter, row, other counter and lag: each window's latest earlier equal."""
    length = max(len(counts) - _WINDOW + 1, 0)
    bits = filled(counts, -1).astype(np.float32).view(np.uint32)
    hashes = np.zeros((length, counts.shape[1]), np.uint64)
    total = np.zeros(hashes.shape, np.float32)
    for offset in range(_WINDOW):
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ bits[offset : offset + length]) * _MULTIPLIER
        total += surprise[offset : offset + length]
    cells = np.flatnonzero(total >= _WINDOW_SURPRISE)
    keys = hashes.ravel()[cells]
    order = np.argsort(keys, kind="stable")
    cells, same = cells[order], np.flatnonzero(np.diff(keys[order]) == 0)
    row, counter = np.divmod(cells[same + 1], counts.shape[1])
    earlier, other = np.divmod(cells[same], counts.shape[1])
    return np.column_stack([counter, row, other, row - earlier])[np.argsort(row, kind="stable")]


def _extent(own: np.ndarray, source: np.ndarray, row: int, lag: int) -> tuple[int, int]:
    """Return the rows round `row` in which `own` equals `source` of `lag` rows before."""
    reach = 4 * _WINDOW
    while True:
        low, high = max(row - reach, lag), min(row + reach, len(own))
        here, there = own[low:high], source[low - lag : high - lag]
        differs = low + np.flatnonzero(abs(here - there) > 0)
        start = differs[differs < row].max(initial=low - 1) + 1
        stop = differs[differs >= row].min(initial=high)
        if (start > low or low == lag) and (stop < high or high == len(own)):
            break
        reach *= 8
    # A missing hour does not end a copy, but neither does a copy end in one.
    equal = runs(own[start:stop] == source[start - lag : stop - lag])
    return (int(start + equal[0, 0]), int(start + equal[-1, 1])) if len(equal) else (row, row)


def _whole_days(start: int, stop: int, surprise: np.ndarray, days: LocalDays) -> tuple[int, int]:
    """Cut back to midnight where the hours beyond it may well have matched by chance."""
    first = days.row(days.day[start] + 1) if days.hour[start] else start
    last = days.row(days.day[stop]) if stop < len(surprise) else stop
    over = surprise[start:first].sum(), surprise[last:stop].sum()
    return (first, last) if first < last and max(over) < _CHANCE_SURPRISE else (start, stop)
