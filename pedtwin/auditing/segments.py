"""Cuts series into segments by Viterbi's algorithm.

`find_jumps` finds the days on which a series jumps. Its states are "sound" and a ladder of offsets.
The best path into each state carries a Kalman filter's estimate of the normal and of the passing
ups and downs, so a street that drifts makes no jump. Which side of a jump is the sound one is
decided later, with the whole history in view.

`best_spells` has only two states, and finds where the evidence for a given fault holds.
"""

import numpy as np

from pedtwin._core.robust import filled, median, runs
from pedtwin.auditing.noise import TAIL, Noise

_SETTLED_DAYS = 42  # after which an offset is the filter's normal, so that mild faults show again
_MOST_SERIES = 1000  # at a time, which bounds the memory
_SMALLEST, _LARGEST = 1.6, 90.0  # offsets, in standard deviations of a day


def find_jumps(
    values: np.ndarray, noise: Noise, cost: float | np.ndarray, rungs: int
) -> np.ndarray:
    """Mark [D, S] the days on which each series of `values` begins a new segment.

    Args:
        cost: The nats that a jump must explain, or [S] those of each series.
            A jump back to the level before is nearly free.
        rungs: The number of offsets in each direction.
    """
    days, series = values.shape
    costs = np.broadcast_to(cost, series).astype(np.float32)
    if series > _MOST_SERIES:
        halves = slice(series // 2), slice(series // 2, series)
        return np.hstack([find_jumps(values[:, h], noise.of(h), costs[h], rungs) for h in halves])
    present = ~np.isnan(values)
    columns = np.arange(series)
    typical = filled(median(np.where(present, noise.white, np.nan)), 1)
    ladder = np.geomspace(_SMALLEST, _LARGEST, rungs)
    offsets = np.r_[0, ladder, -ladder] * np.sqrt(typical)[:, None]
    offsets = offsets.astype(np.float32)
    # An offset stands for all those half way to the next rungs.
    roughness = (offsets * np.float32(np.log(ladder[1] / ladder[0]) / 2.5)) ** 2
    spreads, to_normal, to_wander = _kalman_gains(present, noise)

    total = np.full(offsets.shape, np.inf, np.float32)
    total[:, 0] = 0
    normal, wander, age = np.zeros((3, *offsets.shape), np.float32)
    normal += _first_level(values)[:, None]
    came_from = np.empty((days, *offsets.shape), np.int8)
    jumped = np.zeros(came_from.shape, bool)
    states = np.broadcast_to(np.arange(offsets.shape[1], dtype=np.int8), offsets.shape)
    for day, value in enumerate(filled(values).astype(np.float32)):
        wander *= noise.memory
        seen = present[day, :, None]
        variance = spreads[day, :, None] + roughness
        log_width = np.log(variance) / 2 * seen
        error = value[:, None] - normal - wander

        stay = total + _surprise(error - offsets, variance) * seen + log_width
        best = total.argmin(axis=1)
        source = np.repeat(best[:, None], offsets.shape[1], axis=1)
        leave = total[columns, best, None] + costs[:, None] + log_width
        leave += _surprise(error[columns, best, None] - offsets, variance)
        back = total[:, 1:] + _surprise(error[:, 1:], variance[:, :1])
        source[:, 0] = 1 + back.argmin(axis=1)
        leave[:, 0] = back.min(axis=1) + log_width[:, 0] + costs / 5
        jumps = (leave < stay) & seen
        source = np.where(jumps, source, states)
        total = np.where(jumps, leave, stay)

        taken = (columns[:, None] * offsets.shape[1] + source).ravel()
        normal, wander = (part.ravel()[taken].reshape(offsets.shape) for part in (normal, wander))
        error = value[:, None] - normal - wander - offsets
        error *= (spreads[day, :, None] / variance) / np.sqrt(1 + error**2 / variance / 9)
        normal += to_normal[day, :, None] * error
        wander += to_wander[day, :, None] * error
        age = np.where(jumps, 0, age + seen)

        best = total.argmin(axis=1)
        settled = np.flatnonzero((age[columns, best] >= _SETTLED_DAYS) & (best > 0))
        if len(settled):
            at = settled, best[settled]
            lately = values[day + 1 - _SETTLED_DAYS // 2 : day + 1, settled]
            normal[settled, 0] = filled(median(lately), normal[at] + offsets[at])
            wander[settled, 0] = 0
            source[settled, 0] = source[at]
            jumps[settled, 0] = False
            total[settled, 0] = total[at]
            total[settled, 1:] = np.inf
        total -= total.min(axis=1, keepdims=True)
        came_from[day], jumped[day] = source, jumps

    marked = np.zeros(values.shape, bool)
    state = total.argmin(axis=1)
    for day in reversed(range(days)):
        marked[day] = jumped[day, columns, state]
        state = came_from[day, columns, state]
    return marked


def _surprise(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return minus the log density of Student's t, without its width."""
    return np.float32((TAIL + 1) / 2) * np.log1p(error * error / (np.float32(TAIL) * variance))


def _first_level(values: np.ndarray) -> np.ndarray:
    """Return [S] the median of each series' first two weeks of values."""
    early = np.cumsum(~np.isnan(values), axis=0) <= 14
    return filled(median(np.where(early, values, np.nan)))


def _kalman_gains(present: np.ndarray, noise: Noise) -> np.ndarray:
    """Return [3, D, S]: the variance of each day's forecast, and the gains of the two parts."""
    gains = np.zeros((3, *present.shape), np.float32)
    shocks = noise.shocks
    normal_variance = 2 * noise.wander[0] + noise.white[0] / 7
    wander_variance = noise.wander[0]
    covariance = -wander_variance
    for day, seen in enumerate(present):
        normal_variance = normal_variance + noise.drift[day]
        wander_variance = noise.memory**2 * wander_variance + shocks[day]
        covariance = noise.memory * covariance
        with_normal, with_wander = normal_variance + covariance, wander_variance + covariance
        variance = with_normal + with_wander + noise.white[day]
        to_normal, to_wander = seen * with_normal / variance, seen * with_wander / variance
        normal_variance = normal_variance - to_normal * with_normal
        wander_variance = wander_variance - to_wander * with_wander
        covariance = covariance - to_normal * with_wander
        gains[:, day] = variance, to_normal, to_wander
    return gains


def best_spells(evidence: np.ndarray, cost: float) -> list[tuple[int, int]]:
    """Return the start and stop of the spells that hold most evidence, at `cost` for each spell.

    This is the Viterbi path over two states. `evidence` [T] is the log likelihood ratio of the
    fault to soundness. A spell is a rise of its running sum by `cost`, which ends at a fall by as
    much. It begins and ends on an hour that speaks for it.
    """
    height = np.concatenate([[0.0], np.cumsum(evidence, dtype=float)])
    if (height - np.minimum.accumulate(height)).max() < cost:
        return []
    # A spell can begin or end only where the sum turns.
    turns = runs(evidence > 0).ravel()
    spells = []
    start, stop, low, high = 0, None, np.inf, -np.inf
    for row, level in zip(turns.tolist(), height[turns].tolist(), strict=True):
        if stop is None:
            if level <= low:
                start, low = row, level
            elif level - low >= cost:
                stop, high = row, level
        elif level > high:
            stop, high = row, level
        elif high - level >= cost:
            spells.append((start, stop))
            start, stop, low = row, None, level
    return spells if stop is None else [*spells, (start, stop)]


def snapped(
    spell: tuple[int, int], evidence: np.ndarray, marks: np.ndarray, slack: float
) -> tuple[int, int]:
    """Move each end of `spell` to a row of `marks` beside it, if that gives up under `slack`.

    `marks` is sorted, and includes 0 and T.
    """
    ends = []
    for end, inwards in zip(spell, (1, -1), strict=True):
        beside = marks[np.searchsorted(marks, end, "right") - 1], marks[np.searchsorted(marks, end)]
        given_up = [
            inwards * np.sign(mark - end) * evidence[min(mark, end) : max(mark, end)].sum()
            for mark in beside
        ]
        ends.append(int(beside[np.argmin(given_up)]) if min(given_up) < slack else end)
    return (ends[0], ends[1]) if ends[0] < ends[1] else spell
