"""A test of each counter's last week, which limits how far an unflagged counter can lie.

The other tests are more sensitive, but they follow a counter's latest hours, so a gradual lie can
lead them anywhere. This one learns from a reading only a week later, and at a limited rate.
`docs/certificate.md` proves the bound.
"""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import median

OFFSET = 3.0
"""Pedestrians added before a logarithm, or nights would be all noise."""

# The share of an error that the level and the spread learn.
_GAIN = 0.4
_SPREAD_GAIN = 0.2
# The most that a level moves in a week, in logs.
_RATE = 0.08
_FLAGGED_RATE = 0.5
_SPREAD_REACH = 2.5  # an error counts for this many spreads at most
# Spreads, in logs.
_MOST_SPREAD = 1.0
_FIRST_SPREAD = 0.25
_LEAST_SPREAD = 0.02
_CITY_RANGE = -2.0, 1.5  # in logs
_STEADY_PEERS = 2  # imaginary counters with no error, so that a lone one is not its own reference
_LEAST_JUDGED = 0.7  # of a window's hours


@dataclass(frozen=True)
class Memory:
    """All that the guard keeps of N counters.

    Attributes:
        level, spread, seen: [S, N] for each hour of the week: the usual log count, the usual size
            of its error, and the number of readings, up to the guard's `learning`.
        deviation, allowance: [W, N] of the window's hours, oldest first, in pedestrians: the
            reading less the expected count, and its usual size. Both are 0 while learning.
    """

    level: np.ndarray
    spread: np.ndarray
    seen: np.ndarray
    deviation: np.ndarray
    allowance: np.ndarray

    def copy(self) -> "Memory":
        return Memory(*(getattr(self, field.name).copy() for field in fields(self)))


@dataclass(frozen=True)
class Checks:
    """The guard's results for T hours. Sums are over the window that ends with each hour.

    Attributes:
        expected: [T, N] pedestrians; NaN while learning.
        usual: [T, N] the sum of the allowances; NaN while too few hours are judged.
        ratios: [T, N, 2] the net and the absolute sum of the deviations, over their limits.
    """

    expected: np.ndarray
    usual: np.ndarray
    ratios: np.ndarray

    @property
    def flagged(self) -> np.ndarray:
        """[T, N] the hours in which either sum is over its limit."""
        return _exceeds(self.ratios)


@dataclass(frozen=True)
class Guard:
    """Flags a counter whose window is far from the expected counts, in sum or hour by hour.

    Args:
        width: Multiplies both limits. A narrower guard certifies more, and flags more.
        window: In hours.
        learning: The readings of an hour of the week before it is judged.
    """

    width: float = 1.0
    window: int = WEEK_HOURS
    learning: int = 3

    @property
    def limits(self) -> np.ndarray:
        """[2] of the net and the absolute deviation, in units of the usual absolute one."""
        return self.width * np.array([2.6, 3.6])

    def blank(self, counters: int) -> Memory:
        slots, hours = (
            np.zeros((rows, counters), np.float32) for rows in (WEEK_HOURS, self.window)
        )
        return Memory(slots, slots + _FIRST_SPREAD, slots.copy(), hours, hours.copy())

    def __call__(
        self, counts: np.ndarray, slot: np.ndarray, ordinary: np.ndarray, memory: Memory
    ) -> tuple[Checks, Memory]:
        """Check consecutive hours, and return the memory after them.

        Args:
            counts: [T, N]; NaN where missing, which counts as reporting the expected count.
            slot: [T] the hour of the week; on a holiday, Sunday's.
            ordinary: [T] false on holidays, from which nothing is learnt.
        """
        memory = memory.copy()
        parts = [self._advance(counts[r], slot[r], ordinary[r], memory) for r in stretches(slot)]
        return Checks(*map(np.concatenate, zip(*parts, strict=True))), memory

    def judges(self, hours: np.ndarray) -> np.ndarray:
        """Say whether windows with so many judged `hours` are tested."""
        return hours >= _LEAST_JUDGED * self.window

    def _advance(
        self, counts: np.ndarray, slot: np.ndarray, ordinary: np.ndarray, memory: Memory
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        level, spread, seen = memory.level[slot], memory.spread[slot], memory.seen[slot]
        logs = np.log(counts + OFFSET)
        read = ~np.isnan(counts)
        learnt = seen >= self.learning
        city = city_factor(np.where(learnt, logs - level, np.nan))
        expected, allowance = expectation(level + city, spread)
        deviation = np.where(read & learnt, counts - expected, 0).astype(np.float32)
        deviations = np.concatenate([memory.deviation, deviation])
        allowances = np.concatenate([memory.allowance, (allowance * learnt).astype(np.float32)])
        memory.deviation[:] = deviations[len(slot) :]
        memory.allowance[:] = allowances[len(slot) :]
        series = np.stack([deviations, abs(deviations), allowances, allowances > 0], axis=-1)
        totals = series.cumsum(axis=0, dtype=float)
        sums = totals[self.window :] - totals[: -self.window]
        usual = np.where(self.judges(sums[..., 3]), sums[..., 2], np.nan)
        ratios = np.nan_to_num(abs(sums[..., :2]) / (usual[..., None] * self.limits))

        flagged = _exceeds(ratios)
        used = read & ordinary[:, None]
        error = logs - level - city * learnt
        first = error / (seen + 1)  # a plain mean
        memory.level[slot] += np.where(used, np.where(learnt, step(error, flagged), first), 0)
        size = abs(error).clip(max=_MOST_SPREAD)
        early = spread + (seen > 0) * (size - spread) / (seen + 1)
        later = next_spread(spread, size, flagged)
        memory.spread[slot] = np.where(used, np.where(learnt, later, early), spread)
        memory.seen[slot] += used & ~learnt
        return np.where(learnt, expected, np.nan), usual, ratios


def _exceeds(ratios: np.ndarray) -> np.ndarray:
    """Mark where either of `ratios` [..., 2] is over 1. `max` is slow along so short an axis."""
    return np.maximum(ratios[..., 0], ratios[..., 1]) > 1


def stretches(slot: np.ndarray) -> list[slice]:
    """Cut [T] hours where a slot comes again, so that each piece can be checked at once."""
    starts, met = [0], set[int]()
    for hour, week_hour in enumerate(slot.tolist()):
        if week_hour in met:
            starts.append(hour)
            met.clear()
        met.add(week_hour)
    return [slice(*ends) for ends in pairwise([*starts, len(slot)])]


# The certificate relies on each function below being monotone in its arrays of numbers.


def city_factor(errors: np.ndarray) -> np.ndarray:
    """Return [T, 1] how far the whole city is above its levels, from [T, N] logs or NaN."""
    steady = np.zeros((len(errors), _STEADY_PEERS), errors.dtype)
    return median(np.hstack([errors, steady]), axis=1)[:, None].clip(*_CITY_RANGE)


def expectation(logs: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected counts and the allowances, in pedestrians."""
    shifted = np.exp(logs).clip(min=OFFSET)
    return shifted - OFFSET, shifted * spread.clip(min=_LEAST_SPREAD)


def step(error: np.ndarray, flagged: np.ndarray | bool) -> np.ndarray:
    """Return the change of a level. A flagged counter learns fast, so that its finding ends."""
    rate = np.where(flagged, _FLAGGED_RATE, _RATE)
    return (_GAIN * error).clip(-rate, rate)


def next_spread(spread: np.ndarray, size: np.ndarray | float, flagged: np.ndarray) -> np.ndarray:
    """Return the spread after an error of that `size`, in logs."""
    most = np.where(flagged, _MOST_SPREAD, np.minimum(_SPREAD_REACH * spread, _MOST_SPREAD))
    return spread + _SPREAD_GAIN * (np.minimum(size, most) - spread)
