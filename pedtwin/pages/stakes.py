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
        share: The most that it moves or leaves empty in a year that is not frozen, as a share of a
            full year's count.
        year: The year of that `share`.
        empty_days: How many of its days have neither a count nor an estimate.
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
    totals = group_sums(history.counts, year, len(years))
    whole_days = group_sums(history.whole, year, len(years))
    is_open = ~years.isin(list(frozen))
    table = history.table[history.table["sensor"].isin(repair.sensors)]
    is_confirmed = table["applies"] & (table["verdict"] == "fault")
    table = table[(table["verdict"] == "") | is_confirmed]
    faults = faults_of(table, history.readings)

    by_finding = {}
    for number, verdict, fault in zip(table.index, table["verdict"], faults, strict=True):
        total = totals[:, fault.counter]
        if verdict or fault.is_certain:  # it has been repaired already
            gain = np.bincount(year, _gained(history, fault))
            before, after = total - gain, total
        else:
            gain = np.bincount(year, history.gain(fault))
            before, after = total, total + gain
        # The stake is first worked out in days' worth of traffic.
        days = abs(gain) / np.maximum(before, after).clip(min=1) * whole_days[:, fault.counter]
        # A retired counter's hours are not estimated. They move no total, but are at stake too.
        cells = fault.rows, fault.counter
        is_empty = np.isnan(repair.counts[cells]) & (repair.flags[cells] != ABSENT)
        days += np.bincount(year[periods.day[fault.rows]], is_empty, len(years)) / 24
        shares = np.minimum(days * is_open / _YEAR_DAYS, 1)
        rows = np.column_stack([years, before.round(), after.round()]).astype(int)
        by_finding[int(number)] = Stake(
            totals=rows[abs(gain) >= 0.5].tolist(),
            share=float(shares.max()),
            year=int(years[shares.argmax()]),
            empty_days=int(is_empty.sum()) // 24,
        )
    return by_finding


def _gained(history: History, fault: Fault) -> np.ndarray:
    """Return [D] what the counter's days have gained by the repair of `fault`."""
    repair, cells = history.repair, (fault.rows, fault.counter)
    is_repaired = repair.replaced[cells] if fault.is_certain else repair.flags[cells] == CONFIRMED
    gained = np.nan_to_num(repair.counts[cells]) - np.nan_to_num(repair.raw[cells])
    periods = repair.periods
    daily = np.bincount(periods.day[fault.rows], gained * is_repaired, len(periods.dates))
    return daily * history.whole[:, fault.counter]
