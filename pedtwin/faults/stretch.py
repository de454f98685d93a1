"""A stretch of one counter's hours with their expected counts, to which faults are fitted."""

from functools import cached_property

import numpy as np

from pedtwin._core.robust import filled, median, ratio, sum_ratio, z_score
from pedtwin.faults.base import Fault, Readings

OFFSET = 2.0
"""Added to hourly counts before their logs are taken."""

# How far even a busy hour's share of the day moves between one month and another.
_PROFILE_DRIFT = 0.035
_LASTING_SCATTER = 0.12  # the share of an hour's variance that averaging over days never removes
_INDEPENDENT_DAYS = 30  # more days than these say no more about the form of a fault
_DIP_SPREADS = 3.0  # standard deviations by which a dip lies below its day
_DIP_DEPTH = np.log(0.75)  # and the least depth of a dip, as a log
_EXPLAINED_DIP = 0.8  # a model explains a dip if it is below this share of its day there
DIP_COST = 2.0
"""The nats that each hour costs which lies far below its day."""


class Stretch:
    """The L rows from `start` up to `stop` of one counter.

    Args:
        reported: With NaN in the hours that are missing or known to be false.
        expected: What each counter would have read if sound.
        scatter: [24] the variance of an hour's log count about its day, beyond Poisson's.
        day_noise: The variance of a day's log total.
        level_noise: The variance of the expected level, on the same scale.

    Attributes:
        counts, usual: [L] reported and expected, each with NaN where either is unknown.
        hour, day: [L] the local hour, and the day counted from the first.
    """

    def __init__(
        self,
        reported: Readings,
        expected: Readings,
        counter: int,
        rows: slice,
        scatter: np.ndarray,
        day_noise: float,
        level_noise: float,
    ) -> None:
        self.reported, self.expected, self.counter = reported, expected, counter
        self.start, self.stop = rows.start, rows.stop
        self.scatter, self.day_noise, self.level_noise = scatter, day_noise, level_noise
        counts, usual = (
            source.counts[rows, counter].astype(float) for source in (reported, expected)
        )
        self.known = ~(np.isnan(counts) | np.isnan(usual))
        self.counts, self.usual = (
            np.where(self.known, source, np.nan) for source in (counts, usual)
        )
        days = reported.days
        self.hour = days.hour[rows]
        self.day = days.day[rows] - days.day[self.start]

    def between(self, start: int, stop: int) -> "Stretch":
        """Return other rows of the same counter."""
        noise = self.scatter, self.day_noise, self.level_noise
        return Stretch(self.reported, self.expected, self.counter, slice(start, stop), *noise)

    @property
    def place(self) -> tuple[int, int, int]:
        """The first three fields of a fault of just these rows."""
        return self.counter, self.start, self.stop

    @cached_property
    def days(self) -> float:
        """How many days' worth of readings it has."""
        return float(self.known.sum() / 24)

    @property
    def lasts(self) -> bool:
        return self.stop == len(self.reported.counts)

    @cached_property
    def size(self) -> float:
        """Reported over expected."""
        return sum_ratio(self.counts, self.usual)

    def by_hour(self, values: np.ndarray) -> np.ndarray:
        """Return [24] the sums of [L] `values` over the known hours."""
        return np.bincount(self.hour, np.where(self.known & (values > 0), values, 0), 24)

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Return [days] the same for each day."""
        return np.bincount(self.day, np.where(self.known & (values > 0), values, 0))

    def variance(self, model: np.ndarray) -> np.ndarray:
        """Return [L] the variance of each log count, if `model` [L] are the means."""
        return self.scatter[self.hour] + (model + 0.5) / (model + OFFSET) ** 2 + 1e-3

    @cached_property
    def typical(self) -> np.ndarray:
        """[L] the counts, with outliers clipped to what is usual for their hour of the day."""
        level = self._levelled
        logs = np.log((self.counts + OFFSET) / (level + OFFSET))
        centre = filled(median(self._table(logs)))[self.hour]
        reach = 2.5 * np.sqrt(self.variance(level * np.exp(centre)))
        clipped = logs.clip(centre - reach, centre + reach)
        return ((level + OFFSET) * np.exp(clipped) - OFFSET).clip(min=0)

    def average_day(self, model: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return [24] the log of reported over `model` in each hour of the day, and its weight."""
        counted, variance = self._hourly
        modelled = self.by_hour(model)
        modelled *= counted.sum() / max(modelled.sum(), 1e-6)
        return np.log((counted + 1) / (modelled + 1)), 1 / (variance + 2 / (counted + modelled + 1))

    @cached_property
    def dips(self) -> np.ndarray:
        """[L] marks the hours that lie far below the rest of their day."""
        logs = filled(np.log((self.counts + OFFSET) / (self._levelled + OFFSET)))
        spreads = np.sqrt(filled(self.variance(self._levelled)))
        # A dip must also lie below an hour beside it, which the hours of a quiet evening do not.
        beside = np.maximum(np.roll(logs, 1), np.roll(logs, -1))
        limit = np.minimum(-_DIP_SPREADS * spreads, _DIP_DEPTH)
        return (logs < limit) & (logs - beside < 0.7 * limit)

    def shape_misfit(self, model: np.ndarray) -> float:
        """Return the nats by which the average day departs from that of `model` [L]."""
        residuals, weight = self.average_day(model)
        return float(weight @ (residuals - weight @ residuals / max(weight.sum(), 1e-9)) ** 2 / 2)

    def course_misfit(self, model: np.ndarray) -> float:
        """Return the nats by which the course of the daily totals departs from `model`'s."""
        seen = self._daily[1] > 0
        counted, usual, modelled = (part[seen] for part in (*self._daily, self.by_day(model)))
        residuals = np.log((counted + 1) / (modelled + 1))
        # Differences are weighed against the expected totals, or tiny counts would dominate.
        visible = np.minimum((counted + modelled) / (2 * usual), 1)
        variance = self.day_noise / (usual / usual.max()).clip(0.1, 0.6) + 2 / (
            counted + modelled + 1
        )
        nats = 2.5 * np.log1p(
            visible * (residuals - np.sort(residuals)[len(residuals) // 2]) ** 2 / variance / 4
        )
        return float(nats.sum() * self.evidence_weight)

    def misfit(self, fault: Fault | None) -> float:
        """Return the nats that `fault` leaves unexplained, with those that its parameters cost."""
        model = self.usual if fault is None else fault.apply(self.expected)
        counted, usual, modelled = (part.sum() for part in (*self._daily, self.by_day(model)))
        level = np.log((counted + 1) / (modelled + 1))
        level_misfit = level**2 / (self.level_noise + self.day_noise / max(self.days, 1)) / 2
        lowered = model[self.dips] < _EXPLAINED_DIP * self.usual[self.dips] * modelled / usual
        dip_misfit = DIP_COST * (~lowered).sum() * self.evidence_weight
        form_misfit = self.shape_misfit(model) + self.course_misfit(model) + dip_misfit
        return float(level_misfit + form_misfit + (0 if fault is None else fault.cost(self)))

    def most_strength(self, fault: Fault) -> float:
        """Return the z-score that `fault` would have if counts were as regular as Poisson's."""
        model, usual = fault.apply(self.expected) + 0.05, self.usual + 0.05
        nats = np.nansum(self.counts * np.log(model / usual) - (model - usual))
        return z_score(max(nats - fault.cost(self), 0))

    @property
    def evidence_weight(self) -> float:
        """The weight of evidence that is summed over hours. It falls in a long stretch."""
        return min(_INDEPENDENT_DAYS / max(self.days, 1), 1)

    @cached_property
    def _levelled(self) -> np.ndarray:
        """[L] the expected counts, brought to the level that most of each day's traffic had."""
        ratios, usual = self._table(ratio(self.counts, self.usual)), self._table(self.usual)
        busy = usual >= median(usual, axis=1)[:, None]
        level = filled(median(np.where(busy, ratios, np.nan), axis=1), 1)
        counted, expected = self._daily
        few = expected < 24 * 5  # medians of such small counts are mostly 0
        return self.usual * np.where(few, ratio(counted, expected, 1), level)[self.day]

    @cached_property
    def _daily(self) -> tuple[np.ndarray, np.ndarray]:
        """[days] the totals of `counts` and of `usual`."""
        return self.by_day(self.counts), self.by_day(self.usual)

    @cached_property
    def _hourly(self) -> tuple[np.ndarray, np.ndarray]:
        """[24] the sums of `typical`, and the variance that the street adds to their logs."""
        days = self.by_hour(np.ones(len(self.hour)))
        variance = _PROFILE_DRIFT**2 + self.scatter * (_LASTING_SCATTER + 1 / days.clip(min=1))
        return self.by_hour(self.typical), np.where(days > 0, variance, np.inf)

    def _table(self, values: np.ndarray) -> np.ndarray:
        table = np.full((self.day[-1] + 1, 24), np.nan)
        table[self.day, self.hour] = values
        return table
