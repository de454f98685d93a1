"""The counts that a method is given, and its result, in one form so that all are scored alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing.analysis import analyse
from pedtwin.auditing.repair import FLAGS, repair
from pedtwin.auditing.table import parameters_of
from pedtwin.figures.history import History

NEAR_DAYS = 4
"""An end of a finding that is no further from the true one is right."""

NEAR = pd.Timedelta(days=NEAR_DAYS)

_NOT_FLAGGED = [FLAGS.index(flag) for flag in ("ok", "absent", "gap")]
_SHIFT_DAYS = 26 * 7


class Counts:
    """A grid of T hours and N counters, which span D local days.

    Attributes:
        dates: [D] the days, without a zone.
        day: [T] the day of each hour.
        end: The hour after the last.
        spread: [T, N] the hours that hold a share of a daily total, if any do.
    """

    def __init__(self, grid: pd.DataFrame, timezone: str, spread: np.ndarray | None = None) -> None:
        self.grid, self.timezone, self.spread = grid, timezone, spread
        self.times = pd.DatetimeIndex(grid.index)
        self.local = clock.wall_clock(self.times, timezone)
        self.day, dates = pd.factorize(self.local.normalize())
        self.dates = pd.DatetimeIndex(dates)
        self.first_hours = np.searchsorted(self.day, range(len(dates)))
        self._seconds = clock.seconds(self.times).astype(float)
        self.end = self.times[-1] + clock.HOUR

    def daily(self, hourly: np.ndarray) -> np.ndarray:
        """Return [D, ...] the sums of [T, ...], in which NaN counts for nothing."""
        return np.add.reduceat(np.nan_to_num(hourly), self.first_hours, dtype=float)

    def by_day(self) -> "Counts":
        """Return the daily totals alone. A day that lacks more than an hour has none."""
        hours, read = np.bincount(self.day)[:, None], self.daily(self.grid.notna().to_numpy())
        totals = np.where(read >= hours - 1, self.daily(self.grid.to_numpy()).round(), np.nan)
        grid = pd.DataFrame((totals / hours)[self.day], self.times, self.grid.columns)
        return Counts(grid, self.timezone, grid.notna().to_numpy())

    def with_values(self, values: np.ndarray | pd.DataFrame) -> "Counts":
        """Return other [T, N] counts of the same hours and counters."""
        grid = pd.DataFrame(values, self.grid.index, self.grid.columns)
        return Counts(grid, self.timezone, self.spread)

    def column(self, sensor: Any) -> int:
        return list(self.grid.columns).index(sensor)

    def rows(self, start: pd.Timestamp, end: pd.Timestamp) -> slice:
        """Return the hours from `start` up to `end`."""
        return slice(*self._seconds.searchsorted([start.timestamp(), end.timestamp()]).tolist())

    def days(self, start: pd.Timestamp, end: pd.Timestamp) -> np.ndarray:
        """Return the days that have any of those hours."""
        return np.unique(self.day[self.rows(start, end)])


@dataclass(frozen=True)
class Result:
    """What one method makes of one record.

    Attributes:
        findings: At least `sensor`, `kind`, `start`, `end`, `size` and `is_break`. One that still
            lasts ends with the record.
        flagged: [D, N] how many readings of each day are put in doubt, gaps aside.
        repaired: Gives [D, N] the daily totals, once the findings with that index are confirmed.
    """

    findings: pd.DataFrame
    flagged: np.ndarray
    repaired: Callable[[pd.Index], np.ndarray]

    def overlapping(self, sensor: Any, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
        """Return the counter's findings that overlap a stretch, breaks aside."""
        faults = self.findings[(self.findings["sensor"] == sensor) & ~self.findings["is_break"]]
        return faults[(faults["start"] < end) & (faults["end"] > start)]

    def shifted(self) -> "Result":
        """Return a control that says the same things of the days half a year later."""
        shift = pd.Timedelta(days=_SHIFT_DAYS)
        times = {key: self.findings[key] + shift for key in ("start", "end")}
        flagged = np.roll(self.flagged, _SHIFT_DAYS, axis=0)
        return replace(self, findings=self.findings.assign(**times), flagged=flagged)


def audit_result(counts: Counts, **options: Any) -> Result:
    """Return the audit's result. `options` are those of `analyse`."""
    return result_of(counts, analyse(counts.grid, counts.timezone, **options).findings)


def history_of(counts: Counts, load: float) -> History:
    """Return what an audit with no verdicts publishes from."""
    found = analyse(counts.grid, counts.timezone, load=load, daily=counts.spread)
    done = repair(counts.grid, counts.timezone, found.findings, daily=counts.spread)
    return History(done, found.findings, found.expected.to_numpy())


def result_of(counts: Counts, findings: pd.DataFrame) -> Result:
    """Return the result that the audit's `findings` give, with the audit's flags and repairs."""
    unconfirmed = repair(counts.grid, counts.timezone, findings)
    flagged = ~np.isin(unconfirmed.flags, _NOT_FLAGGED) & counts.grid.notna().to_numpy()
    totals = counts.daily(unconfirmed.counts)

    def repaired(confirmed: pd.Index) -> np.ndarray:
        if confirmed.empty:
            return totals
        done = repair(counts.grid, counts.timezone, findings, confirmed=findings.loc[confirmed])
        return counts.daily(done.counts)

    return Result(with_ends(findings, counts.end), counts.daily(flagged), repaired)


def with_ends(findings: pd.DataFrame, end: pd.Timestamp) -> pd.DataFrame:
    """Return the audit's `findings` with `is_break`, and with `end` for those that still last."""
    is_break = [parameters_of(cell).get("is_break", False) for cell in findings["parameters"]]
    return findings.assign(end=findings["end"].fillna(end), is_break=np.array(is_break, bool))
