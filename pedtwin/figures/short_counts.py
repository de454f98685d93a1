"""Annual averages from counts of a day or a week, through the permanent counters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import ratio
from pedtwin.auditing.table import is_break
from pedtwin.data.days import Periods
from pedtwin.figures.carrying import LEAST_HOURS, Record, conformal_reach
from pedtwin.figures.history import COVERAGE, History, Uncertainty

_YEAR_DAYS = 365
_NEARLY_ALL = 0.95  # of a year's days, which a permanent counter has once repaired
_SOUND_SHARE = 0.9  # of a short count's hours, in which such a counter must be sound
# The shares of a steady counter's year that may be uncertain, and that may be estimated.
_MOST_UNCERTAIN = 0.1
_MOST_LOST = 0.25
_LEAST_PEERS = 3
_TRIALS = 59
_SHIFTS = sorted(range(-12, 13), key=abs)  # weeks; the nearest give the trials of an interval
_COLUMNS = {
    "sensor": "str",
    "year": "int",
    **dict.fromkeys(("days", "average", "low", "high"), "float"),
    "counters": "int",
    "note": "str",
}


@dataclass(frozen=True)
class Year:
    """The T hours of a year at P permanent counters.

    Attributes:
        counts: [T, P] as repaired.
        sound, daily: [T, P] the hours of sound days, and of those that have only a total.
        steady: [P] the counters with no new level in that year, and little in doubt or lost.
        day, slot: [T] the day, and the hour of the week.
    """

    counts: np.ndarray
    sound: np.ndarray
    daily: np.ndarray
    steady: np.ndarray
    day: np.ndarray
    slot: np.ndarray

    def working(self, short_rows: np.ndarray) -> np.ndarray:
        """Return the counters that were sound, and counted somebody, in `short_rows`."""
        is_sound = self.sound[short_rows].mean(axis=0) >= _SOUND_SHARE
        return np.flatnonzero(is_sound & (np.nansum(self.counts[short_rows], axis=0) > 0))

    def peers(self, working: np.ndarray) -> np.ndarray:
        """Return the steady ones of those counters, or all if too few are."""
        steady = working[self.steady[working]]
        return steady if len(steady) >= _LEAST_PEERS else working

    def average(self, short_rows: np.ndarray, counted: np.ndarray, peers: np.ndarray) -> float:
        """Return the daily average of a site that counted `counted` in the rows of `short_rows`."""
        counts = np.full((len(self.day), 1 + len(peers)), np.nan, np.float32)
        counts[short_rows, 0] = counted
        counts[:, 1:] = self.counts[:, peers]
        return 24 * float(Record(counts, self.slot).carried(0, short_rows, self._counted).mean())

    def reach(self, short_rows: np.ndarray) -> float:
        """Return the log error that an average from `short_rows` stays within, with `COVERAGE`.

        Each permanent counter is treated as a short count, in those hours and in the weeks nearby.
        The unsteady ones do too, since nobody knows whether the short count's street was steady.
        """
        errors = []
        truth = 24 * np.nanmean(self.counts, axis=0)
        for weeks in _SHIFTS:
            rows = short_rows + weeks * WEEK_HOURS
            if rows[0] < 0 or rows[-1] >= len(self.day):
                continue
            working = self.working(rows)
            for counter in np.random.default_rng(0).permutation(working)[:_TRIALS]:
                if len(working) >= _LEAST_PEERS:
                    peers = self.peers(working[working != counter])
                    found = self.average(rows, self.counts[rows, counter], peers)
                    if found > 0:
                        errors.append(np.log(found / truth[counter]))
            if len(errors) >= _TRIALS:
                break
        return conformal_reach(np.array(errors))

    def by_day(self) -> "Year":
        """Return it with each day's hours made equal."""
        return replace(self, counts=_even(self.counts, self.day))

    def of(self, counters: np.ndarray) -> "Year":
        """Return it with only those counters."""
        counts, sound, daily = (
            array[:, counters] for array in (self.counts, self.sound, self.daily)
        )
        return Year(counts, sound, daily, self.steady[counters], self.day, self.slot)

    @cached_property
    def _counted(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.counts).all(axis=1))


class Permanent:
    """The counters of a history, as the reference for short counts."""

    def __init__(self, history: History) -> None:
        self.history, self.periods = history, history.repair.periods
        self._uncertainty = abs(Uncertainty.of(history).faults).max(axis=0)

    def days_of(self, year: int) -> slice:
        """Return the days of `year`. If the record lacks some, those of the nearest 365 it has."""
        whole = np.flatnonzero(self.history.whole.any(axis=1))
        in_year = whole[self.periods.dates.year[whole] == year]
        if not len(in_year):
            return slice(0, 0)
        first = max(min(in_year[0], whole[-1] + 1 - _YEAR_DAYS), whole[0])
        return slice(first, min(max(in_year[-1] + 1, first + _YEAR_DAYS), whole[-1] + 1))

    def year(self, days: slice) -> Year:
        """Return those days of the counters that have nearly all of them, once repaired."""
        history, periods = self.history, self.periods
        total = history.counts[days].sum(axis=0)
        steady = self._uncertainty[days].sum(axis=0) <= _MOST_UNCERTAIN * total
        steady &= history.lost[days].sum(axis=0) <= _MOST_LOST * total
        for finding in history.findings:
            fault = finding.fault
            if is_break(fault) and finding.verdict in ("", "change"):
                steady[fault.counter] &= not days.start < periods.day[fault.start] < days.stop

        rows = slice(periods.row(days.start), periods.row(days.stop))
        day, counts, daily = periods.day[rows], history.repair.counts[rows], history.repair.daily
        daily = np.zeros(counts.shape, bool) if daily is None else daily[rows]
        slot = 24 * (day % 7) + periods.hour[rows]
        everyone = Year(counts, history.sound[day], daily, steady, day - day[0], slot)
        has_all = (history.whole[days].mean(axis=0) >= _NEARLY_ALL) & (total > 0)
        return everyone.of(np.flatnonzero(has_all))

    def expand(self, short: pd.DataFrame, daily: np.ndarray | None, timezone: str) -> pd.DataFrame:
        """Return a row for each site and year of `short`, as `docs/figures.md` describes it.

        Args:
            short: Counts by consecutive UTC hour and site; NaN where there is none.
            daily: Like it, the hours that were spread from a daily total.
        """
        rows = []
        short_days = Periods(short.index, timezone)
        for year in short_days.local.year.unique():
            days = self.days_of(year)
            reference = self.year(days) if days.stop else None
            times = self.periods.times[self.periods.row(days.start) : self.periods.row(days.stop)]
            for site, (sensor, counts) in enumerate(short.items()):
                read = counts.notna().to_numpy() & (short_days.local.year == year)
                if not read.any():
                    continue
                # A day of zeros among busy ones is when the device was set up or taken down.
                totals = short_days.daily(counts.to_numpy())[short_days.day]
                silent = read & (totals == 0) & (np.median(totals[read]) >= 24)
                short_rows = times.get_indexer(short.index[read & ~silent])
                counted = counts[read & ~silent].to_numpy()[short_rows >= 0]
                is_daily = daily is not None and bool(daily[read, site].any())
                *figures, why = _expanded(reference, short_rows[short_rows >= 0], counted, is_daily)
                notes = [why] if np.isnan(figures[1]) else [why, self._remark_on(days, year)]
                if silent.any():
                    notes.append("Its days with no count at all were left out.")
                rows.append((sensor, year, *figures, " ".join(filter(None, notes))))
        table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
        order = np.argsort(short.columns.get_indexer(pd.Index(table["sensor"])), kind="stable")
        return table.iloc[order].round(2).reset_index(drop=True)

    def _remark_on(self, days: slice, year: int) -> str:
        dates = self.periods.dates[days]
        if len(dates) >= _YEAR_DAYS and (dates.year == year).all():
            return ""
        span = f"{len(dates)} days from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        return f"The record lacks a part of {year}, so the average is of the {span}."


def _expanded(
    year: Year | None, short_rows: np.ndarray, counted: np.ndarray, is_daily: bool
) -> tuple[float, float, float, float, int, str]:
    """Return the days used, the average and its interval, the counters used, and what is amiss."""

    def nothing(why: str) -> tuple[float, float, float, float, int, str]:
        return len(short_rows) / 24, np.nan, np.nan, np.nan, 0, why

    if year is None or not len(short_rows):
        return nothing("The record lacks its days; add their counts to the audit first.")
    hourly = np.flatnonzero(~year.daily[short_rows].any(axis=0))
    if not is_daily and len(hourly) > min(_LEAST_PEERS, year.counts.shape[1] - 1):
        year = year.of(hourly)
    else:
        day = year.day[short_rows]
        whole = (np.bincount(day) >= np.bincount(year.day)[: day[-1] + 1] - 1)[day]
        if not whole.any():
            return nothing("The permanent counters give daily totals, so it needs a whole day.")
        year = year.by_day()
        short_rows, counted = short_rows[whole], _even(counted[whole, None], day[whole])[:, 0]
    if len(short_rows) < LEAST_HOURS:
        return nothing(f"It needs {LEAST_HOURS} hours at least.")
    peers = year.peers(year.working(short_rows))
    average = year.average(short_rows, counted, peers) if len(peers) else np.nan
    if np.isnan(average):
        return nothing("No permanent counter has that whole year, and was sound in its days.")
    # A quiet site has more noise of its own than the permanent counters show.
    noise = ndtri(0.5 + COVERAGE / 2) / np.sqrt(counted.sum()) if counted.any() else np.nan
    reach = np.exp(np.hypot(year.reach(short_rows), noise))
    why = "An interval needs three permanent counters, and a count." if np.isnan(reach) else ""
    return len(short_rows) / 24, average, average / reach, average * reach, len(peers), why


def _even(counts: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return [T, N] the mean hour of each row's `day`."""
    days = pd.DataFrame(counts).groupby(day)
    return ratio(days.transform("sum").to_numpy(), days.transform("count").to_numpy())
