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

_LEAST_HOURS = 12  # of a day, for a counter to vouch for others
_OFFSET = 0.1  # of a counter's mean, added before logs so that empty hours weigh little
_HOURLY_SHARE = 0.3  # days are few, so their covariance borrows from that of the hours


@dataclass(frozen=True)
class Expectation:
    """No counter's reading enters the `counts` of its own hour, but through its usual week.

    Attributes:
        counts: [D, 24, N]..
        usual: [D, 24, N] the usual week alone.
        doubt: [D, N] the variance of a day's log total, over what it is with every peer present.
    """

    counts: np.ndarray
    usual: np.ndarray
    doubt: np.ndarray


@dataclass(frozen=True)
class Habits:
    """Each counter's usual week, and how the counters stray from theirs together.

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
    def of(cls, counts: np.ndarray) -> "Habits":
        """Fit to [D, 24, N] whole weeks, in which every counter has some reading."""
        quiet = 1 + _OFFSET * mean(counts.reshape(-1, counts.shape[2]))
        plain = (np.exp(_usual_week(np.log(counts + quiet))) - quiet).clip(min=0)
        _, logs, common = _logs(counts, quiet, _on_days(plain, counts))
        habits = cls(quiet, plain, _usual_week(logs - common), [])
        daily, hourly, busy = habits._deviations(logs, common, _on_days(habits.profile, counts))
        # Slow drifts and steps are each counter's own affair, and must not shape the regression.
        city = filled(median(daily, axis=1, least=3))[:, None]
        of_hours = robust_covariance((hourly * busy).reshape(-1, hourly.shape[2]))
        of_days = (
            robust_covariance(daily - running_median(daily - city, 14)) + _HOURLY_SHARE * of_hours
        )
        for group in similar_groups(of_hours):
            pairs = np.ix_(group, group)
            habits.groups.append(
                (group, ridge_precision(of_days[pairs]), ridge_precision(of_hours[pairs]))
            )
        return habits

    def expect(self, counts: np.ndarray) -> Expectation:
        """Predict [D, 24, N] `counts`, which start on a Monday, each from the other counters."""
        offset, logs, common = _logs(counts, self.quiet, _on_days(self.plain, counts))
        profile = _on_days(self.profile, counts)
        daily, hourly, _ = self._deviations(logs, common, profile)
        predicted, doubt = profile.copy(), np.ones(daily.shape, np.float32)
        for group, of_days, of_hours in self.groups:
            there = ~np.isnan(daily[:, group])
            level, doubt[:, group] = from_peers(daily[:, None, group], there, of_days)
            predicted[..., group] += level + from_peers(hourly[..., group], there, of_hours)[0]
        usual = (np.exp(profile) - self.quiet).clip(min=0)
        return Expectation((np.exp(predicted) - offset).clip(min=0), usual, doubt)

    def _deviations(
        self, logs: np.ndarray, common: np.ndarray, profile: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return how far days [D, N] and hours [D, 24, N] stray, and the weight of each hour."""
        deviation = logs - profile
        present = (~np.isnan(deviation)).sum(axis=1) >= _LEAST_HOURS
        busy = 1 - self.quiet / np.exp(profile).clip(min=self.quiet) + 1e-3
        own = deviation - common
        daily = ratio(filled(busy * own).sum(axis=1), (busy * ~np.isnan(own)).sum(axis=1))
        deviation = filled(deviation, common + filled(daily)[:, None])
        daily = np.where(present, (busy * deviation).sum(axis=1) / busy.sum(axis=1), np.nan)
        return daily, deviation - daily[:, None], busy


def _on_days(week: np.ndarray, days: np.ndarray) -> np.ndarray:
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
        of_day = median(logs)
        centre = filled(centre, filled(of_day, median(of_day)))
    # A clipped mean is steadier than the median, above all of small whole numbers.
    off = weeks - centre
    limit = 2 * filled(mean(abs(off)))
    return centre + filled(mean(off.clip(-limit, limit)))
