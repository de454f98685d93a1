"""Daily totals on the hourly grid.

A total is spread evenly over the hours of its local day, and a mask marks those hours. So any sum
over whole days is right, and whatever looks at single hours must leave the marked ones out.
"""

import numpy as np
import pandas as pd

from pedtwin._core.robust import filled, mean, ratio
from pedtwin.data.days import LocalDays
from pedtwin.data.grid import marked_hours
from pedtwin.reading.totals import IS_DAILY

_FLOOR = 1e-3  # of the mean hour, so that a total can be spread even where nobody usually passes


def daily_mask(records: pd.DataFrame, grid: pd.DataFrame) -> np.ndarray | None:
    """Mark [T, N] the hours of `grid` that were spread from a total; None if there are none."""
    return marked_hours(records, IS_DAILY, grid)


def daily_hours(marked: np.ndarray, counts: np.ndarray, days: LocalDays) -> np.ndarray:
    """Mark [T, N] the hours of the days on which a counter reports by the day, gaps included.

    Args:
        marked: [T, N] the hours of `counts` that were spread from a total.
    """
    firsts = np.flatnonzero(np.diff(days.day, prepend=-1))
    is_daily, is_read = (np.logical_or.reduceat(x, firsts) for x in (marked, ~np.isnan(counts)))
    # A day with no reading is like the last that had one.
    state = pd.DataFrame(np.where(is_read, is_daily, np.nan)).ffill().bfill().to_numpy()
    return (state == 1)[days.day - days.day[0]]


def shaped(counts: np.ndarray, daily: np.ndarray, like: np.ndarray, days: LocalDays) -> np.ndarray:
    """Return [T, N] `counts` with each `daily` total spread as the hours of `like` are."""
    result = counts.copy()
    for counter in np.flatnonzero(daily.any(axis=0)):
        rows = np.flatnonzero(daily[:, counter] & ~np.isnan(counts[:, counter]))
        day, shape = days.day[rows], filled(like[rows, counter], 1) + 1e-9
        factor = ratio(np.bincount(day, counts[rows, counter]), np.bincount(day, shape))
        result[rows, counter] = shape * factor[day]
    return result


def as_usual_hours(counts: np.ndarray, daily: np.ndarray, days: LocalDays) -> np.ndarray:
    """Return [T, N] `counts` with each `daily` total spread as in the counter's hourly weeks.

    A mean week that took in evenly spread days would expect people in the dead of night.
    """
    weeks = days.fold(np.where(daily, np.nan, counts)).reshape(-1, 7, 24, counts.shape[1])
    any_day = mean(weeks.reshape(-1, *weeks.shape[2:]))
    usual = filled(filled(mean(weeks), any_day), filled(mean(any_day), 1))
    usual += _FLOOR * usual.mean(axis=(0, 1))
    return shaped(counts, daily, usual[days.day % 7, days.hour], days)
