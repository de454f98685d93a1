"""Finds the days between which a counter's signs changed."""

from dataclasses import dataclass

import numpy as np

from pedtwin.findings.changes import FREE, Steps
from pedtwin.findings.noise import Series
from pedtwin.findings.robust import filled, spread
from pedtwin.findings.signs import DIPS, FIRST_BAND, LEVEL

LONGEST = 56
"""Days. A longer fault is found as two steps."""

_LENGTHS = (1, 2, 3, 4, 5, 6, 7, 9, 11, 13, 15, 18, 21, 25, 30, 35, 41, 48, LONGEST)
_SHORTEST_SHAPE = 4  # days; also of a rise, since a shorter one is a crowd
_RAMPS = range(8, 91)
# Each is taken from the squared z-score, for the freedom that a hypothesis has.
_STRETCH_COST, _RAMP_COST, _BAND_COST = 3.0, 4.0, 3.0
_APART = 14  # days between the changes of one round, since each echoes in the scores
_ROUNDS = 3
_CHUNK = 32  # counters at a time, which stay in the cache
_PRIOR_DAYS = 60
_MOST_UNREST = 2.5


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


def search(series: Series, least: float) -> list[Change]:
    """Return the changes in `series`. No two of one counter tell of the same days."""
    values, walk = series.values.copy(), series.walk.copy()
    days, counters, signs = values.shape

    def smooth(columns: np.ndarray) -> Steps:
        return Steps.of(*(x[:, columns].reshape(days, -1) for x in (values, series.noise, walk)))

    active = np.arange(counters)
    steps = smooth(active)
    scale, unrest = _null_scales(steps, values)
    found: list[Change] = []
    for turn in range(_ROUNDS):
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
    seen = (~np.isnan(z)).sum(axis=0)
    scale = (seen * filled(spread(z)) ** 2 + _PRIOR_DAYS) / (seen + _PRIOR_DAYS)
    scale = scale.clip(min=0.7).astype(np.float32)
    unrest = filled(spread(z / np.sqrt(scale), axis=1, least=5), 1).clip(1, _MOST_UNREST) ** 2
    return scale, np.vstack([unrest, unrest[-1:]])


class _Round:
    """The best change that begins on each day, for some counters."""

    def __init__(
        self, steps: Steps, counters: np.ndarray, scale: np.ndarray, unrest: np.ndarray
    ) -> None:
        self.steps, self.counters, self.scale, self.unrest = steps, counters, scale, unrest
        self.days, self.signs = len(unrest) - 1, scale.shape[1]
        self.cost = np.float32(_BAND_COST) * (np.arange(self.signs) >= FIRST_BAND)
        shape = (self.days + 1, len(counters))
        self.gain = np.zeros(shape, np.float32)
        self.sign, self.length, self.ramp = np.zeros((3, *shape), int)

    def changes(self, least: float) -> list[Change]:
        self._offer(self.steps.z, 0)
        for length in (length for length in _LENGTHS if length < self.days):
            self._offer(self.steps.stretch(slice(None, -length), slice(length, None)), length)
        self._offer_ramps()
        found = []
        for column in range(len(self.counters)):
            gain, taken = self.gain[:, column], np.zeros(self.days + _APART + 1, bool)
            starts = np.flatnonzero(gain >= least**2)
            for start in starts[np.argsort(-gain[starts])].tolist():
                reach = start + max(self.length[start, column], self.ramp[start, column])
                if not taken[start : reach + 1].any():
                    found.append(self._change(column, start))
                    taken[max(start - _APART, 0) : reach + _APART] = True
        return found

    def _offer(self, z: np.ndarray, length: int) -> None:
        z = z.reshape(len(z), *self.scale.shape)
        unrest = (self.unrest[: len(z)] + self.unrest[length:]) / 2
        gain = z * z / self.scale / unrest[:, None] - self.cost
        if length:
            gain[..., DIPS] *= z[..., DIPS] > 0
        if 0 < length < _SHORTEST_SHAPE:
            gain = gain[..., :1] * (z[..., :1] < 0)
        sign = gain.argmax(axis=2)
        gain = np.take_along_axis(gain, sign[..., None], 2)[..., 0]
        self._keep(gain - _STRETCH_COST * bool(length), sign, length, 0)

    def _offer_ramps(self) -> None:
        level, unrest = self.steps.only(slice(LEVEL, None, self.signs)), self.unrest[:, [LEVEL]]
        so_far = unrest.cumsum(axis=0)
        for ramp, stays, returns in level.ramps(_RAMPS[-1]):
            if ramp in _RAMPS:
                during = (so_far[ramp:] - so_far[:-ramp]) / ramp
                for z, length, wild in (stays, 0, during**2), (returns, ramp, unrest[ramp:]):
                    gain = z.clip(max=0) ** 2 / self.scale[:, LEVEL] / wild
                    self._keep(gain - _RAMP_COST * (1 if length else 2), LEVEL, length, ramp)

    def _keep(self, gain: np.ndarray, sign: np.ndarray | int, length: int, ramp: int) -> None:
        better = gain > self.gain[: len(gain)]
        for best, new in zip(
            (self.gain, self.sign, self.length, self.ramp), (gain, sign, length, ramp), strict=True
        ):
            np.copyto(best[: len(gain)], new, where=better)

    def _change(self, column: int, start: int) -> Change:
        at = start, column
        sign, length, ramp, gain = self.sign[at], self.length[at], self.ramp[at], self.gain[at]
        stop = start + length
        if length > _SHORTEST_SHAPE + 2 and not ramp:
            # The longer lengths were tried in strides.
            series, slack = column * self.signs + sign, np.arange(-(length // 6), length // 6 + 1)
            starts, stops = (start + slack).clip(0)[:, None], (stop + slack).clip(max=self.days)
            z = abs(self.steps.stretch((starts, series), (stops, series)))
            first, last = np.unravel_index(z.argmax(), z.shape)
            gain *= (z.max() / z[length // 6, length // 6]) ** 2
            start, stop = starts[first, 0], stops[last]
        end = int(stop) if length else None
        strength = float(np.sqrt(gain))
        series = column * self.signs + sign
        rises = self.steps.stretch((start, series), (end or self.days, series)) > 0 and not ramp
        counter = int(self.counters[column])
        return Change(counter, int(sign), int(start), end, int(ramp), bool(rises), strength)
