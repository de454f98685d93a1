"""The counts that charts draw: a counter's days, and its hours in blocks of four weeks.

Days are counted from the Monday on or before the record's first hour.
"""

from typing import Any

import numpy as np

from pedtwin.pages.snapshot import Snapshot

BLOCK_DAYS = 28


def blocks(snapshot: Snapshot) -> int:
    """Return how many blocks of hours each counter has."""
    return int(snapshot.periods.day[-1]) // BLOCK_DAYS + 1


def days(snapshot: Snapshot, counter: int) -> dict[str, Any]:
    """Return the `reported` and `expected` totals, and the `repaired` ones where those differ."""
    history, periods = snapshot.history, snapshot.periods
    assert history.expected is not None
    reported, expected = snapshot.reported[:, counter], history.expected[:, counter]
    # Both lines are of the same hours, so that their ratio is that of a finding's sentence.
    is_shown = np.isfinite(snapshot.repair.raw[:, counter]) | np.isnan(reported)[periods.day]
    totals = _totals(snapshot, expected, is_shown)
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
    return [_totals(snapshot, hourly, is_due) for hourly in _channels(snapshot, counter)]


def hours(snapshot: Snapshot, counter: int, block: int) -> dict[str, Any]:
    """Return what `days` and `directions` do, for 24 hours of each day of one block."""
    periods, repair, first = snapshot.periods, snapshot.repair, block * BLOCK_DAYS
    assert snapshot.history.expected is not None
    rows = slice(periods.row(first), periods.row(first + BLOCK_DAYS))
    if snapshot.history.readings.is_daily(counter, rows):
        return {"is_daily": True}
    cells = 24 * (periods.day[rows] - first) + periods.hour[rows]
    is_first_pass = ~periods.repeated[rows]

    def on_the_clock(values: np.ndarray) -> np.ndarray:
        folded = np.full(24 * BLOCK_DAYS, np.nan)
        folded[cells[is_first_pass]] = values[is_first_pass]
        return folded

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


def _totals(snapshot: Snapshot, hourly: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return [D] the sums of the `wanted` [T] hours, or NaN where most of those are unknown."""
    periods = snapshot.periods
    known = periods.daily(wanted & np.isfinite(hourly))
    return np.where(2 * known > periods.daily(wanted), periods.daily(hourly * wanted), np.nan)
