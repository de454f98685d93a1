"""Daily tests for a recent change of each counter, which use no later counts.

They need no training. Each Monday they are fitted afresh to the eight weeks before it. The
hardened model runs them as each day closes.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pedtwin._core.robust import filled, masked_like, mean, median, running_median
from pedtwin.auditing.features import (
    DIPS,
    FIRST_BAND,
    LEVEL,
    DailyFeatures,
    Residuals,
    daily_features,
)
from pedtwin.auditing.profiles import daily_levels
from pedtwin.findings import noise as noise_model
from pedtwin.findings.expectation import Expectation, WeeklyProfile
from pedtwin.findings.noise import HOLIDAY_FACTOR, MAX_SQUARED_ERROR, NEARBY_DAYS, step_scores

PAST_DAYS = 56
"""The days to which the tests are fitted."""
ONSET_DAYS = 14
"""How far back the start of a change is looked for."""
INITIAL_THRESHOLD = 4.3
"""The strength that makes a finding, until `next_thresholds` has adapted it to the counter."""

_TESTED_DAYS = 28
_LEAST_HOURS = 24 * 19  # of readings in the past weeks, which a counter has by its fifth
_OUT_OF_SAMPLE = 1.4  # multiplies the variance on days that the fit has not seen
# The variance that a day adds to a feature's random walk, in units of its daily noise.
_LEVEL_WALK = 0.05
_SHAPE_WALK = 0.01
_BAND_COST = 12.0  # subtracted from a band's squared z-score, because many bands are tested
# The days that a change must have lasted. Anything shorter is weather or a crowd.
_LEAST_FALL_DAYS = 2
_LEAST_RISE_DAYS = 3
_LEAST_SHAPE_DAYS = 3
_LEAST_COUNTERS = 6  # for their median to stand for the city
_CACHED_FITS = 16

_THRESHOLD_STEP = 0.08  # the relative rise of a threshold with each finding
# A quiet counter must not get findings just to fill its budget, and a gross fault must always show.
_THRESHOLD_RANGE = 3.3, 8.0
_YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Day:
    """The results of one day's tests, for the M counters that have enough history.

    Attributes:
        judged: [M] their columns.
        z: [ONSET_DAYS, M, K] the z-score of a step in each feature, on each of the last days.
    """

    judged: np.ndarray
    z: np.ndarray

    @cached_property
    def gain(self) -> np.ndarray:
        """[ONSET_DAYS, M, K] the squared strength of each step, or 0 if it cannot be a fault."""
        age = np.arange(ONSET_DAYS, 0, -1)[:, None]
        gain = self.z**2
        gain[..., FIRST_BAND:] -= _BAND_COST
        gain[..., DIPS] *= self.z[..., DIPS] > 0  # having fewer dips is no fault
        least_days = np.where(self.z[..., LEVEL] > 0, _LEAST_RISE_DAYS, _LEAST_FALL_DAYS)
        gain[..., LEVEL] *= age >= least_days
        gain[1 - _LEAST_SHAPE_DAYS :, :, LEVEL + 1 :] = 0
        return gain.clip(min=0)

    def strengths(self, counters: int) -> np.ndarray:
        """Return [N] the strength of each counter's likeliest change, on the scale of a z-score."""
        strength = np.zeros(counters, np.float32)
        strength[self.judged] = np.sqrt(self.gain.max(axis=(0, 2)))
        return strength


def judge_last_day(counts: np.ndarray, holiday: np.ndarray) -> Day | None:
    """Test the last day, or return None if no counter has enough history.

    Args:
        counts: [D, 24, N] local days, NaN where missing: `PAST_DAYS` from a Monday, and then the
            one to seven days of this week.
        holiday: [D] true on public holidays.
    """
    counts = counts.astype(np.float32, copy=False)
    fit = _fit_to(counts[:PAST_DAYS].tobytes(), holiday[:PAST_DAYS].tobytes())
    return fit.test(counts[PAST_DAYS:], holiday) if fit else None


@lru_cache(maxsize=_CACHED_FITS)
def _fit_to(past_counts: bytes, past_holiday: bytes) -> "_WeeklyFit | None":
    """One fit serves every day of a week. The arrays come as bytes, which a cache can hash."""
    counts = np.frombuffer(past_counts, np.float32).reshape(PAST_DAYS, 24, -1)
    judged = np.flatnonzero((~np.isnan(counts)).sum(axis=(0, 1)) >= _LEAST_HOURS)
    return _WeeklyFit(counts, np.frombuffer(past_holiday, bool), judged) if len(judged) else None


def next_thresholds(
    thresholds: np.ndarray, opened: np.ndarray, judged: np.ndarray, load: float
) -> np.ndarray:
    """Return [N] `thresholds` a day later. They are steady at `load` findings a counter and year.

    Each counter has its own threshold, so that a noisy one cannot use up the others' findings.

    Args:
        opened: [N] the counters that got a finding that day.
        judged: [N] those that could have.
    """
    excess = opened - judged * load / _YEAR_DAYS
    return (thresholds * np.exp(_THRESHOLD_STEP * excess)).clip(*_THRESHOLD_RANGE)


class _WeeklyFit:
    """The fit to the past weeks, with the noise that each feature had in them."""

    def __init__(self, counts: np.ndarray, holiday: np.ndarray, judged: np.ndarray) -> None:
        self.judged = judged
        counts = counts[..., judged]
        self.profile = WeeklyProfile.of(counts)
        expected = self.profile.expect(counts)
        residuals = Residuals.of(counts, expected.counts)
        self.hourly_scatter = residuals.extra
        features = daily_features(residuals)
        self.whole_day = features.usual
        values, self.noise, self.city = _against_city(features, counts, expected)

        self.scale = noise_model.daily_scale(values, self.noise)
        self.centre = filled(median(values))
        self.values = (values - self.centre) / self.scale
        self.nearby = running_median(self.values, NEARBY_DAYS)
        squared_errors = (self.values - self.nearby) ** 2 / self.noise
        self.usual_error = filled(mean(squared_errors.clip(max=MAX_SQUARED_ERROR)), 1) + 0.1
        self.walk = np.full(self.scale.shape, _SHAPE_WALK, np.float32)
        self.walk[:, LEVEL] = _LEVEL_WALK
        noise = self.noise * noise_model.huber_factors(squared_errors)
        noise[holiday] *= HOLIDAY_FACTOR
        z = step_scores(self.values, noise, np.broadcast_to(self.walk, self.values.shape))
        self.null_variance = noise_model.null_variance_of_series(masked_like(z, self.values))

    def test(self, counts: np.ndarray, holiday: np.ndarray) -> Day:
        """Test this week's [1 to 7, 24, N] `counts`. `holiday` [D] includes the past weeks."""
        counts = counts[..., self.judged]
        expected = self.profile.expect(counts)
        residuals = Residuals.of(counts, expected.counts, self.hourly_scatter)
        features = daily_features(residuals, self.whole_day)
        new_values, new_noise, new_city = _against_city(features, counts, expected)

        values = np.concatenate([self.values, (new_values - self.centre) / self.scale])
        # The new days change the running medians of the last few days before them.
        latest = running_median(values[PAST_DAYS - 2 * NEARBY_DAYS :], NEARBY_DAYS)[NEARBY_DAYS:]
        tested = slice(-_TESTED_DAYS, None)
        values = values[tested]
        nearby = np.concatenate([self.nearby[:-NEARBY_DAYS], latest])[tested]
        noise = np.concatenate([self.noise, _OUT_OF_SAMPLE * new_noise])[tested]
        city = np.concatenate([self.city, new_city])[tested]

        squared_errors = (values - nearby) ** 2 / noise
        relative_errors = squared_errors.clip(max=MAX_SQUARED_ERROR) / self.usual_error
        inflation = noise_model.citywide_inflation(relative_errors)
        inflation[holiday[tested]] *= HOLIDAY_FACTOR
        passing, lasting = noise_model.variance_of_city_moves(city, self.scale)
        noise = noise * inflation + passing
        noise = noise * noise_model.huber_factors(squared_errors / inflation)
        z = step_scores(values, noise, self.walk + lasting)[-ONSET_DAYS:]
        z = z / np.sqrt(self.null_variance)
        z /= np.sqrt(noise_model.null_variance_of_days(np.where(z == 0, np.nan, z)))[:, None]
        return Day(self.judged, z)


def _against_city(
    features: DailyFeatures, counts: np.ndarray, expected: Expectation
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the features, their noise, and [D] the log of the city's traffic over the usual."""
    values, noise = features.values, features.noise
    levels = daily_levels(counts, expected.usual)
    # The regression leaves a part of a move of the whole city, which is no counter's fault.
    shared = median(masked_like(values[..., LEVEL], levels), axis=1, least=_LEAST_COUNTERS)
    values[..., LEVEL] -= filled(shared)[:, None]
    noise[..., LEVEL] *= expected.relative_variance
    return values, noise, median(levels, axis=1, least=3)
