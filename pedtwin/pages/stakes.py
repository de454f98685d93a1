"""How much each finding bears on its counter's annual totals."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pedtwin.auditing.corrections import ABSENT, CONFIRMED
from pedtwin.auditing.table import faults_of
from pedtwin.data.days import group_sums
from pedtwin.faults import Fault
from pedtwin.figures.history import History

_YEAR_DAYS = 365


@dataclass(frozen=True)
class Stake:
    """What undoing one finding does, with every other left as it is.

    Attributes:
        totals: The year, and its total without and with the repair, for each year that moves.
        share: The most that it moves or leaves empty in any open year, as a share of a full year.
        year: That year.
        empty_days: Those that have neither a count nor an estimate.
    """

    totals: list[tuple[int, int, int]]
    share: float
    year: int
    empty_days: int


def stakes(history: History, frozen: Collection[int]) -> dict[int, Stake]:
    """Return the stake of each finding by its id. A dismissed one has none."""
    assert history.table is not None
    periods, repair = history.repair.periods, history.repair
    year, years = pd.factorize(periods.dates.year)
    totals, days = (group_sums(part, year, len(years)) for part in (history.counts, history.whole))
    table = history.table[history.table["sensor"].isin(repair.sensors)]
    table = table[(table["verdict"] == "") | (table["applies"] & (table["verdict"] == "fault"))]
    is_open, found = ~years.isin(list(frozen)), {}
    for number, verdict, fault in zip(
        table.index, table["verdict"], faults_of(table, history.readings), strict=True
    ):
        is_repaired = bool(verdict) or fault.is_certain
        daily = _gained(history, fault) if is_repaired else history.gain(fault)
        gain, total = np.bincount(year, daily), totals[:, fault.counter]
        before, after = (total - gain, total) if is_repaired else (total, total + gain)
        shares = abs(gain) / np.maximum(before, after).clip(min=1) * days[:, fault.counter]
        # The hours of a counter that is taken to be retired are not estimated, so no total moves.
        cells = fault.rows, fault.counter
        is_empty = np.isnan(repair.counts[cells]) & (repair.flags[cells] != ABSENT)
        shares += np.bincount(year[periods.day[fault.rows]], is_empty, len(years)) / 24
        shares = np.minimum(shares * is_open / _YEAR_DAYS, 1)
        moved = np.c_[years, before.round(), after.round()].astype(int)[abs(gain) >= 0.5]
        worst, empty_days = int(years[shares.argmax()]), int(is_empty.sum()) // 24
        found[int(number)] = Stake(moved.tolist(), float(shares.max()), worst, empty_days)
    return found


def _gained(history: History, fault: Fault) -> np.ndarray:
    """Return [D] what the counter's days have gained by the repair of `fault`."""
    repair, cells = history.repair, (fault.rows, fault.counter)
    is_own = repair.replaced[cells] if fault.is_certain else repair.flags[cells] == CONFIRMED
    gained = np.nan_to_num(repair.counts[cells]) - np.nan_to_num(repair.raw[cells])
    days = repair.periods
    daily = np.bincount(days.day[fault.rows], gained * is_own, len(days.dates))
    return daily * history.whole[:, fault.counter]
