"""What each counter should have read, from its usual week and the other counters' same hour."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, mean, median, ratio, running_median
from pedtwin.auditing.profiles import daily_levels
from pedtwin.auditing.regression import (
    from_peers,
    ridge_precision,
    robust_covariance,
    similar_groups,
)

_LEAST_HOURS = 12  # of a day, for a counter to help predict the others
_OFFSET = 0.1  # of a counter's mean, added before logs so that empty hours weigh little
_HOURLY_SHARE = 0.3  # days are few, so their covariance borrows from that of the hours
_OUTLYING_DAY = np.log(1.8)  # the distance of a counter's log total from the median counter's
_OUTLYING_SHARE = 0.1  # of the counters; if more are that far off, it is the city that changed
_LEAST_COUNTERS = 6  # among fewer, none can be called an outlier


@dataclass(frozen=True)
class Expectation:
    """Expected counts. A counter's reading in an hour is not used to predict that hour.

    Attributes:
        counts: [D, 24, N] the usual week, adjusted by what the other counters read.
        usual: [D, 24, N] the usual week alone.
        relative_variance: [D, N] the variance of a day's log total, over its variance when every
            peer is present.
    """

    counts: np.ndarray
    usual: np.ndarray
    relative_variance: np.ndarray


@dataclass(frozen=True)
class WeeklyProfile:
    """Each counter's usual week, and how the counters' departures from it are correlated.

    Attributes:
        quiet: [N] pedestrians that are added before logs.
        plain: [7, 24, N] the usual counts, from a Monday.
        profile: [7, 24, N] the usual logs, without the city's ups and downs.
        groups: The counters of each regression, with their precision of days and of hours.
    """

    quiet: np.ndarray
    plain: np.ndarray
    profile: np.ndarray
    groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, counts: np.ndarray) -> "WeeklyProfile":
        """Fit to [D, 24, N] whole weeks, in which every counter has some reading."""
        quiet = 1 + _OFFSET * mean(counts.reshape(-1, counts.shape[2]))
        plain = (np.exp(_usual_week(np.log(counts + quiet))) - quiet).clip(min=0)
        _, logs, common = _logs(counts, quiet, _on_days(plain, counts))
        fitted = cls(quiet, plain, _usual_week(logs - common), [])
        daily, hourly, busy = fitted._deviations(logs, common, _on_days(fitted.profile, counts))
        # A counter's slow drifts and steps say nothing of the others, so they are taken out.
        city = filled(median(daily, axis=1, least=3))[:, None]
        hourly_covariance = robust_covariance((hourly * busy).reshape(-1, hourly.shape[2]))
        daily_covariance = (
            robust_covariance(daily - running_median(daily - city, 14))
            + _HOURLY_SHARE * hourly_covariance
        )
        for group in similar_groups(hourly_covariance):
            pairs = np.ix_(group, group)
            fitted.groups.append(
                (
                    group,
                    ridge_precision(daily_covariance[pairs]),
                    ridge_precision(hourly_covariance[pairs]),
                )
            )
        return fitted

    def expect(self, counts: np.ndarray) -> Expectation:
        """Predict [D, 24, N] `counts`, which start on a Monday, each from the other counters."""
        counts = self._without_outliers(counts)
        offset, logs, common = _logs(counts, self.quiet, _on_days(self.plain, counts))
        profile = _on_days(self.profile, counts)
        daily, hourly, _ = self._deviations(logs, common, profile)
        predicted, variance = profile.copy(), np.ones(daily.shape, np.float32)
        for group, daily_precision, hourly_precision in self.groups:
            present = ~np.isnan(daily[:, group])
            level, variance[:, group] = from_peers(daily[:, None, group], present, daily_precision)
            predicted[..., group] += (
                level + from_peers(hourly[..., group], present, hourly_precision)[0]
            )
        usual = (np.exp(profile) - self.quiet).clip(min=0)
        return Expectation((np.exp(predicted) - offset).clip(min=0), usual, variance)

    def _without_outliers(self, counts: np.ndarray) -> np.ndarray:
        """Blank the days on which a few counters are far off, lest they mislead the others."""
        levels = daily_levels(counts, _on_days(self.plain, counts))
        city = median(levels, axis=1, least=_LEAST_COUNTERS)[:, None]
        is_far = abs(levels - city) > _OUTLYING_DAY
        is_far &= is_far.sum(axis=1, keepdims=True) <= max(_OUTLYING_SHARE * counts.shape[2], 1)
        return np.where(is_far[:, None], np.float32("nan"), counts)

    def _deviations(
        self, logs: np.ndarray, common: np.ndarray, profile: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the deviations of days [D, N] and hours [D, 24, N], and each hour's weight."""
        deviation = logs - profile
        present = (~np.isnan(deviation)).sum(axis=1) >= _LEAST_HOURS
        busy = 1 - self.quiet / np.exp(profile).clip(min=self.quiet) + 1e-3
        beyond_city = deviation - common
        daily = ratio(
            filled(busy * beyond_city).sum(axis=1), (busy * ~np.isnan(beyond_city)).sum(axis=1)
        )
        deviation = filled(deviation, common + filled(daily)[:, None])
        daily = np.where(present, (busy * deviation).sum(axis=1) / busy.sum(axis=1), np.nan)
        return daily, deviation - daily[:, None], busy


def _on_days(week: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Repeat a [7, 24, N] `week` to the length of `days`."""
    return week[np.arange(len(days)) % 7]


def _logs(
    counts: np.ndarray, quiet: np.ndarray, plain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the offset, the logs of the offset counts, and [D, 24, 1] the city's share of them."""
    # The offset follows the city's day, or a lockdown would seem to change each counter's shape.
    day = filled(median(daily_levels(counts, plain), axis=1, least=3))
    offset = quiet * np.exp(day)[:, None, None]
    logs = np.log(counts + offset)
    # The city's ups and downs go first, or a counter that saw only the summer would seem busy.
    return offset, logs, filled(median(logs - np.log(plain + quiet), axis=2, least=3))[..., None]


def _usual_week(logs: np.ndarray) -> np.ndarray:
    """Return [7, 24, N] the middle of each hour of the week, or else of each hour of the day."""
    weeks = logs.reshape(-1, 7, *logs.shape[1:])
    centre = median(weeks, least=3)
    if np.isnan(centre).any():
        by_hour = median(logs)
        centre = filled(centre, filled(by_hour, median(by_hour)))
    # A clipped mean is steadier than the median, above all of small whole numbers.
    residuals = weeks - centre
    limit = 2 * filled(mean(abs(residuals)))
    return centre + filled(mean(residuals.clip(-limit, limit)))
