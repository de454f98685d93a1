"""The faults that daily totals show by themselves: repeated totals, copied days and spikes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pedtwin._core.robust import filled, runs, z_score
from pedtwin.auditing.bad_values import spikes
from pedtwin.auditing.scatter import shifted
from pedtwin.data.days import LocalDays, group_sums
from pedtwin.faults import Copy, Fault, Spike, Stuck

_DAY_NOISE = 0.03  # of a total; the steadiest streets differ by so much from one day to the next
_STUCK_SURPRISE = 16.0  # nats
_COPY_SURPRISE = 24.0  # nats; more, since a copy has hundreds of days to come from
_LONGEST_LAG = 371  # days


class DailyTotals:
    """The totals of the days that [T, N] `daily` marks in `counts`."""

    def __init__(self, counts: np.ndarray, daily: np.ndarray, days: LocalDays) -> None:
        self.days = days
        self._is_read = daily & ~np.isnan(counts)
        self.totals = self._summed(counts).round()
        variance = 2 * (self.totals + (_DAY_NOISE * self.totals) ** 2)
        # The nats of meeting another day's total exactly. Zeros are an outage, or a closed day.
        self._surprise = filled(0.5 * np.log(np.maximum(2 * np.pi * variance, 1)))

    def stuck(self) -> list[Stuck]:
        """Return the runs of days that all have the same total."""
        return [
            Stuck(
                *self._rows(counter, first - 1, stop),
                strength,
                reading=float(self.totals[first, counter]),
                by_day=True,
            )
            for counter, first, stop, strength in self._repeats(
                shifted(self.totals, 1), _STUCK_SURPRISE
            )
        ]

    def matches(self) -> list[Copy]:
        """Return the days that equal earlier ones of their counter, or another counter's."""
        found: list[Copy] = []
        changing = np.where(self.totals == shifted(self.totals, 1), 0, 1)
        for lag in range(2, min(_LONGEST_LAG + 1, len(self.totals))):
            for counter, first, stop, strength in self._repeats(
                shifted(self.totals, lag), _COPY_SURPRISE, changing
            ):
                place = self._rows(counter, first, stop)
                lag_rows = min(place[1] - self.days.row(first - lag), place[1])
                found.append(Copy(*place, strength, other=counter, lag=lag_rows))
        for other in range(self.totals.shape[1] - 1):
            later = np.arange(self.totals.shape[1]) > other
            found += [
                Copy(*self._rows(*place), strength, other=other)
                for *place, strength in self._repeats(
                    self.totals[:, [other]], _COPY_SURPRISE, changing * later
                )
            ]
        return found

    def spikes(self, dead: np.ndarray, expected: np.ndarray) -> list[Spike]:
        """Return the days that no crowd explains. The arguments are [T, N]."""
        found = spikes(self.totals, self._summed(dead) > 0, self._summed(expected))
        return [
            replace(
                spike, start=self.days.row(spike.start), stop=self.days.row(spike.stop), by_day=True
            )
            for spike in found
        ]

    def _summed(self, values: np.ndarray) -> np.ndarray:
        sums, hours = (
            group_sums(hourly, self.days.day, len(self.days.dates))
            for hourly in (np.where(self._is_read, values, 0), self._is_read)
        )
        return np.where(hours > 0, sums, np.nan)

    def _repeats(
        self, source: np.ndarray, least: float, weight: np.ndarray | float = 1
    ) -> Iterator[tuple[int, int, int, float]]:
        """Yield the counter, the first and the stop day, and the strength of runs of `source`."""
        equal = (self.totals == source) & (self.totals > 0)
        for counter in np.flatnonzero((equal[1:] & equal[:-1]).any(axis=0)).tolist():
            nats = np.r_[0, (self._surprise * weight)[:, counter].cumsum()]
            spans = runs(equal[:, counter])
            for first, stop in spans[nats[spans[:, 1]] - nats[spans[:, 0]] >= least].tolist():
                yield counter, first, stop, z_score(nats[stop] - nats[first])

    def _rows(self, counter: int, first: int, stop: int) -> tuple[int, int, int]:
        return counter, self.days.row(first), self.days.row(stop)


def in_whole_days(faults: list[Fault], daily: np.ndarray, days: LocalDays) -> list[Fault]:
    """Move each end that lies within a `daily` total to the nearest midnight."""

    def moved(row: int, counter: int) -> int:
        if row >= len(daily) or not daily[row, counter]:
            return row
        return days.row(days.day[row] + (days.hour[row] >= 12))

    whole = [
        replace(f, start=moved(f.start, f.counter), stop=moved(f.stop, f.counter)) for f in faults
    ]
    return [fault for fault in whole if fault.length > 0]
