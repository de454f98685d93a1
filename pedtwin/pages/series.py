"""The counts that charts draw: a counter's days, and its hours in blocks of four weeks.

Days are counted from the Monday on or before the record's first hour.
"""

from typing import Any

import numpy as np

from pedtwin.pages.snapshot import Snapshot, daily_totals

BLOCK_DAYS = 28


def blocks(snapshot: Snapshot) -> int:
    """Return how many blocks of hours each counter has."""
    return int(snapshot.periods.day[-1]) // BLOCK_DAYS + 1


def days(snapshot: Snapshot, counter: int) -> dict[str, Any]:
    """Return the `reported` and `expected` totals, and the `repaired` ones where those differ."""
    history, periods = snapshot.history, snapshot.periods
    assert history.expected is not None
    reported, expected = snapshot.reported[:, counter], history.expected[:, counter]
    # Both lines sum the same hours, so that their ratio is the one that a finding states.
    is_shown = np.isfinite(snapshot.repair.raw[:, counter]) | np.isnan(reported)[periods.day]
    totals = daily_totals(periods, expected, is_shown)
    is_repaired = periods.daily(snapshot.repair.replaced[:, counter]) > 0
    return {
        "reported": reported,
        "expected": np.where(snapshot.has_begun[:, counter], totals, np.nan),
        "repaired": np.where(
            is_repaired & history.whole[:, counter], history.counts[:, counter], np.nan
        ),
    }


def directions(snapshot: Snapshot, counter: int) -> list[np.ndarray]:
    """Return the daily totals of each of a counter's directions or channels."""
    is_due = ~snapshot.repair.skipped[:, counter]
    channels = _channels(snapshot, counter)
    return [daily_totals(snapshot.periods, hourly, is_due) for hourly in channels]


def hours(snapshot: Snapshot, counter: int, block: int) -> dict[str, Any]:
    """Return the lines of `days` and `directions` by the hour, for one block."""
    periods, repair, first = snapshot.periods, snapshot.repair, block * BLOCK_DAYS
    assert snapshot.history.expected is not None
    rows = slice(periods.row(first), periods.row(first + BLOCK_DAYS))
    if snapshot.history.readings.is_daily(counter, rows):
        return {"is_daily": True}
    cells = 24 * (periods.day[rows] - first) + periods.hour[rows]
    is_first_pass = ~periods.repeated[rows]

    def on_the_clock(values: np.ndarray) -> np.ndarray:
        """Give each day 24 hours. Of an hour that the clocks repeat, the first pass is kept."""
        by_local_hour = np.full(24 * BLOCK_DAYS, np.nan)
        by_local_hour[cells[is_first_pass]] = values[is_first_pass]
        return by_local_hour

    repaired = np.where(repair.replaced[rows, counter], repair.counts[rows, counter], np.nan)
    return {
        "reported": on_the_clock(repair.raw[rows, counter]),
        "expected": on_the_clock(snapshot.history.expected[rows, counter]),
        "repaired": on_the_clock(repaired),
        "directions": [on_the_clock(hourly[rows]) for hourly in _channels(snapshot, counter)],
    }


def _channels(snapshot: Snapshot, counter: int) -> list[np.ndarray]:
    channels = snapshot.history.channels.get(counter)
    return [] if channels is None else list(channels.T)
