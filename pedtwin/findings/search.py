"""Finds the days between which a counter's signs changed."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, spread
from pedtwin.findings.changes import FREE, Steps
from pedtwin.findings.noise import Series
from pedtwin.findings.signs import DIPS, FIRST_BAND, LEVEL

LONGEST = 56
"""Days. A longer fault is found as two steps."""

_LENGTHS = (1, 2, 3, 4, 5, 7, 9, 11, 14, 17, 21, 28)
_PROMISING = 0.8  # of the least gain, since those lengths may miss the best one
_SLACK = 3  # days
_SHORTEST_SHAPE = 5  # days; also of a rise, since a shorter one is a crowd
_RAMPS = (*range(8, 24), *range(24, 48, 2), *range(48, 91, 4))
# Each is taken from the squared z-score, for the freedom that a hypothesis has.
_STRETCH_COST, _RAMP_COST, _SLOW_COST, _BAND_COST = 3.0, 4.0, 8.0, 7.0
_UNEVEN_GAIN, _UNEVEN_SHARE = 5.0, 0.65
_APART = 14  # days between the changes of one round, since each echoes in the scores
_CHUNK = 32  # counters at a time, which stay in the cache
_PRIOR_DAYS = 60
_MOST_UNREST = 1.5


@dataclass(frozen=True)
class Change:
    """A sign of one counter that is off from the day `start` until the day `stop`.

    Attributes:
        stop: None if it does not come back within `LONGEST` days.
        ramp: The days that it takes to fall, or 0 if it moves at once.
    """

    counter: int
    sign: int
    start: int
    stop: int | None
    ramp: int
    rises: bool
    strength: float


def search(series: Series, least: float, rounds: int) -> list[Change]:
    """Return the changes in `series`. No two of one counter tell of the same days."""
    values, walk = series.values.copy(), series.walk.copy()
    days, counters, signs = values.shape

    def smooth(columns: np.ndarray) -> Steps:
        return Steps.of(*(x[:, columns].reshape(days, -1) for x in (values, series.noise, walk)))

    active = np.arange(counters)
    steps = smooth(active)
    scale, unrest = _null_scales(steps, values)
    found: list[Change] = []
    for turn in range(rounds):
        steps = smooth(active) if turn else steps
        new = []
        for first in range(0, len(active), _CHUNK):
            chunk = active[first : first + _CHUNK]
            own = steps.only(slice(first * signs, (first + _CHUNK) * signs))
            new += _Round(own, chunk, scale[chunk], unrest).changes(least)
        for one in new:
            reach = one.stop or one.start + one.ramp
            values[one.start : reach, one.counter] = np.nan
            if one.stop is None:
                walk[one.start, one.counter] = FREE
        found += new
        active = np.unique([one.counter for one in new])
        if not new:
            break
    return found


def _null_scales(steps: Steps, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of z-scores: [N, K] of each series, and [D + 1, K] of each day."""
    z = steps.z[:-1].reshape(values.shape) + 0 * values
    scale = null_of_series(z)
    unrest = null_of_days(z / np.sqrt(scale))
    return scale, np.vstack([unrest, unrest[-1:]])


def null_of_series(z: np.ndarray) -> np.ndarray:
    """Return [N, K] the variance of each series' z-scores [D, N, K], when nothing is wrong."""
    seen = (~np.isnan(z)).sum(axis=0)
    scale = (seen * filled(spread(z)) ** 2 + _PRIOR_DAYS) / (seen + _PRIOR_DAYS)
    return scale.clip(min=0.7).astype(np.float32)


def null_of_days(z: np.ndarray) -> np.ndarray:
    """Return [D, K] the same of each day, since on some many counters change their habits."""
    return filled(spread(z, axis=1, least=5), 1).clip(1, _MOST_UNREST) ** 2


class _Round:
    """The best changes of some counters, each set against no change at all."""

    def __init__(
        self, steps: Steps, counters: np.ndarray, scale: np.ndarray, unrest: np.ndarray
    ) -> None:
        self.steps, self.counters = steps, counters
        self.days, self.signs = len(unrest) - 1, scale.shape[1]
        self.level = steps.only(slice(LEVEL, None, self.signs))
        self.null = scale * unrest[:, None]  # [D + 1, N, K] the variance of a z-score
        self.cost = np.float32(_BAND_COST) * (np.arange(self.signs) >= FIRST_BAND)

    def changes(self, least: float) -> list[Change]:
        abrupt = self._abrupt()
        fading, ramp, returns = self._fading()
        gain, found = np.maximum(abrupt.max(axis=2), fading), []
        for column, counter in enumerate(self.counters.tolist()):
            taken, tried = np.zeros((2, self.days + 1), bool)
            starts = np.flatnonzero(gain[:, column] >= _PROMISING * least**2)
            for start in starts[np.argsort(-gain[starts, column])].tolist():
                at = start, column
                if taken[start] or tried[start]:
                    continue
                one = self._fitted(column, int(abrupt[at].argmax()), start)
                if fading[at] > one.strength**2:
                    stop = start + int(ramp[at]) if returns[at] else None
                    strength = float(np.sqrt(fading[at]))
                    one = Change(counter, LEVEL, start, stop, int(ramp[at]), False, strength)
                reach = one.stop or one.start + one.ramp
                tried[max(start - _SLACK, 0) : start + _SLACK + 1] = True
                if one.strength >= least and not taken[one.start : reach + 1].any():
                    taken[max(one.start - _APART, 0) : reach + _APART] = True
                    found.append(one)
        return found

    def _abrupt(self) -> np.ndarray:
        """Return [D + 1, N, K] the gain of the best step or stretch that begins on each day."""
        best = self.steps.z.reshape(self.null.shape) ** 2 / self.null + _STRETCH_COST
        for length in (length for length in _LENGTHS if length < self.days):
            ends = slice(None, -length), slice(length, None)
            if length < _SHORTEST_SHAPE:
                z, signs = self.level.stretch(*ends).clip(max=0)[..., None], slice(LEVEL + 1)
            else:
                z, signs = self.steps.stretch(*ends).reshape(-1, *best.shape[1:]), slice(None)
                z[..., DIPS] = z[..., DIPS].clip(min=0)
            null = (self.null[:-length, :, signs] + self.null[length:, :, signs]) / 2
            np.maximum(best[:-length, :, signs], z * z / null, out=best[:-length, :, signs])
        return best - _STRETCH_COST - self.cost

    def _fading(self) -> np.ndarray:
        """Return [3, D + 1, N] the gain, the days and the return of each day's best ramp."""
        null = self.null[..., LEVEL]
        best, so_far = np.zeros((3, *null.shape), np.float32), null.cumsum(axis=0)
        for ramp, stays, returns in self.level.ramps(_RAMPS):
            during = (so_far[ramp:] - so_far[:-ramp]) / ramp
            of_stay = stays.clip(max=0) ** 2 / during - _SLOW_COST
            of_return = returns.clip(max=0) ** 2 / np.maximum(null[ramp:], during) - _RAMP_COST
            gain = np.maximum(of_stay, of_return)
            better = gain > best[0, :-ramp]
            for old, new in zip(best[:, :-ramp], (gain, ramp, of_return > of_stay), strict=True):
                np.copyto(old, new, where=better)
        return best

    def _fitted(self, column: int, sign: int, near: int) -> Change:
        """Return the best change of one sign that begins or ends `near` a day, of any length."""
        series, null = column * self.signs + sign, self.null[:, column, sign]
        edges, lengths = near + np.arange(-_SLACK, _SLACK + 1)[:, None], np.arange(1, LONGEST + 1)
        starts = np.hstack([edges + 0 * lengths, edges - lengths, edges]).clip(0, self.days)
        stops = np.hstack([edges + lengths, edges + 0 * lengths, 0 * edges + self.days])
        stops = stops.clip(starts, self.days)
        lasts, z = stops == self.days, self.steps.stretch((starts, series), (stops, series))
        gain = 2 * z * z / (null[starts] + null[np.where(lasts, starts, stops)])
        gain -= _STRETCH_COST * ~lasts
        brief = (stops - starts < _SHORTEST_SHAPE) & ((sign != LEVEL) | (z > 0))
        # A stretch with nothing before it is only a step at its end.
        known = self.steps.information[:, series]
        gain[brief | ((sign == DIPS) & (z < 0) & ~lasts) | (known[starts] < known[stops] / 10)] = 0
        best = np.unravel_index(gain.argmax(), gain.shape)
        start, stop, strongest, rises = int(starts[best]), int(stops[best]), gain[best], z[best] > 0
        if stop < self.days and stop - start >= _SHORTEST_SHAPE:
            # If the way back is clearly not the way there, the larger of the two is a step.
            sizes, covariance = self.steps.edges(start, stop, series)
            larger = int(abs(sizes).argmax())
            uneven = sizes.sum() ** 2 / covariance.sum() / null[start] > _UNEVEN_GAIN
            if uneven and sign == LEVEL and abs(sizes).min() < _UNEVEN_SHARE * abs(sizes).max():
                start, stop, rises = (start, stop)[larger], self.days, sizes[larger] > 0
                strongest = sizes[larger] ** 2 / covariance[larger, larger] / null[start]
        strength = float(np.sqrt(max(strongest - self.cost[sign], 0)))
        end = stop if stop < self.days else None
        return Change(int(self.counters[column]), sign, start, end, 0, bool(rises), strength)
