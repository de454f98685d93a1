"""Annual averages from counts of a day or a week, through the permanent counters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import ratio
from pedtwin.auditing.periods import Periods
from pedtwin.auditing.table import is_break
from pedtwin.figures.carrying import LEAST_HOURS, Record, conformal_reach
from pedtwin.figures.doubt import Doubt
from pedtwin.figures.history import COVERAGE, History

_YEAR_DAYS = 365
_NEARLY_ALL = 0.95  # of a year's days, which a permanent counter has once repaired
_SOUND_SHARE = 0.9  # of a short count's hours, in which such a counter must be sound
_MOST_DOUBT, _MOST_LOST = 0.1, 0.25  # of a steady counter's year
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

    def working(self, lesson: np.ndarray) -> np.ndarray:
        """Return the counters that were sound, and counted somebody, in the rows of `lesson`."""
        is_sound = self.sound[lesson].mean(axis=0) >= _SOUND_SHARE
        return np.flatnonzero(is_sound & (np.nansum(self.counts[lesson], axis=0) > 0))

    def peers(self, working: np.ndarray) -> np.ndarray:
        """Return the steady ones of those counters, or all if too few are."""
        steady = working[self.steady[working]]
        return steady if len(steady) >= _LEAST_PEERS else working

    def average(self, lesson: np.ndarray, own: np.ndarray, peers: np.ndarray) -> float:
        """Return the daily average of a site that counted `own` in the rows of `lesson`."""
        counts = np.full((len(self.day), 1 + len(peers)), np.nan, np.float32)
        counts[lesson, 0], counts[:, 1:] = own, self.counts[:, peers]
        return 24 * float(Record(counts, self.slot).carried(0, lesson, self._counted).mean())

    def reach(self, lesson: np.ndarray) -> float:
        """Return the log error that an average from `lesson` stays within, with `COVERAGE`.

        Each permanent counter plays the short count in turn, in those hours and in the weeks near.
        The unsteady ones do too, since nobody knows whether the short count's street was steady.
        """
        errors, truth = [], 24 * np.nanmean(self.counts, axis=0)
        for weeks in _SHIFTS:
            rows = lesson + weeks * WEEK_HOURS
            if rows[0] < 0 or rows[-1] >= len(self.day):
                continue
            working = self.working(rows)
            for counter in np.random.default_rng(0).permutation(working)[:_TRIALS]:
                if len(working) >= _LEAST_PEERS:
                    peers = self.peers(working[working != counter])
                    found = self.average(rows, self.counts[rows, counter], peers)
                    errors += [np.log(found / truth[counter])] if found > 0 else []
            if len(errors) >= _TRIALS:
                break
        return conformal_reach(np.array(errors))

    def by_day(self) -> "Year":
        """Return it with each day's hours made equal."""
        return replace(self, counts=_even(self.counts, self.day))

    def of(self, counters: np.ndarray) -> "Year":
        """Return it with only those counters."""
        counts, sound, daily = (each[:, counters] for each in (self.counts, self.sound, self.daily))
        return Year(counts, sound, daily, self.steady[counters], self.day, self.slot)

    @cached_property
    def _counted(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.counts).all(axis=1))


class Permanent:
    """The counters of a history, as the reference for short counts."""

    def __init__(self, history: History) -> None:
        self.history, self.periods = history, history.repair.periods
        self._doubt = abs(Doubt.of(history).faults).max(axis=0)

    def days_of(self, year: int) -> slice:
        """Return the days of `year`. If the record lacks some, those of the nearest 365 it has."""
        whole = np.flatnonzero(self.history.whole.any(axis=1))
        own = whole[self.periods.dates.year[whole] == year]
        if not len(own):
            return slice(0, 0)
        first = max(min(own[0], whole[-1] + 1 - _YEAR_DAYS), whole[0])
        return slice(first, min(max(own[-1] + 1, first + _YEAR_DAYS), whole[-1] + 1))

    def year(self, days: slice) -> Year:
        """Return those days of the counters that have nearly all of them, once repaired."""
        history, periods = self.history, self.periods
        total = history.counts[days].sum(axis=0)
        steady = self._doubt[days].sum(axis=0) <= _MOST_DOUBT * total
        steady &= history.lost[days].sum(axis=0) <= _MOST_LOST * total
        for finding in history.findings:
            if is_break(fault := finding.fault) and finding.verdict in ("", "change"):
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
        rows, own_days = [], Periods(short.index, timezone)
        for year in own_days.local.year.unique():
            days = self.days_of(year)
            reference = self.year(days) if days.stop else None
            times = self.periods.times[self.periods.row(days.start) : self.periods.row(days.stop)]
            for site, (sensor, counts) in enumerate(short.items()):
                read = counts.notna().to_numpy() & (own_days.local.year == year)
                if not read.any():
                    continue
                # A silent day among busy ones is the device's, as it is set up or taken down.
                totals = own_days.daily(counts.to_numpy())[own_days.day]
                silent = read & (totals == 0) & (np.median(totals[read]) >= 24)
                lesson = times.get_indexer(short.index[read & ~silent])
                own = counts[read & ~silent].to_numpy()[lesson >= 0]
                is_daily = daily is not None and bool(daily[read, site].any())
                *figures, why = _expanded(reference, lesson[lesson >= 0], own, is_daily)
                notes = [why] if np.isnan(figures[1]) else [why, self._remark_on(days, year)]
                notes.append("Its days with no count at all were left out." * bool(silent.any()))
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
    year: Year | None, lesson: np.ndarray, own: np.ndarray, is_daily: bool
) -> tuple[float, float, float, float, int, str]:
    """Return the days used, the average and its interval, the counters used, and what is amiss."""

    def nothing(why: str) -> tuple[float, float, float, float, int, str]:
        return len(lesson) / 24, np.nan, np.nan, np.nan, 0, why

    if year is None or not len(lesson):
        return nothing("The record lacks its days; add their counts to the audit first.")
    hourly = np.flatnonzero(~year.daily[lesson].any(axis=0))
    if not is_daily and len(hourly) > min(_LEAST_PEERS, year.counts.shape[1] - 1):
        year = year.of(hourly)
    else:
        day = year.day[lesson]
        whole = (np.bincount(day) >= np.bincount(year.day)[: day[-1] + 1] - 1)[day]
        if not whole.any():
            return nothing("The permanent counters give daily totals, so it needs a whole day.")
        year, lesson, own = year.by_day(), lesson[whole], _even(own[whole, None], day[whole])[:, 0]
    if len(lesson) < LEAST_HOURS:
        return nothing(f"It needs {LEAST_HOURS} hours at least.")
    peers = year.peers(year.working(lesson))
    if not len(peers) or np.isnan(average := year.average(lesson, own, peers)):
        return nothing("No permanent counter has that whole year, and was sound in its days.")
    # A quiet site has more noise of its own than the permanent counters show.
    noise = ndtri(0.5 + COVERAGE / 2) / np.sqrt(own.sum()) if own.any() else np.nan
    reach = np.exp(np.hypot(year.reach(lesson), noise))
    why = "An interval needs three permanent counters, and a count." * bool(np.isnan(reach))
    return len(lesson) / 24, average, average / reach, average * reach, len(peers), why


def _even(counts: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return [T, N] the mean hour of each row's `day`."""
    days = pd.DataFrame(counts).groupby(day)
    return ratio(days.transform("sum").to_numpy(), days.transform("count").to_numpy())
