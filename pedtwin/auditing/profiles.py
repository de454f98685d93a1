"""How each counter's day is spread over its hours: its usual week, adjusted by the others."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.robust import decayed_sums, filled, mean, median, ratio, running_median, spread
from pedtwin.auditing.regression import (
    from_peers,
    ridge_precision,
    robust_covariance,
    similar_groups,
)

_LEAST_KNOWN = 0.4  # of a day's usual traffic, for its level to be judged
_MOVED = 0.01  # of a day's count; where twice as much lies in other hours, none of it is a crowd
_CLIP = 5.0  # standard deviations, at which a peer's hour is clipped
_MOST_BEND = 8.0  # as a log; a regression on a record of a few days can give anything
_LEAST_HOURS = 12  # of a day, for a counter to predict the hours of others
_MOST_SAMPLED_DAYS = 900  # of a longer record, every third day shows how counters move together
_NEARBY_WEEKS = 3  # over which a week's weight in the local profile falls by e


@dataclass(frozen=True)
class Days:
    """D days of N counters, against each one's usual week over its whole record.

    Attributes:
        week: [7, 24, N] that week, from a Monday.
        logs: [D, N] the log of each day's traffic over the usual; NaN if too little is known.
        sampling: [D, N] the variance that counting by itself gives those.
    """

    week: np.ndarray
    logs: np.ndarray
    sampling: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray) -> "Days":
        """Sum up [D, 24, N] `counts` of whole weeks from a Monday."""
        parts = [_summarise(np.ascontiguousarray(column)) for column in np.moveaxis(counts, 2, 0)]
        return cls(
            *(np.stack(part, axis=-1).astype(np.float32) for part in zip(*parts, strict=True))
        )

    def usual(self, logs: np.ndarray) -> np.ndarray:
        """Return [D, 24, N] the usual week, at the daily levels `logs` [D, N]."""
        return self.week[np.arange(len(logs)) % 7] * np.exp(logs, dtype=np.float32)[:, None]


def _summarise(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of `Days` for one counter's [D, 24] `counts`."""
    present = ~np.isnan(counts)
    weekday = np.arange(len(counts)) % 7
    middle = filled(median(counts.reshape(-1, 7, 24), least=3), np.inf)
    ceiling = 4 * middle + 2 * filled(mean(middle.ravel())) + 10
    clipped = np.minimum(filled(counts), ceiling[weekday])
    level = np.ones((len(counts), 1), np.float32)
    for _ in range(2):
        exposure = (present * level).reshape(-1, 7, 24).sum(axis=0)
        counted = clipped.reshape(-1, 7, 24).sum(axis=0)
        any_day = ratio(counted.sum(axis=0), exposure.sum(axis=0), 0)
        week = ratio(counted, exposure, 0) + (exposure == 0) * any_day + np.float32(1e-3)
        usual = present * week[weekday]
        level = ((clipped.sum(axis=1) + 0.5) / (usual.sum(axis=1) + 0.5))[:, None]
        # A crowd or a dropout of an hour or two must not move its whole day.
        roots, centre = np.sqrt(filled(counts)), np.sqrt(level * usual)
        reach = 1.5 + 0.2 * centre
        clipped = roots.clip(centre - reach, centre + reach) ** 2
    # Counts that are too many in some hours and too few in others were moved, as by a wrong clock.
    excess = filled(counts) - clipped
    moved = np.minimum(excess.clip(min=0).sum(axis=1), -excess.clip(max=0).sum(axis=1))
    share = moved / (filled(counts).sum(axis=1) + 1)
    clipped += excess * (share / _MOVED - 1).clip(0, 1)[:, None]
    known = usual.sum(axis=1) / week.sum(axis=1)[weekday]
    logs = np.log((clipped.sum(axis=1) + 0.5) / (usual.sum(axis=1) + 0.5))
    logs = np.where(known >= _LEAST_KNOWN, logs, np.nan)
    lately = np.exp(filled(running_median(logs, 7)))
    sampling = 1 / (lately * usual.sum(axis=1) + 0.5) + 0.02 * (1 - known) ** 2
    return week, logs, sampling


def daily_levels(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return [D, N] the log of each day's total over the usual one, if half of it is there."""
    both = ~(np.isnan(counts) | np.isnan(usual))
    counted, expected = (np.where(both, hourly, 0).sum(axis=1) for hourly in (counts, usual))
    enough = expected > filled(usual).sum(axis=1) / 2
    return np.where(enough, np.log((counted + 5) / (expected.clip(min=0) + 5)), np.nan)


def bent_by_peers(
    counts: np.ndarray, days: Days, logs: np.ndarray, suspect: np.ndarray | None = None
) -> np.ndarray:
    """Return [D, 24, N] each counter's usual day at the level `logs`, bent by the others' hours.

    Args:
        counts: [D, 24, N].
        logs, suspect: [D, N]. A suspect day bends no other counter's.
    """
    offset = 0.5 + 0.15 * days.week.mean(axis=(0, 1)) * np.exp(filled(days.logs, logs))[:, None]
    usual = days.usual(filled(days.logs, logs))
    bends = np.log((counts + offset) / (usual + offset), dtype=np.float32)
    trusted = ~np.isnan(days.logs) & ((~np.isnan(counts)).sum(axis=1) >= _LEAST_HOURS)

    step = 3 if len(counts) > _MOST_SAMPLED_DAYS else 1
    sample = np.where(trusted[::step, None], bends[::step], np.nan).reshape(-1, counts.shape[2])
    covariance = robust_covariance(sample)
    limit = _CLIP * filled(spread(sample), 1)
    if suspect is not None:
        # If most counters are suspect on a day, it is the city that changed, so they stay in.
        are_few = 2 * (trusted & suspect).sum(axis=1) < trusted.sum(axis=1)
        trusted &= ~(suspect & are_few[:, None])
    for group in similar_groups(covariance):
        precision = ridge_precision(covariance[np.ix_(group, group)])
        peer_bends = bends[..., group]
        shared = filled(median(peer_bends, axis=2, least=3))[..., None]
        peer_bends = peer_bends.clip(shared - limit[group], shared + limit[group])
        bends[..., group] = from_peers(peer_bends, trusted[:, group], precision)[0]

    total = usual.sum(axis=1)
    bends.clip(-_MOST_BEND, _MOST_BEND, out=bends)
    usual = np.maximum((usual + offset) * np.exp(bends) - offset, usual / 10, dtype=np.float32)
    usual *= (total * np.exp(logs - filled(days.logs, logs)) / usual.sum(axis=1))[:, None]
    return usual


def fitted_to_nearby_weeks(
    counts: np.ndarray, expected: np.ndarray, sound: np.ndarray
) -> np.ndarray:
    """Bring [D, 24, N] `expected` to what was counted on the `sound` [D, N] days nearby.

    A street's daily profile changes over the years. So working days and weekends each get a factor
    for every hour.
    """
    known = sound[:, None] & ~np.isnan(counts)
    clipped = np.minimum(counts, 3 * expected + 5 * np.sqrt(expected) + 5)
    sums = []
    for values in clipped, expected, known:
        weeks = np.where(known, values, np.float32(0)).reshape(-1, 7, *counts.shape[1:])
        sums.append(np.stack([weeks[:, :5].sum(axis=1), weeks[:, 5:].sum(axis=1)], axis=1))
    counted, modelled, hours = (decayed_sums(part.astype(float), _NEARBY_WEEKS) for part in sums)
    overall = (sums[0].sum(axis=(0, 1, 2)) + 1) / (sums[1].sum(axis=(0, 1, 2)) + 1)
    # Deep within a long fault the nearest sound weeks weigh little, but they are all there is.
    busyness = 1 + 0.005 * expected.mean(axis=(0, 1))
    prior = hours.mean(axis=(1, 2), keepdims=True) * busyness + 1e-200
    factors = ((counted + prior * overall) / (modelled + prior)).astype(np.float32)
    bent = expected * factors[:, [0, 0, 0, 0, 0, 1, 1]].reshape(counts.shape)
    # The timeline decides the level, so each day keeps its total, apart from one overall factor.
    bent *= (overall * ratio(expected.sum(axis=1), bent.sum(axis=1), 1))[:, None]
    return bent
