"""The figures that a city publishes: average daily counts, and their change from year to year."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pedtwin.auditing.corrections import SUSPECT
from pedtwin.auditing.periods import group_sums
from pedtwin.auditing.repair import Repair, around_gaps
from pedtwin.auditing.table import faults_of, is_break
from pedtwin.faults import Readings
from pedtwin.faults.scaling import Scaling

COVERAGE = 0.9
_MIN_MATCHED_DAYS = 28
_STEP_COLUMNS = {
    **dict.fromkeys(("sensor", "kind"), "str"),
    "start": "datetime64[s, UTC]",
    "size": "float",
    **dict.fromkeys(("year", "days"), "int"),
    **dict.fromkeys(("change", "change_without", "network", "network_without"), "float"),
}


def totals(repair: Repair) -> pd.DataFrame:
    """Return each counter's average daily count in each local year and month.

    Returns:
        `sensor`; `period`, as 2024 or 2024-05; the `days` that are whole once repaired; the `raw`
        and `repaired` averages over them; `low` and `high`, the interval of the latter; and the
        share of their hours that is `estimated`.
    """
    periods, replaced, whole = repair.periods, repair.replaced, _whole_days(repair)
    # Each array of hours is made only when it is summed, to keep few in memory at once.
    daily = {
        "days": whole,
        "hours": whole * periods.daily(~repair.skipped),
        "readings": whole * periods.daily(np.isfinite(repair.raw)),
        "raw": whole * periods.daily(repair.raw),
        "repaired": whole * periods.daily(repair.counts),
        "replaced": whole * periods.daily(replaced),
        "filled": whole * periods.daily(np.where(replaced, repair.counts, 0)),
    }
    monthly = {name: group_sums(v, periods.month, len(periods.months)) for name, v in daily.items()}
    year, years = pd.factorize(periods.months.year)
    sums = {name: np.r_[group_sums(v, year, len(years)), v] for name, v in monthly.items()}
    sums["error"] = np.r_[_annual_error(repair, year), repair.error]
    labels = [*years.astype(str), *periods.months.astype(str)]

    rows = pd.DataFrame({name: values.T.ravel() for name, values in sums.items()})
    rows["sensor"] = repair.sensors.repeat(len(labels))
    rows["period"] = np.tile(labels, len(repair.sensors))
    rows = rows[rows["days"] > 0].reset_index(drop=True)
    # Errors are proportional, so the interval is even on a log scale, and never under the counted.
    filled, days = rows["filled"], rows["days"]
    reach = np.exp(ndtri(0.5 + COVERAGE / 2) * (rows["error"] / filled.clip(lower=1)).clip(0, 2))
    table = rows[["sensor", "period"]].assign(
        days=days.astype(int),
        raw=rows["raw"] / rows["readings"] * rows["hours"] / days,
        repaired=rows["repaired"] / days,
        low=(rows["repaired"] + filled * (1 / reach - 1)) / days,
        high=(rows["repaired"] + filled * (reach - 1)) / days,
    )
    return table.round(2).assign(estimated=(rows["replaced"] / rows["hours"]).round(4))


def step_effects(repair: Repair, findings: pd.DataFrame) -> pd.DataFrame:
    """Return how each step among `findings` bears on the change from one year to the next.

    Args:
        findings: Those that have no verdict, since a confirmed step is already divided out.

    Returns:
        For each step and each `year` whose comparison it touches: the counter's `change` on the
        year before, over the `days` of the calendar that both have; `change_without`, with the step
        divided out; and the same two for all counters together, `network` and `network_without`.
    """
    periods, whole = repair.periods, _whole_days(repair)
    daily, dates = periods.daily(repair.counts), periods.dates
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
    counted = compared(daily, slice(None))
    network, rows = counted.sum(axis=2), []
    step: Any
    readings = repair.readings
    for step, fault in zip(findings.itertuples(), faults_of(findings, readings), strict=True):
        if not (isinstance(fault, Scaling) and fault.size > 0 and fault.length >= 24):
            continue
        if is_break(fault):  # every later period is measured from its level
            fault = replace(fault, stop=len(periods.day))
        counter, span = fault.counter, fault.rows
        own, moved = counted[:, :, counter], compared(_undone(repair, readings, fault), counter)
        # Two years that lie wholly within the step compare as they would without it.
        first, last = year[periods.day[[span.start, span.stop - 1]]]
        ends = {first, first + 1} | (set() if span.stop == len(periods.day) else {last, last + 1})
        for at in sorted(ends & set(np.flatnonzero((own[1] > 0) & moved.any(axis=0)))):
            changes = [now / then - 1 for now, then in (x[:, at] for x in (own, own + moved))]
            changes += [
                now / then - 1 for now, then in (x[:, at] for x in (network, network + moved))
            ]
            rows.append(
                (
                    step.sensor,
                    step.kind,
                    step.start,
                    step.size,
                    years[at],
                    days[at, counter],
                    *changes,
                )
            )
    table = pd.DataFrame(rows, columns=list(_STEP_COLUMNS)).astype(_STEP_COLUMNS)
    # A comparison of a few weeks is easily moved, and matters less.
    effect = abs(table["change"] - table["change_without"]) * table["days"]
    order = np.argsort(-effect.to_numpy(), kind="stable")
    figures = [name for name, kind in _STEP_COLUMNS.items() if kind == "float"]
    return table.iloc[order].round(dict.fromkeys(figures, 4)).reset_index(drop=True)


def _undone(repair: Repair, readings: Readings, step: Scaling) -> np.ndarray:
    """Return [D] what the counter's days would gain if `step` were divided out."""
    counts = repair.counts[step.rows, step.counter]
    true = counts / step.size
    if not is_break(step):
        undone = step.undo(readings)
        true = np.where(np.isnan(undone), true, undone)
        # Estimates and corrections are at the normal already, unless the fault surrounds them.
        replaced = repair.replaced[:, step.counter]
        normal = replaced & ~around_gaps(repair.flags[:, step.counter] == SUSPECT, replaced)
        true = np.where(normal[step.rows], counts, true)
    days = repair.periods
    return np.bincount(days.day[step.rows], np.nan_to_num(true - counts), len(days.dates))


def _whole_days(repair: Repair) -> np.ndarray:
    """Mark [D, N] the days that have a count or an estimate for every hour."""
    lacking = repair.periods.daily(np.isnan(repair.counts) & ~repair.skipped)
    return (lacking == 0) & repair.periods.whole[:, None]


def _annual_error(repair: Repair, year: np.ndarray) -> np.ndarray:
    """Return [years, N]. The errors of months that one gap joins add up, and others average out."""
    periods, replaced = repair.periods, repair.replaced
    variance, run = np.zeros((year[-1] + 1, len(repair.sensors))), np.zeros(len(repair.sensors))
    firsts = np.searchsorted(periods.month[periods.day], range(len(year))).clip(
        1, len(replaced) - 1
    )
    for month, (row, error) in enumerate(zip(firsts, repair.error, strict=True)):
        run *= replaced[row - 1] & replaced[row] & (year[month] == year[month - 1])
        variance[year[month]] += error**2 + 2 * run * error
        run += error
    return np.sqrt(variance)
