"""Like-for-like growth over the year before: of the network, of groups, and of each counter."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pedtwin._core.text import many
from pedtwin.auditing.corrections import CONFIRMED
from pedtwin.auditing.table import is_break
from pedtwin.faults import wording
from pedtwin.figures.comparison import Comparison
from pedtwin.figures.history import Finding, History
from pedtwin.figures.spans import Spans, is_year

ALL = "all"
"""The group of every counter."""

YEAR_BEFORE = 364
"""Days, so that each is compared with the same weekday."""

_GROUP_COLUMNS = {
    **dict.fromkeys(("group", "period"), "str"),
    **dict.fromkeys(("growth", "low", "high"), "float"),
    "counters": "int",
    "traffic": "float",
    "days": "int",
    "until": "str",
}


class LikeForLike:
    """The comparisons of every year and month of a history with the year before."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.spans = Spans(history.repair.periods)
        dates = history.repair.periods.dates
        self._earlier = (np.arange(len(dates)) - YEAR_BEFORE).clip(min=0)
        # The last day of a year lies 52 weeks after its own first.
        self._is_paired = (np.arange(len(dates)) >= YEAR_BEFORE) & (
            dates.day_of_year <= YEAR_BEFORE
        )

    def of_groups(self, groups: Mapping[str, Collection[str]]) -> pd.DataFrame:
        """Return `group_growth.csv`: a row for each group of ids, and period that it has."""
        rows = []
        dates = self.history.repair.periods.dates
        is_recorded = self.history.whole.sum(axis=1) > 0
        for group, sensors in groups.items():
            members = self.history.repair.sensors.isin(sensors)
            for label, days, compared in zip(
                self.spans.labels, self.spans.days, self._comparisons, strict=True
            ):
                if counters := (compared.used & members).sum():
                    growth = compared.of(members)
                    until = dates[days][is_recorded[days]][-1]
                    figures = growth.typical, growth.low, growth.high, counters, growth.traffic
                    rows.append(
                        (group, label, *figures, compared.covered.sum(), f"{until:%Y-%m-%d}")
                    )
        return pd.DataFrame(rows, columns=list(_GROUP_COLUMNS)).astype(_GROUP_COLUMNS).round(4)

    def of_counters(self) -> pd.DataFrame:
        """Return `counter_growth.csv`: a row for each counter with days in either of two years."""
        history, spans, compared = self.history, self.spans, self._comparisons
        logs, reach = np.array([(c.logs, c.reaches()) for c in compared]).swapaxes(0, 1)
        everyone = np.ones(logs.shape[1], bool)
        now, before = (spans.sums(whole) > 0 for whole in self._both(history.whole))
        listed = (now | before) & now.any(axis=1, keepdims=True) & before.any(axis=1, keepdims=True)
        columns = {
            "growth": np.expm1(logs),
            "low": np.expm1(logs - reach),
            "high": np.expm1(logs + reach),
            "days": np.array([comparison.days for comparison in compared]),
            "weight": np.array([comparison.of(everyone).weights for comparison in compared]),
            "left_out": self._reasons(listed & np.isnan(logs), now, before),
        }
        table = spans.table(history.repair.sensors, columns).astype({"left_out": "str"})
        return table[listed.T.ravel()].round(4).reset_index(drop=True)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        counts = self._both(self.history.counts)
        scale, calibrated = self._both(self._scales()), self._both(self.history.calibrated)
        alike = np.where(calibrated.any(axis=0), calibrated.all(axis=0), scale[0] == scale[1])
        matched = self._both(self.history.sound).all(axis=0) & alike
        return [Comparison(counts[:, days], matched[days]) for days in self.spans.days]

    @cached_property
    def _breaks(self) -> list[Finding]:
        """The new levels that no comparison crosses: those with no verdict, and new devices."""
        return [
            finding
            for finding in self.history.findings
            if is_break(finding.fault)
            and (not finding.verdict or (finding.verdict != "fault" and finding.cause))
        ]

    def _both(self, daily: np.ndarray) -> np.ndarray:
        """Return [2, D, N] each day's value and that of a year before; zero if there is none."""
        return np.stack([daily, daily[self._earlier]]) * self._is_paired[:, None]

    def _scales(self) -> np.ndarray:
        """Return [D, N] numbers that are equal on the days which a counter counted alike."""
        history, day = self.history, self.history.repair.periods.day
        scale = np.zeros(history.counts.shape, int)
        for fault in (finding.fault for finding in self._breaks):
            scale[day[fault.start] :, fault.counter] += 1
        # A frozen year keeps the level that a later verdict has corrected in the other years.
        for number, finding in enumerate(history.findings, 1):
            fault = finding.fault
            if finding.verdict == "fault" and is_break(fault):
                flags = history.repair.flags[fault.rows, fault.counter]
                left = np.setdiff1d(day[fault.rows], day[fault.rows][flags == CONFIRMED])
                scale[left, fault.counter] = -number
        return scale

    def _reasons(self, left_out: np.ndarray, now: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return [P, N] why each of the counters that are `left_out` is, as a sentence."""
        periods = self.history.repair.periods
        reasons = np.full(left_out.shape, "", object)
        sound = self.spans.sums(np.logical_and(*self._both(self.history.sound)))
        suspect = self.spans.sums(self._both(self.history.suspect).sum(axis=0) > 0)
        breaks: dict[int, list[Finding]] = {}
        for finding in self._breaks:
            breaks.setdefault(finding.fault.counter, []).append(finding)
        for at in zip(*np.nonzero(left_out), strict=True):
            span, counter = at
            days = self.spans.days[span]
            matched = self._comparisons[span].days[counter]
            between = [
                finding
                for finding in breaks.get(int(counter), [])
                if days.start - YEAR_BEFORE < periods.day[finding.fault.start] < days.stop
            ]
            if not (now[at] and before[at]):
                reasons[at] = (
                    f"It has no counts {'a year before' if now[at] else 'in this period'}."
                )
            elif between and sound[at] > matched:
                cause, first = between[0].cause, between[0].fault.start
                what = f"It was {cause}" if cause else "Its level changed"
                reasons[at] = f"{what} on {wording.date(first, periods)}."
            else:
                reasons[at] = f"It has {many(matched, 'day')} that can be compared"
                if suspect[at]:
                    reasons[at] += f", and {suspect[at]:.0f} that await a verdict"
                reasons[at] += "."
        return reasons


def by_year(of_groups: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """Return `growth.csv`: the years of `totals`, with the network's growth and its index."""
    years = totals["period"].str[:4].astype(int)
    rows = of_groups[(of_groups["group"] == ALL) & is_year(of_groups)]
    table = rows.set_index(rows["period"].astype(int)).drop(columns=["group", "period"])
    span = range(years.min(), years.max() + 1) if len(years) else range(0)
    table = table.reindex(pd.Index(span, dtype=int, name="year"))
    table = table.fillna({"counters": 0, "days": 0, "until": ""})
    # The index is 100 in the year before the first comparison. A year with none ends it.
    base = table["growth"].first_valid_index()
    links = 1 + table["growth"].loc[base:]
    index = 100 * links.cumprod(skipna=False).reindex(table.index)
    if len(table):
        index[table.index[0] if base is None else int(str(base)) - 1] = 100
    table.insert(list(table).index("counters") + 1, "index", index.round(2))
    return table.astype({"counters": int, "days": int}).reset_index()
