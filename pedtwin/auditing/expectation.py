"""What each counter should have read, from its usual week and the other counters' same hour."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import filled, mean, median, ratio, running_median, spread

_HOP_WEEKS = 12  # each fit takes twice as many, and fades into the next
_GROUP = 80  # the most counters in one regression, which keeps the cost linear
_LEAST_HOURS = 12  # of a day, for a counter to vouch for others
_OFFSET = 0.1  # of a counter's mean, added before logs so that empty hours weigh little
_RIDGE = 0.1
_HOURLY_SHARE = 0.3  # days are few, so their covariance borrows from that of the hours
_CLIP = 4.0


@dataclass(frozen=True)
class Expectation:
    """No counter's reading enters the `counts` of its own hour, but through its usual week.

    Attributes:
        counts: [D, 24, N], NaN where a counter has no reading within months.
        usual: [D, 24, N] the usual week alone.
        doubt: [D, N] the variance of a day's log total, over what it is with every peer present.
    """

    counts: np.ndarray
    usual: np.ndarray
    doubt: np.ndarray


def expect(trusted: np.ndarray) -> Expectation:
    """Fit to [D, 24, N] counts of whole weeks, with NaN for whatever is missing or suspect."""
    days, _, counters = trusted.shape
    hop = 7 * _HOP_WEEKS
    counts, usual = np.zeros_like(trusted), np.zeros_like(trusted)
    doubt, total = np.zeros((2, days, counters), np.float32)
    fits = max(round(days / hop) - 1, 1)
    edges = 7 * np.linspace(0, days // 7, fits + 2).round().astype(int)
    for index in range(fits):
        start, middle, stop = edges[index : index + 3]
        ends = [float(index == 0), 1, float(index == fits - 1)]
        fade = np.interp(np.arange(start, stop), [start - 1, middle, stop], ends)
        seen = (~np.isnan(trusted[start:stop])).mean(axis=(0, 1))
        alive = np.flatnonzero(seen > 0)
        if not len(alive):
            continue
        window = trusted[start:stop][..., alive]
        part = Habits.of(window).expect(window)
        weight = (fade[:, None] * seen[alive]).astype(np.float32)
        counts[start:stop, :, alive] += weight[:, None] * part.counts
        usual[start:stop, :, alive] += weight[:, None] * part.usual
        doubt[start:stop, alive] += weight * part.doubt
        total[start:stop, alive] += weight
    share = ratio(np.ones_like(total), total)
    return Expectation(counts * share[:, None], usual * share[:, None], doubt * share)


def daily_levels(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D, N] the log of each day's total over the usual one, if half of it is there."""
    top, bottom = filled(counts + 0 * usual).sum(axis=1), filled(usual + 0 * counts).sum(axis=1)
    enough = bottom > filled(usual).sum(axis=1) / 2
    return np.where(enough, np.log((top + 5) / (bottom.clip(min=0) + 5)), np.nan)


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
        of_hours = _covariance((hourly * busy).reshape(-1, hourly.shape[2]))
        of_days = _covariance(daily - running_median(daily - city, 14)) + _HOURLY_SHARE * of_hours
        for group in _groups(of_hours):
            pairs = np.ix_(group, group)
            habits.groups.append((group, _precision(of_days[pairs]), _precision(of_hours[pairs])))
        return habits

    def expect(self, counts: np.ndarray) -> Expectation:
        """Predict [D, 24, N] `counts`, which start on a Monday, each from the other counters."""
        offset, logs, common = _logs(counts, self.quiet, _on_days(self.plain, counts))
        profile = _on_days(self.profile, counts)
        daily, hourly, _ = self._deviations(logs, common, profile)
        predicted, doubt = profile.copy(), np.ones(daily.shape, np.float32)
        for group, of_days, of_hours in self.groups:
            there = ~np.isnan(daily[:, group])
            level, doubt[:, group] = _from_peers(daily[:, None, group], there, of_days)
            predicted[..., group] += level + _from_peers(hourly[..., group], there, of_hours)[0]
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


def _covariance(values: np.ndarray) -> np.ndarray:
    """Return [N, N] the second moments of [T, N], with rows shrunk where many counters are wild."""
    seen = ~np.isnan(values)
    scale = np.maximum(filled(spread(values), 1), 1e-3)
    scaled = values / scale
    wild = np.maximum(filled(spread(scaled, axis=1)) / 2, 1)[:, None]
    scaled = filled(scaled / wild).clip(-_CLIP, _CLIP)
    together = seen.T.astype(np.float32) @ seen.astype(np.float32)
    moments = (scaled.T @ scaled) / (together + 0.02 * len(values))
    np.fill_diagonal(moments, np.maximum((scaled**2).sum(0) / together.diagonal().clip(1), 0.1))
    return (moments * scale * scale[:, None]).astype(float)


def _groups(covariance: np.ndarray) -> list[np.ndarray]:
    """Halve the counters along their main contrast, until the groups are small enough."""
    scale = np.sqrt(covariance.diagonal())
    likeness = covariance / scale / scale[:, None]
    groups, done = [np.arange(len(scale))], []
    while groups:
        group = groups.pop()
        if len(group) <= _GROUP:
            done.append(group)
            continue
        traits = likeness[np.ix_(group, group[:: len(group) // _GROUP])]
        traits = traits - traits.mean(axis=0)
        traits -= traits.mean(axis=1, keepdims=True)
        contrast = np.linalg.svd(traits, full_matrices=False)[0][:, 0]
        groups += np.array_split(group[np.argsort(contrast)], 2)
    return done


def _precision(covariance: np.ndarray) -> np.ndarray:
    scale = np.sqrt(covariance.diagonal())
    # Moments of different days for each pair need not make a covariance.
    roots, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.linalg.inv((axes * (roots.clip(min=0) + _RIDGE)) @ axes.T * scale * scale[:, None])


def _from_peers(
    values: np.ndarray, present: np.ndarray, full: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each counter of [D, H, N] on the others that are `present` [D, N] that day.

    `full` is the precision of all. Returns the predictions, and [D, N] their variance over that
    with all present.
    """
    predicted, variance = np.zeros_like(values), np.ones(present.shape)
    alike: dict[bytes, list[int]] = {}
    for day, pattern in enumerate(present):
        alike.setdefault(pattern.tobytes(), []).append(day)
    values = filled(values) * present[:, None]
    for days in alike.values():
        absent = np.flatnonzero(~present[days[0]])
        unknown = np.linalg.inv(full[np.ix_(absent, absent)])
        through = unknown @ full[absent]
        precision = full - full[:, absent] @ through
        own = precision.diagonal().copy()
        own[absent] = 1 / unknown.diagonal()
        weights = np.eye(len(own)) - precision / own
        weights[:, absent] = -through.T
        predicted[days] = values[days] @ weights.astype(np.float32)
        variance[days] = full.diagonal() / own
    return predicted, variance
