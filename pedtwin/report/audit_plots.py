"""The numbers behind a finding's plots in `audit.html`."""

from typing import Any

import numpy as np

from pedtwin.auditing.periods import Periods, group_sums
from pedtwin.auditing.table import is_break
from pedtwin.faults import Fault, Gap

_HOURLY_UP_TO = 7 * 24  # a longer finding is plotted by the day
_DAILY_UP_TO = 200  # days; a longer plot is by the week
_LEAST_FLANK, _MOST_FLANK, _BREAK_FLANK = 14, 84, 365  # days that are shown beside a finding


def plots(
    fault: Fault,
    raw: np.ndarray,
    expected: np.ndarray,
    periods: Periods,
    clock: np.ndarray,
    is_daily: bool,
) -> dict[str, Any]:
    """Return reported and expected counts over the whole of a fault, and over its average day.

    Args:
        raw, expected: [T] of its counter.
        clock: [T] the local hours since 1970.
        is_daily: Only the daily totals are known.
    """
    hourly = fault.length <= _HOURLY_UP_TO and not (is_break(fault) or is_daily)
    most = _BREAK_FLANK if is_break(fault) else _MOST_FLANK
    flank = 3 if hourly else min(max(fault.length // 48, _LEAST_FLANK), most)
    first, last = periods.day[fault.start] - flank, periods.day[fault.stop - 1] + flank
    window = slice(periods.row(first), periods.row(last + 1))
    inside = slice(fault.start - window.start, fault.stop - window.start)
    pair = np.c_[raw[window], expected[window]].astype(float)
    pair[inside, 1] = fault.expected_in(expected)

    step = 1 if hourly else 24 if last - first <= _DAILY_UP_TO else 168
    origin = int(clock[window.start] - periods.hour[window.start] * (step > 1))
    series = _binned(pair, (clock[window] - origin) // step, step)
    day = (
        None
        if is_daily or isinstance(fault, Gap)
        else _average_day(pair[inside], periods.hour[fault.rows])
    )
    # Whole numbers would flatten the plot of a quiet counter.
    digits = 0 if np.nanmax(series, initial=0) >= 50 else 1
    return {"origin": origin, "step": step, "series": plain(series.T, digits), "day": day}


def plain(values: np.ndarray, digits: int) -> Any:
    """Return numbers for JSON, which has no NaN."""
    finite = np.isfinite(values)
    rounded = np.where(finite, values, 0).round(digits).astype(float if digits else int)
    cells = np.array(rounded, object)
    cells[~finite] = None
    return cells.tolist()


def _binned(pair: np.ndarray, bins: np.ndarray, step: int) -> np.ndarray:
    """Return [bins, 2] the count of an hour or the total of a day, from [hours, 2]."""
    size = bins[-1] + 1
    is_reported = np.bincount(bins, np.isfinite(pair[:, 0])) >= step / 2
    # The two lines are of the same hours, so that their ratio is that of the finding's sentence.
    present = np.isfinite(pair) & (np.isfinite(pair[:, :1]) | ~is_reported[bins, None])
    hours = group_sums(present, bins, size)
    sums = group_sums(np.where(present, pair, 0), bins, size)
    return sums * min(step, 24) / np.where(hours >= step / 2, hours, np.nan)


def _average_day(pair: np.ndarray, hour: np.ndarray) -> list[Any] | None:
    """Return [2, 24] the means of [hours, 2] by the hour of the day, if there is a day of them."""
    both = np.isfinite(pair).all(axis=1)
    if both.sum() < 24:
        return None
    hours = np.bincount(hour[both], minlength=24)
    sums = np.array([np.bincount(hour[both], side, 24) for side in pair[both].T])
    return plain(sums / np.where(hours, hours, np.nan), 1)
