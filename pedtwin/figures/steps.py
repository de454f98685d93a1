"""What each step with no verdict does to the change from one year to the next."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.table import is_break
from pedtwin.data.days import group_sums
from pedtwin.faults.scaling import Scaling
from pedtwin.figures.history import History

_MIN_MATCHED_DAYS = 28
_COLUMNS = {
    **dict.fromkeys(("sensor", "kind"), "str"),
    "start": "datetime64[s, UTC]",
    "size": "float",
    **dict.fromkeys(("year", "days"), "int"),
    **dict.fromkeys(("change", "change_without", "network", "network_without"), "float"),
}


def step_effects(history: History) -> pd.DataFrame:
    """Return how each step with no verdict bears on the change from one year to the next.

    Returns:
        For each step and each `year` whose comparison it touches: the counter's `change` on the
        year before, over the `days` of the calendar that both have; `change_without`, with the step
        divided out; and the same two for all counters together, `network` and `network_without`.
    """
    periods, whole = history.repair.periods, history.whole
    dates = periods.dates
    earlier = dates.get_indexer(dates - pd.DateOffset(years=1))
    paired = (earlier >= 0) & ~((dates.month == 2) & (dates.day == 29))
    matched = whole & whole[earlier] & paired[:, None]
    year, years = pd.factorize(dates.year)

    def compared(values: np.ndarray, counters: Any) -> np.ndarray:
        """Return [2, years, ...] the sums over the matched days, in the year and the one before."""
        both = (values * matched[:, counters], values[earlier] * matched[:, counters])
        return np.stack([group_sums(side, year, len(years)) for side in both])

    days = group_sums(matched, year, len(years))
    matched &= (days >= _MIN_MATCHED_DAYS)[year]
    counted = compared(history.counts, slice(None))
    network = counted.sum(axis=2)
    rows = []
    for fault in (finding.fault for finding in history.findings if not finding.verdict):
        if not (isinstance(fault, Scaling) and fault.size > 0 and fault.length >= 24):
            continue
        if is_break(fault):  # every later period is measured from its level
            fault = replace(fault, stop=len(periods.day))
        counter, span = fault.counter, fault.rows
        at_counter = counted[:, :, counter]
        moved = compared(history.gain(fault), counter)
        step = history.repair.sensors[counter], fault.kind, periods.times[fault.start], fault.size
        # Two years that lie wholly within the step compare as they would without it.
        first, last = year[periods.day[[span.start, span.stop - 1]]]
        ends = {first, first + 1}
        if span.stop != len(periods.day):
            ends |= {last, last + 1}
        for at in sorted(ends & set(np.flatnonzero((at_counter[1] > 0) & moved.any(axis=0)))):
            sums = at_counter, at_counter + moved, network, network + moved
            changes = [pair[0, at] / pair[1, at] - 1 for pair in sums]
            rows.append((*step, years[at], days[at, counter], *changes))
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    # A comparison of a few weeks is easily moved, and matters less.
    effect = abs(table["change"] - table["change_without"]) * table["days"]
    order = np.argsort(-effect.to_numpy(), kind="stable")
    figures = [name for name, kind in _COLUMNS.items() if kind == "float"]
    return table.iloc[order].round(dict.fromkeys(figures, 4)).reset_index(drop=True)
