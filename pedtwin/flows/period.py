"""The counted streets' hours in one period, with estimates for the hours that were not counted."""

from functools import cached_property

import numpy as np
import pandas as pd

from pedtwin.auditing.assurance import Calendar
from pedtwin.errors import DataError
from pedtwin.figures.carrying import Record, completed, conformal_reach
from pedtwin.flows.counted import Counted

_WHOLE = 0.95  # of the period: a counter with more readings gets no interval
_TRIALS = 29


class Period:
    """The hours from `start` up to `end`.

    Attributes:
        hours: [T, counters] pedestrians, with no gap. Counters that cannot be carried are left out.
        read: The share of those hours that each of them read.
    """

    def __init__(self, counted: Counted, start: pd.Timestamp, end: pd.Timestamp) -> None:
        grid = counted.grid
        times = pd.DatetimeIndex(counted.grid.index)
        self.counted = counted
        self.rows = np.flatnonzero((times >= start) & (times < end))
        self.record = Record(grid.to_numpy(), Calendar.of(times, *counted.calendar).slot)
        counts = self.record.counts[self.rows].astype(float)
        if np.isnan(counts).all():
            first, last = (f"{time:%Y-%m-%d}" for time in times[[0, -1]])
            raise DataError(f"No counter reads in that period; choose one from {first} to {last}")
        read = (~np.isnan(counts)).mean(axis=0)
        for counter in np.flatnonzero(read < 1).tolist():
            gaps = np.isnan(counts[:, counter])
            counts[gaps, counter] = self._carried(counter, counter)[gaps]
        kept = ~np.isnan(counts).all(axis=0) & ~self._replaced()
        self.times = times[self.rows]
        self.hours = pd.DataFrame(completed(counts[:, kept]), self.times, grid.columns[kept])
        self.read = pd.Series(read, grid.columns)[kept]

    @cached_property
    def by_street(self) -> pd.DataFrame:
        """[T, streets]. Counters on one street add up, since each sees one pavement."""
        return self.hours.T.groupby(self.counted.streets).sum().T

    def intervals(self, counters: pd.Index | None = None) -> pd.DataFrame:
        """Return `low` and `high` of each street's mean flow, and the share that was `counted`.

        They come from carrying the counters that did read, from the same hours.
        With `counters`, the others' are left at no width.
        """
        column = {name: index for index, name in enumerate(self.counted.grid)}
        truth = self.hours.mean()
        whole = self.read.index[self.read >= _WHOLE]
        reach = pd.Series(0.0, self.read.index)
        partial = self.read.index[self.read < _WHOLE]
        for name in partial if counters is None else partial.intersection(counters):
            errors = []
            for other in np.random.default_rng(0).permutation(whole):
                carried = self._carried(column[other], column[name]).mean()
                if not np.isnan(carried):
                    errors.append(np.log1p(carried) - np.log1p(truth[other]))
                if len(errors) == _TRIALS:
                    break
            reach[name] = conformal_reach(np.array(errors))
        guessed = truth * (1 - self.read)
        table = pd.DataFrame(
            {
                "low": truth + guessed * np.expm1(-reach),
                "high": truth + guessed * np.expm1(reach),
                "counted": self.read,
            }
        )
        streets = table.groupby(self.counted.streets)
        ends = streets[["low", "high"]].sum(skipna=False)
        return ends.assign(counted=streets["counted"].mean())

    def _carried(self, counter: int, like: int) -> np.ndarray:
        """Carry `counter` from the hours in which `like` has readings."""
        return self.record.carried(counter, self.record.training_rows(like, self.rows), self.rows)

    def _replaced(self) -> np.ndarray:
        """Mark [N] the counters that never read beside a better one on their street."""
        read = ~np.isnan(self.record.counts)
        streets = self.counted.streets.to_numpy()
        away = abs(np.arange(len(read)) - self.rows.mean())
        replaced = np.zeros(len(streets), bool)
        for street in np.flatnonzero(np.bincount(streets) > 1):
            on_street = np.flatnonzero(streets == street)
            best = on_street[(read[:, on_street] / (1 + away[:, None])).sum(axis=0).argmax()]
            replaced[on_street] = ~(read[:, on_street] & read[:, [best]]).any(axis=0)
        return replaced
