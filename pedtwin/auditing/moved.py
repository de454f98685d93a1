"""Finds counts that moved to a neighbour, so that they are not filled in a second time.

One counter is silent or low, and for just those days another reads about as much more as the first
has lost. Positions are often unknown, so every other counter is a candidate, and its steps up and
down have to be far beyond those of its other days.
"""

from dataclasses import replace

import numpy as np

from pedtwin._core.robust import ratio, spread, sum_ratio
from pedtwin.auditing.directions import MAX_STRENGTH
from pedtwin.auditing.repair import OPEN_HOURS
from pedtwin.auditing.split import NEARBY_HOURS, slot_shares
from pedtwin.faults import Fault, Gap, Level, Merged, Readings, Undercount

LEAST_HOURS = 72
"""A shorter loss is matched by chance too easily, and changes a year's total little."""

DAY = 24
"""Hours. The two counters' ends must be so close. Gaps with less between them are one loss."""

WEEK = 168
"""The hours compared on each side of an end. A week has each weekday once."""

TOLERANCE = 0.2
"""The share by which the gain may differ from the loss over the whole time; twice so at an end."""

LEAST_STRENGTH = 6.0
"""The z-score that each step needs. A city has some 10,000 pairs of a loss and another counter."""

LEAST_STEP = 1.3
"""The factor that each step needs. A festival moves even the steadiest counter by a fifth."""


def moved_counts(readings: Readings, expected: np.ndarray, found: list[Fault]) -> list[Fault]:
    """Return `found`, with a `Merged` for each counter that holds what another has lost.

    It takes the place of what that counter was found to have in those hours, exact faults aside.

    Args:
        readings: The raw counts.
        expected: [T, N] what sound counters would have read.
        found: All other findings.
    """
    found = list(found)
    losses = _losses(found, len(expected))
    if not losses:
        return found
    normal = _without_breaks(expected, found)
    for loss in losses:
        matches = _receivers(loss, readings, normal)
        for earlier in losses:
            if abs(earlier.stop - loss.start) < LEAST_HOURS:  # a recovery is no gain
                matches.pop(earlier.counter, None)
        # If two counters fit, the whole district has changed, and neither holds the other's counts.
        if len(matches) != 1:
            continue
        ((receiver, strength),) = matches.items()
        merged = _merged(loss, receiver, strength, readings, found)
        if merged is not None:
            found = [piece for fault in found for piece in _outside(fault, merged)] + [merged]
    return found


def _losses(found: list[Fault], rows: int) -> list[Fault]:
    """Return the long gaps and the drops, those with most hours first."""
    drops = [fault for fault in found if isinstance(fault, Undercount | Level) and fault.size < 1]
    gaps: list[Fault] = []
    for gap in sorted(found, key=lambda fault: (fault.counter, fault.start)):
        if not isinstance(gap, Gap):
            continue
        if gaps and gaps[-1].counter == gap.counter and gap.start - gaps[-1].stop < DAY:
            gaps[-1] = replace(gaps[-1], stop=max(gap.stop, gaps[-1].stop))
        else:
            gaps.append(replace(gap, size=0.0))
    losses = [loss for loss in (*drops, *gaps) if LEAST_HOURS <= loss.length < rows]
    return sorted(losses, key=lambda loss: -loss.length)


def _without_breaks(expected: np.ndarray, found: list[Fault]) -> np.ndarray:
    """Return [T, N] `expected` without the steps of its breaks, and NaN where counts are false."""
    normal = expected.astype(np.float32)
    for fault in found:
        if isinstance(fault, Level) and fault.is_break and fault.size > 0:
            normal[fault.start :, fault.counter] /= fault.size
    for fault in found:
        if fault.is_certain and not isinstance(fault, Gap):
            normal[fault.rows, fault.counter] = np.nan
    return normal


def _sides(loss: Fault, rows: int, reach: int) -> list[tuple[slice, slice]]:
    """Return up to `reach` rows inside and outside each end that is not an end of the readings."""
    start = loss.start
    stop = loss.stop
    inner = min(reach, loss.length)
    first = slice(start, start + inner), slice(max(start - reach, 0), start)
    last = slice(stop - inner, stop), slice(stop, stop + reach)
    sides = []
    if start >= DAY:
        sides.append(first)
    if stop <= rows - DAY:
        sides.append(last)
    return sides


def _level(counts: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return [N] the ratio of the sums of two [H, N], or NaN if most hours have no pair."""
    both = ~np.isnan(counts + normal)
    level = ratio(np.sum(counts, 0, where=both), np.sum(normal, 0, where=both))
    return np.where(both.mean(axis=0) >= 0.5, level, np.nan)


def _receivers(loss: Fault, readings: Readings, normal: np.ndarray) -> dict[int, float]:
    """Return the strength of each counter whose gain matches `loss`, by its column."""
    counts, loser = readings.counts, loss.counter
    sides = _sides(loss, len(counts), WEEK)
    if not sides:
        return {}
    outside = np.stack([_level(counts[rows], normal[rows]) for _, rows in sides])
    level = outside.mean(axis=0)
    kept = np.where(isinstance(loss, Gap), 0, counts[:, loser])

    def gained(rows: slice, columns: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Return the columns' counts above `usual` times their normal, over what `loser` lacks."""
        lacking = level[loser] * normal[rows, loser] - kept[rows]
        extra = counts[rows, columns] - usual * normal[rows, columns]
        return _level(extra, np.broadcast_to(lacking[:, None], extra.shape))

    columns = np.delete(np.arange(counts.shape[1]), loser)
    if len(sides) == 1:  # one step up from a low week, as after Christmas, is only a recovery
        columns = columns[level[columns] > 1 / LEAST_STEP]
    for (inside, _), beside in zip(sides, outside, strict=True):
        columns = columns[abs(gained(inside, columns, beside[columns]) - 1) <= 2 * TOLERANCE]
    columns = columns[abs(gained(loss.rows, columns, level[columns]) - 1) <= TOLERANCE]

    matches = {}
    for column in columns.tolist():
        pair = counts[:, [column]], normal[:, [column]]
        steps, sharp = (_steps(loss, *pair, reach) for reach in (WEEK, DAY))
        strength = steps.min() / _usual_step(*pair, min(loss.length, WEEK))
        # One end alone is matched by chance far more often than two are.
        needed = LEAST_STRENGTH * (1 if len(steps) == 2 else 2)
        if strength >= needed and steps.min() >= np.log(LEAST_STEP) and (sharp >= steps / 2).all():
            matches[column] = min(float(strength), MAX_STRENGTH)
    return matches


def _steps(loss: Fault, counts: np.ndarray, normal: np.ndarray, reach: int) -> np.ndarray:
    """Return the log ratio of [T, 1] `counts` inside each end of `loss` to those outside."""
    levels = [
        [_level(counts[rows], normal[rows])[0] for rows in side]
        for side in _sides(loss, len(counts), reach)
    ]
    inside, outside = np.log(np.maximum(levels, 1e-3)).T
    return np.asarray(inside - outside)


def _usual_step(counts: np.ndarray, normal: np.ndarray, hours: int) -> float:
    """Return the spread of the log ratio between any `hours` of [T, 1] and the week before them."""
    both = ~np.isnan(counts + normal)[:, 0]
    sums = [np.cumsum(values[both, 0], dtype=float) for values in (counts, normal)]
    ends = np.arange(WEEK, both.sum() - hours, DAY)
    before, after = (
        ratio(sums[0][last] - sums[0][first] + 1, sums[1][last] - sums[1][first] + 1)
        for first, last in ((ends - WEEK, ends), (ends, ends + hours))
    )
    return float(np.maximum(spread(np.log(after / before), least=7), 1e-3))


def _merged(
    loss: Fault, receiver: int, strength: float, readings: Readings, found: list[Fault]
) -> Merged | None:
    """Return the receiver's fault, with its shares from the pair's sound hours around `loss`."""
    pair = readings.counts[:, [receiver, loss.counter]].astype(float)
    if any(isinstance(f, Merged) and f.counter == receiver and f.shared_rows(loss) for f in found):
        return None
    pair[loss.rows] = np.nan
    for fault in found:
        if fault.counter in (receiver, loss.counter) and fault.puts_in_doubt:
            pair[fault.rows] = np.nan
    hours = np.flatnonzero(~np.isnan(pair).any(axis=1))
    if len(hours) < DAY:
        return None
    middle = int(hours.searchsorted(loss.start))
    hours = hours[max(middle - NEARBY_HOURS, 0) : middle + NEARBY_HOURS]
    receiver_counts, loser_counts = pair[hours].T
    shares = slot_shares(
        receiver_counts,
        receiver_counts + (1 - loss.size) * loser_counts,
        readings.days.day_slot[hours],
    )
    merged = Merged(
        receiver,
        loss.start,
        loss.stop,
        strength,
        other=loss.counter,
        shares=tuple(shares.round(4).tolist()),
        other_is_filled=_is_filled(loss, len(pair)),
    )
    return replace(merged, size=sum_ratio(merged.counts_in(readings), merged.undo(readings)))


def _is_filled(loss: Fault, rows: int) -> bool:
    """Tell whether the repair fills `loss` without a verdict. It does so while a counter lives."""
    is_retired = loss.stop == rows and loss.length > min(OPEN_HOURS, loss.start)
    return isinstance(loss, Gap) and loss.start > 0 and not is_retired


def _outside(fault: Fault, merged: Merged) -> list[Fault]:
    """Return what is left of `fault` once `merged` explains its hours."""
    if fault.counter != merged.counter or fault.exact:
        return [fault]
    if isinstance(fault, Level) and fault.is_break:
        # A break at either end is the same step, told as a lasting one.
        is_same = min(abs(fault.start - merged.start), abs(fault.start - merged.stop)) < LEAST_HOURS
        return [] if is_same else [fault]
    if not fault.shared_rows(merged):
        return [fault]
    pieces = (fault.start, merged.start), (merged.stop, fault.stop)
    return [
        replace(fault, start=start, stop=stop)
        for start, stop in pieces
        if stop - start >= LEAST_HOURS
    ]
