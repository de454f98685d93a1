"""How far each counter's weekly total can be from the truth, unless the guard flagged it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.clock import WEEK_HOURS
from pedtwin.auditing.guard import Guard
from pedtwin.data.covariates import public_holidays

HONEST_ERROR = 1.7
"""How far a true week lies from the expected one in 19 cases of 20, in the units of the limits."""

_SUNDAY = 144  # its first hour of the week


@dataclass(frozen=True)
class Calendar:
    """What the guard needs to know of T hours.

    Attributes:
        hour: [T] the local hour of the week.
        slot: [T] the same, but with Sunday's hours on a public holiday.
        ordinary: [T] false where those two differ.
    """

    hour: np.ndarray
    slot: np.ndarray
    ordinary: np.ndarray

    @classmethod
    def of(cls, times: pd.DatetimeIndex, timezone: str, holidays: str | None) -> "Calendar":
        hour = slot = clock.week_hour(times, timezone)
        if holidays:
            slot = np.where(public_holidays(times, timezone, holidays), _SUNDAY + hour % 24, hour)
        return cls(hour, slot, slot == hour)


def margin_of_error(guard: Guard, usual: np.ndarray) -> np.ndarray:
    """Return the pedestrians by which an unflagged window may be off, given `Checks.usual`."""
    return (guard.limits.min() + HONEST_ERROR) * usual


def weeks(grid: pd.DataFrame, timezone: str, holidays: str | None) -> pd.DataFrame:
    """Check each counter's weeks, from a `grid` of consecutive UTC hours by counters.

    Returns:
        `sensor`; `week`, the date of its Monday; the `hours` with a reading and their `count`;
        whether it was `flagged`; and `within`, the share of `count` by which the truth may differ.
        That is NaN if it was flagged, or if the guard was still learning.
    """
    guard = Guard()
    times = pd.DatetimeIndex(grid.index)
    counts = grid.to_numpy(np.float32)
    calendar = Calendar.of(times, timezone, holidays)
    stops = np.flatnonzero(calendar.hour == WEEK_HOURS - 1) + 1
    stops = stops[np.diff(stops, append=np.inf) > 1]  # where the clocks repeat that hour, the last
    memory = guard.blank(counts.shape[1])
    parts = []
    for start, stop in pairwise([0, *stops.tolist()]):
        rows = slice(start, stop)
        checks, memory = guard(counts[rows], calendar.slot[rows], calendar.ordinary[rows], memory)
        read = ~np.isnan(counts[rows])
        total = np.nansum(counts[rows], axis=0, dtype=float)
        sure = ~checks.flagged[-1] & ~(read & np.isnan(checks.expected)).any(axis=0)
        within = margin_of_error(guard, checks.usual[-1]) / total.clip(min=1)
        parts.append([read.sum(axis=0), total, checks.flagged[-1], np.where(sure, within, np.nan)])

    mondays = clock.wall_clock(times[stops - 1], timezone) - pd.Timedelta(days=6)
    table = pd.DataFrame(
        np.reshape(parts, (len(stops), 4, counts.shape[1])).transpose(2, 0, 1).reshape(-1, 4),
        pd.MultiIndex.from_product([grid.columns, mondays.strftime("%Y-%m-%d")]),
        ["hours", "count", "flagged", "within"],
    )
    table = table[table["hours"] > 0].astype({"hours": int, "flagged": bool})
    return table.round({"count": 0, "within": 3}).reset_index(names=["sensor", "week"])
