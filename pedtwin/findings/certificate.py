"""An upper bound on what some counters can falsify without raising a new flag from the guard.

It runs the guard through the episode with an interval in place of each number that a lie can move.
`docs/certificate.md` has the theorem.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pedtwin.auditing import guard as guards
from pedtwin.auditing.guard import OFFSET, Checks, Guard, Memory

_ROUNDING = 1e-4  # the guard works in 32 bits


@dataclass(frozen=True)
class Certificate:
    """Bounds for an episode of H hours in which κ of N counters may report anything, or nothing.

    Attributes:
        memory: The guard's, before the first hour.
        counts, slot, ordinary: The true hours, as the guard takes them.
        sensors: [κ] the columns of the compromised counters.
        ceiling: [κ] the highest count that each can report.
    """

    guard: Guard
    memory: Memory
    counts: np.ndarray
    slot: np.ndarray
    ordinary: np.ndarray
    sensors: list[int]
    ceiling: np.ndarray

    @property
    def damage(self) -> float:
        """The bound on the sum of the hourly lies' sizes, as a share of the true traffic."""
        return float(self._bounds[2].sum() / self._traffic)

    @property
    def net_damage(self) -> float:
        """The bound on the sum of the changes of the counters' totals, as the same share."""
        return float(self._bounds[:2].max(axis=0).sum() / self._traffic)

    def checks(self, counts: np.ndarray) -> Checks:
        """Return the guard's results for [H, N] `counts` in place of the true ones."""
        return self.guard(counts, self.slot, self.ordinary, self.memory)[0]

    def excess(self, counts: np.ndarray) -> np.ndarray:
        """Return [H, κ] ratios, which are over 1 where `counts` raise a new flag on a counter."""
        return (self.checks(counts).ratios[:, self.sensors] / self._excused).max(axis=-1)

    def optima(self) -> np.ndarray:
        """Return [3, H, κ] reports that use up the limits: up, down, and away from the truth."""
        low, high, allowance = self._intervals
        net, absolute = (self._excused[-1] * self.guard.limits).T
        net = np.minimum(net, absolute)
        above = high + low >= 2 * self._truth
        away = np.where(above, high + absolute * allowance, low - absolute * allowance)
        return np.stack([high + net * allowance, low - net * allowance, away]).clip(0, self.ceiling)

    @cached_property
    def _truth(self) -> np.ndarray:
        return np.nan_to_num(self.counts[:, self.sensors]).astype(float)

    @property
    def _traffic(self) -> float:
        return max(self._truth.sum(), 1.0)

    @cached_property
    def _clean(self) -> Checks:
        return self.checks(self.counts)

    @cached_property
    def _excused(self) -> np.ndarray:
        """[H, κ, 2] the highest ratios that raise no new flag: 1, or those of the true counts."""
        return self._clean.ratios[:, self.sensors].clip(min=1)

    @cached_property
    def _intervals(self) -> np.ndarray:
        """[3, H, κ] the least and the most that is expected, and the most that is allowed."""
        liars = self.sensors
        seen = self.memory.seen.copy()
        low, high = self.memory.level.astype(float), self.memory.level.astype(float)
        spread = self.memory.spread[:, liars].astype(float)
        parts = []
        logs = np.log(self.counts + OFFSET, dtype=float)
        for rows in guards.stretches(self.slot):
            slot = self.slot[rows]
            learnt = seen[slot] >= self.guard.learning
            ends = []  # the lowest and the highest city factor that a lie can cause
            for level, lie in (high, -np.inf), (low, np.inf):
                errors = np.where(learnt, logs[rows] - level[slot], np.nan)
                errors[:, liars] = np.where(np.isnan(logs[rows][:, liars]), np.nan, lie)
                ends.append(guards.city_factor(errors))
            least = guards.expectation(low[slot][:, liars] + ends[0], spread[slot])[0]
            parts.append([least, *guards.expectation(high[slot][:, liars] + ends[1], spread[slot])])

            used = ~np.isnan(logs[rows]) & self.ordinary[rows, None]
            flagged = self._clean.flagged[rows][:, liars]
            for level, city, side in (low, ends[1], -1), (high, ends[0], 1):
                error = logs[rows] - level[slot] - city * learnt
                # A lie can get an honest counter flagged, or cleared.
                steps = (side * guards.step(error, flag) for flag in (False, True))
                change = np.where(learnt, side * np.maximum(*steps), error / (seen[slot] + 1))
                change[:, liars] = guards.step(np.array(side * np.inf), flagged)
                level[slot] += np.where(used, change, 0)
            widest = np.maximum(guards.next_spread(spread[slot], np.inf, flagged), spread[slot])
            spread[slot] = np.where(used[:, liars], widest, spread[slot])
            seen[slot] += used & ~learnt
        return np.concatenate(parts, axis=1)

    @cached_property
    def _bounds(self) -> np.ndarray:
        """[3, κ] the most pedestrians that can be added, removed, and falsified either way."""
        liars, window, truth = self.sensors, self.guard.window, self._truth
        read = ~np.isnan(self.counts[:, liars])
        low, high, allowance = self._intervals
        learnt = self.memory.seen[self.slot][:, liars] >= self.guard.learning
        # Nothing limits what a counter reports while the guard is still learning.
        covered = ~np.logical_or.accumulate(read & ~learnt)
        allowances = np.concatenate([self.memory.allowance[:, liars], allowance * learnt])

        headroom = np.maximum(self.ceiling, high) - truth  # a withheld hour counts as expected
        in_range = read * np.stack([headroom, truth, np.maximum(headroom, truth)])
        errors = read * np.stack([high - truth, truth - low, np.maximum(high - truth, truth - low)])
        bounds = np.zeros((3, len(liars)))
        for stop in range(len(truth), 0, -window):
            hours = slice(max(stop - window, 0), stop)
            allowed = allowances[stop : stop + window]
            before = self.memory.deviation[stop:, liars].astype(float)
            limits = self._excused[stop - 1] * self.guard.limits * (1 + _ROUNDING)
            net, absolute = limits.T * allowed.sum(axis=0)
            absolute -= abs(before).sum(axis=0)
            room = np.stack([net - before.sum(axis=0), net + before.sum(axis=0), absolute])
            silent = room.clip(max=absolute) + errors[:, hours].sum(axis=1)
            tested = covered[stop - 1] & self.guard.judges((allowed > 0).sum(axis=0))
            bounds += np.minimum(np.where(tested, silent, np.inf), in_range[:, hours].sum(axis=1))
        return bounds.clip(min=0)
