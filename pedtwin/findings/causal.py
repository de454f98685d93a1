"""The audit's tests without hindsight: what has changed lately, judged as each day closes.

They need no training. Each Monday they are fitted afresh to the eight weeks before it.
"""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pedtwin._core.robust import filled, mean, median, running_median
from pedtwin.auditing.features import DIPS, FIRST_BAND, LEVEL, Residuals, Signs, daily_signs
from pedtwin.auditing.profiles import daily_levels
from pedtwin.findings import noise as noises
from pedtwin.findings.changes import Steps
from pedtwin.findings.expectation import Expectation, Habits
from pedtwin.findings.noise import null_of_days, null_of_series

PAST_DAYS = 56
ONSET_DAYS = 14
"""How far back the start of a change is looked for."""

_TESTED_DAYS = 28
_LEAST_HOURS = 24 * 19  # of readings in the past weeks, which a counter has by its fifth
_UNSEEN = 1.4  # times the variance, on days that the fit has not seen
_WALK, _WALK_OF_SHAPE = 0.05, 0.01
_BAND_COST = 12.0  # taken from the squared z-score, since there are many bands and habits change
_LEAST_FALL, _LEAST_RISE, _LEAST_SHAPE = 2, 3, 3  # days; anything shorter is weather or a crowd
_MANY = 6  # counters
_FAR_OFF, _LONE_SHARE = np.log(1.8), 0.1
_KEPT_FITS = 16


@dataclass(frozen=True)
class Day:
    """What the tests make of the last of D days, for the M counters that can be judged.

    Attributes:
        judged: [M] their columns.
        z: [ONSET_DAYS, M, K] the z-score of a step in each sign, on each of the last days.
        values: [D, M, K] the signs, in units of their daily noise; 0 is usual.
        fit: What the other counters say of each.
        weight: [D, 24, M] one over the variance of each log count.
    """

    judged: np.ndarray
    z: np.ndarray
    values: np.ndarray
    fit: Expectation
    weight: np.ndarray

    @cached_property
    def gain(self) -> np.ndarray:
        """[ONSET_DAYS, M, K] the squared strength of each step; 0 where it is no fault."""
        age = np.arange(ONSET_DAYS, 0, -1)[:, None]
        gain = self.z**2
        gain[..., FIRST_BAND:] -= _BAND_COST
        gain[..., DIPS] *= self.z[..., DIPS] > 0
        gain[..., LEVEL] *= age >= np.where(self.z[..., LEVEL] > 0, _LEAST_RISE, _LEAST_FALL)
        gain[1 - _LEAST_SHAPE :, :, LEVEL + 1 :] = 0
        return gain.clip(min=0)

    def strengths(self, counters: int) -> np.ndarray:
        """Return [N] the strength of each counter's likeliest change, on the scale of a z-score."""
        strength = np.zeros(counters, np.float32)
        strength[self.judged] = np.sqrt(self.gain.max(axis=(0, 2)))
        return strength


class DailyTests:
    """Judges days. It keeps its latest weekly fits, but no result depends on that."""

    def __init__(self) -> None:
        self._fits: OrderedDict[bytes, _Weeks | None] = OrderedDict()

    def __call__(
        self, counts: np.ndarray, holiday: np.ndarray, hidden: np.ndarray | None = None
    ) -> Day | None:
        """Judge the last day, if any counter has history enough.

        Args:
            counts: [D, 24, N] local days, NaN where missing: `PAST_DAYS` from a Monday, and then
                the one to seven days of this week.
            holiday: [D] the public holidays.
            hidden: [D, 24, N] suspect hours. They are judged, but vouch for nothing.
        """
        trusted = counts if hidden is None else np.where(hidden, np.float32("nan"), counts)
        past = counts[:PAST_DAYS], trusted[:PAST_DAYS], holiday[:PAST_DAYS]
        key = hashlib.sha1(usedforsecurity=False)
        for part in past[hidden is None :]:
            key.update(np.ascontiguousarray(part).data)
        if (name := key.digest()) not in self._fits:
            judged = np.flatnonzero((~np.isnan(past[1])).sum(axis=(0, 1)) >= _LEAST_HOURS)
            self._fits[name] = _Weeks(*past, judged) if len(judged) else None
            if len(self._fits) > _KEPT_FITS:
                self._fits.popitem(last=False)
        self._fits.move_to_end(name)
        weeks = self._fits[name]
        return weeks.judge(counts[PAST_DAYS:], trusted[PAST_DAYS:], holiday) if weeks else None


class _Weeks:
    """The fit to the past weeks, and how far each sign strayed in them."""

    def __init__(
        self, counts: np.ndarray, trusted: np.ndarray, holiday: np.ndarray, judged: np.ndarray
    ) -> None:
        self.judged, counts, trusted = judged, counts[..., judged], trusted[..., judged]
        self.habits = Habits.of(trusted)
        self.fit = self._expect(trusted)
        sound = (np.isnan(counts) == np.isnan(trusted)).all(axis=1)[..., None]
        self.hours = Residuals.of(trusted, self.fit.counts)
        if not sound.all():
            self.hours = Residuals.of(counts, self.fit.counts, self.hours.extra)
        signs = daily_signs(self.hours)
        self.whole_day = signs.usual
        values, self.noise, self.city = _against_city(signs, trusted, self.fit)

        calm = np.where(sound, values, np.nan)
        self.scale, self.centre = noises.daily_scale(calm, self.noise), filled(median(calm))
        self.values, calm = ((each - self.centre) / self.scale for each in (values, calm))
        self.nearby = running_median(self.values, noises.NEARBY_DAYS)
        stray = (calm - self.nearby) ** 2 / self.noise
        self.usual_stray = filled(mean(stray.clip(max=noises.TAME)), 1) + 0.1
        self.walk = np.full(self.scale.shape, _WALK_OF_SHAPE, np.float32)
        self.walk[:, LEVEL] = _WALK
        noise = self.noise * noises.huber(stray)
        noise[holiday] *= noises.HOLIDAY
        steps = _steps(calm, noise, np.broadcast_to(self.walk, calm.shape))
        self.null = null_of_series(steps[:-1] + 0 * calm)

    def _expect(self, trusted: np.ndarray) -> Expectation:
        """A lone counter that is far off vouches for nobody that day, fault or not."""
        levels = daily_levels(trusted, self.habits.plain[np.arange(len(trusted)) % 7])
        far = abs(levels - median(levels, axis=1, least=_MANY)[:, None]) > _FAR_OFF
        far &= far.sum(axis=1, keepdims=True) <= max(_LONE_SHARE * len(self.judged), 1)
        return self.habits.expect(np.where(far[:, None], np.float32("nan"), trusted))

    def judge(self, counts: np.ndarray, trusted: np.ndarray, holiday: np.ndarray) -> Day:
        counts, trusted = counts[..., self.judged], trusted[..., self.judged]
        fit = self._expect(trusted)
        hours = Residuals.of(counts, fit.counts, self.hours.extra)
        new, noise, city = _against_city(daily_signs(hours, self.whole_day), trusted, fit)
        values = np.concatenate([self.values, (new - self.centre) / self.scale])
        reach = noises.NEARBY_DAYS
        latest = running_median(values[PAST_DAYS - 2 * reach :], reach)[reach:]
        tested, nearby, noise, city = (
            np.concatenate(parts)[-_TESTED_DAYS:]
            for parts in (
                [values],
                [self.nearby[:-reach], latest],
                [self.noise, _UNSEEN * noise],
                [self.city, city],
            )
        )
        stray = (tested - nearby) ** 2 / noise
        wild = noises.of_whole_city(stray.clip(max=noises.TAME) / self.usual_stray)
        wild[holiday[-_TESTED_DAYS:]] *= noises.HOLIDAY
        passing, lasting = noises.of_city_moves(city, self.scale)
        noise = (noise * wild + passing) * noises.huber(stray / wild)
        z = _steps(tested, noise, self.walk + lasting)[-ONSET_DAYS - 1 : -1] / np.sqrt(self.null)
        z /= np.sqrt(null_of_days(np.where(z == 0, np.nan, z)))[:, None]
        both = zip(vars(self.fit).values(), vars(fit).values(), strict=True)
        fit = Expectation(*map(np.concatenate, both))
        return Day(self.judged, z, values, fit, np.concatenate([self.hours.weight, hours.weight]))


def _against_city(
    signs: Signs, trusted: np.ndarray, fit: Expectation
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the signs, their noise, and [D] the log of the city's traffic over the usual."""
    values, noise, levels = signs.values, signs.noise, daily_levels(trusted, fit.usual)
    # What the regression leaves of the whole city's move is no one counter's.
    left = median(values[..., LEVEL] + 0 * levels, axis=1, least=_MANY)
    values[..., LEVEL] -= filled(left)[:, None]
    noise[..., LEVEL] *= fit.doubt
    return values, noise, median(levels, axis=1, least=3)


def _steps(values: np.ndarray, noise: np.ndarray, walk: np.ndarray) -> np.ndarray:
    """Return [D + 1, N, K] the z-scores of steps in [D, N, K] `values`."""
    flat = (each.reshape(len(values), -1) for each in (values, noise, walk))
    return Steps.of(*flat).z.reshape(-1, *values.shape[1:])
