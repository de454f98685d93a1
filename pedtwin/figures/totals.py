"""Each counter's averages and totals, for every year and month."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pedtwin._core.robust import ratio
from pedtwin.auditing.repair import Repair
from pedtwin.figures.grades import grades
from pedtwin.figures.history import COVERAGE, History, Uncertainty
from pedtwin.figures.patterns import patterns
from pedtwin.figures.spans import Spans


def totals(history: History) -> pd.DataFrame:
    """Return `totals.csv`, whose columns `docs/figures.md` describes."""
    repair = history.repair
    spans = Spans(repair.periods)
    uncertainty = Uncertainty.of(history)

    def summed(hourly: np.ndarray) -> np.ndarray:
        return spans.sums(history.by_day(hourly))

    days = spans.sums(history.whole)
    hours = summed(~repair.skipped)
    total = spans.sums(history.counts)
    filled = summed(np.where(repair.replaced, repair.counts, 0))
    # Errors are proportional, so the interval is even on a log scale, and never under the counted.
    error = np.r_[_annual_error(repair, spans.year), repair.error] / filled.clip(min=1)
    reach = np.exp(ndtri(0.5 + COVERAGE / 2) * error.clip(0, 2))
    estimates = filled * np.stack([1 / reach - 1, reach - 1])
    faults = np.stack([spans.sums(side) for side in uncertainty.faults])
    levels = np.stack([spans.sums(side) for side in uncertainty.levels])
    low, high = (total + estimates + faults + levels).clip(min=0)

    def per_day(sums: np.ndarray) -> np.ndarray:
        return ratio(sums, days).round(2)

    def share(part: np.ndarray) -> np.ndarray:
        return ratio(part, hours).round(4)

    def largest(*moves: np.ndarray) -> np.ndarray:
        return abs(np.sum(moves, axis=0)).max(axis=0) / total.clip(min=1)

    replaced = summed(repair.replaced)
    grade, caveat = grades(
        days=days,
        length=spans.lengths[:, None],
        lost=ratio(spans.sums(history.lost), total, 0),
        estimated=share(replaced),
        by_estimates=largest(estimates),
        by_faults=largest(estimates, faults),
        by_all=largest(estimates, faults, levels),
    )
    columns = {
        "days": days.astype(int),
        "raw": per_day(ratio(summed(repair.raw), summed(np.isfinite(repair.raw))) * hours),
        "repaired": per_day(total),
        "low": per_day(low),
        "high": per_day(high),
        "estimated": share(replaced),
        "total": total.round().astype(int),
        "suspect": share(spans.sums(history.suspect)),
        "grade": grade,
        "caveat": caveat,
    }
    table = spans.table(repair.sensors, columns | patterns(history, spans))
    kinds = {"peak_hour": "Int64", "busiest": "Int64"}
    kinds |= dict.fromkeys(("grade", "caveat", "busiest_day"), "str")
    return table[table["days"] > 0].astype(kinds).reset_index(drop=True)


def _annual_error(repair: Repair, year: np.ndarray) -> np.ndarray:
    """Return [years, N] the standard errors of the annual totals.

    The errors of months that one gap joins add up. Those of other months are independent.
    """
    periods, replaced = repair.periods, repair.replaced
    variance = np.zeros((year[-1] + 1, len(repair.sensors)))
    run = np.zeros(len(repair.sensors))  # the sum of the errors of the current gap's months
    firsts = np.searchsorted(periods.month[periods.day], range(len(year)))
    firsts = firsts.clip(1, len(replaced) - 1)
    for month, (row, error) in enumerate(zip(firsts, repair.error, strict=True)):
        run *= replaced[row - 1] & replaced[row] & (year[month] == year[month - 1])
        variance[year[month]] += error**2 + 2 * run * error
        run += error
    return np.sqrt(variance)
