"""Running totals: a counter that reports all who have passed so far."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.console import note
from pedtwin._core.text import listed
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.cells import MAX_COUNT
from pedtwin.reading.remedies import ChoiceError
from pedtwin.reading.repeats import by_counter, place_of, values_of
from pedtwin.reading.roles import ESTIMATED

# Honest counts rise for half a day at most, and then fall.
_SURE_RISES, _SUSPECT_RISES = 30, 18

Latest = dict[str, list[list[float]]]
"""The last few readings of each counter, as a time and the totals, from which to carry on."""


def refuse_running(rows: pd.DataFrame, known: Callable[[str], bool]) -> None:
    """Refuse counts that hardly ever fall, and mention those that fall only once a day."""
    counts, sure, suspect, judged = rows["count"].to_numpy(), {}, [], 0
    for sensor, own in by_counter(rows):
        values = counts[own][~np.isnan(counts[own])]
        changes = np.diff(values)
        rises, falls = (changes > 0).sum(), (changes < 0).sum()
        judged += rises + falls >= _SUSPECT_RISES
        # A few readings are suspect too if they are large beside their rises.
        towers = rises >= 5 and not falls and values[0] > 10 * changes.max()
        if rises < max(0 if towers else _SUSPECT_RISES, len(changes) / 5):
            continue
        if rises >= _SURE_RISES and falls <= rises / 100:
            sure[sensor] = own[0]
        elif falls <= rises / 10:
            suspect.append(sensor)
    # One of many counters in the location table may be failing, and must not stop the others.
    if sure and (2 * len(sure) > judged or not all(map(known, sure))):
        raise ChoiceError(
            f"{rows['file'].iloc[next(iter(sure.values()))]}: the counts of {listed(sure)} only "
            f"ever rise, as a running total does",
            {"running_totals": True},
            {"running_totals": False},
        )
    if names := [*sure, *suspect]:
        note(
            f"The counts of {listed(names)} hardly ever fall, like running totals; set "
            "data.running_totals=true to take the differences, or false if they are counts"
        )


def differenced(rows: pd.DataFrame, timezone: str, latest: Latest) -> pd.DataFrame:
    """Return each row's rise since the row before. `rows` have one for each time and counter.

    The rise is missing at a counter's first reading, after a gap, and where the total falls. A
    total that starts again with the day is the count of that day's first step. `latest` is updated.
    """
    names, times = [name for name in values_of(rows) if name != ESTIMATED], rows["time"].to_numpy()
    totals = rows[names].to_numpy(np.float64)
    counts, plain, unplaced = totals.copy(), [], 0
    for sensor, own in by_counter(rows):
        own = own[~np.isnan(totals[own, 0])]
        if not len(own):
            continue
        readings = np.column_stack([times[own], totals[own]])
        fitting = (r for r in latest.get(sensor, ()) if len(r) == readings.shape[1])
        before = [reading for reading in fitting if reading[0] < readings[0, 0]]
        readings = np.vstack([*before, readings])
        if readings[-1, 0] >= latest.get(sensor, [[0]])[-1][0]:
            latest[sensor] = readings[-3:].tolist()
        changes = np.diff(readings[:, 1])
        if (changes < 0).sum() > max(5, (changes > 0).sum() / 3):
            plain.append(sensor)
            continue
        earlier = _carried(readings, timezone)[len(before) :]
        rises = totals[own] - earlier
        counts[own] = np.where(rises < 0, np.nan, rises)
        unknown = np.isnan(earlier[:, 0])
        unplaced += unknown.sum()
        account.leave_out("running totals with no reading just before", totals[own[unknown], 0])
        account.leave_out("earlier counts that running totals carry along", earlier[:, 0])
    if (huge := counts[:, 0] > MAX_COUNT).any():
        raise DataError(f"{place_of(rows.iloc[int(huge.argmax())])}: the total leaps; correct it")
    note(
        f"Took the differences of running totals, and masked {unplaced:,} that follow no reading, "
        "a gap or a reset; set data.time_marks=end if each was read off at its time"
    )
    if plain:
        note(f"Left {listed(plain)} as they are: they fall too often for running totals")
    return rows.assign(**dict(zip(names, counts.astype(np.float32).T, strict=True)))


def _carried(readings: np.ndarray, timezone: str) -> np.ndarray:
    """Return [T, V] the totals from which each of `readings` [T, 1 + V] has risen, if known."""
    times, total = readings[:, 0].astype(np.int64), readings[:, 1]
    falls = np.diff(total, prepend=0) < 0
    local = clock.wall_clock(pd.to_datetime(times, unit="s", utc=True), timezone)
    midnight = np.asarray(local == local.normalize())
    afresh = midnight & ((falls & midnight).sum() > midnight[1:].sum() / 2)
    # A total that drops out and comes back has not counted all those people in between.
    top = np.maximum.accumulate(np.where(falls & ~afresh, np.arange(len(total)), 0))
    dropped_from = np.where(top > 0, total[top - 1], np.inf)
    before = np.roll(total, 1)
    returns = (
        (before < dropped_from) & (total >= dropped_from) & (total - before > dropped_from / 2)
    )
    for back in np.flatnonzero(returns):
        returns[top[back] : back] = True
    earlier = np.roll(readings[:, 1:], 1, axis=0)
    earlier[np.r_[True, _spans_a_gap(np.diff(times))] | falls | returns] = np.nan
    earlier[afresh] = 0
    return earlier


def _spans_a_gap(gaps: np.ndarray) -> np.ndarray:
    """Mark the times between readings that are longer than the steps on both sides, or an hour."""
    if len(gaps) < 2:
        return gaps > 3600
    padded = np.r_[gaps[1], gaps, gaps[-2]]
    return (gaps > 3600) | ((gaps > 1.5 * np.maximum(padded[:-2], padded[2:])) & (gaps > 300))
