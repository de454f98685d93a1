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

# Ordinary counts rise for half a day at most, and then fall.
_SURE_RISES, _SUSPECT_RISES = 30, 18

Latest = dict[str, list[list[float]]]
"""The last few readings of each counter, as a time and the totals, from which to carry on."""


def refuse_running(rows: pd.DataFrame, is_known: Callable[[str], bool]) -> None:
    """Refuse counts that hardly ever fall, and mention those that fall only once a day."""
    counts, sure, suspect, judged = rows["count"].to_numpy(), {}, [], 0
    for sensor, counter_rows in by_counter(rows):
        values = counts[counter_rows][~np.isnan(counts[counter_rows])]
        changes = np.diff(values)
        rises, falls = (changes > 0).sum(), (changes < 0).sum()
        judged += rises + falls >= _SUSPECT_RISES
        # A few readings are suspect too if they are large beside their rises.
        is_far_above_rises = rises >= 5 and not falls and values[0] > 10 * changes.max()
        if rises < len(changes) / 5 or (rises < _SUSPECT_RISES and not is_far_above_rises):
            continue
        if rises >= _SURE_RISES and falls <= rises / 100:
            sure[sensor] = counter_rows[0]
        elif falls <= rises / 10:
            suspect.append(sensor)
    # One of many counters in the location table may be failing, and must not stop the others.
    if sure and (2 * len(sure) > judged or not all(map(is_known, sure))):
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
    counts, not_running, n_masked = totals.copy(), [], 0
    for sensor, counter_rows in by_counter(rows):
        counter_rows = counter_rows[~np.isnan(totals[counter_rows, 0])]
        if not len(counter_rows):
            continue
        readings = np.column_stack([times[counter_rows], totals[counter_rows]])
        fitting = (r for r in latest.get(sensor, ()) if len(r) == readings.shape[1])
        before = [reading for reading in fitting if reading[0] < readings[0, 0]]
        readings = np.vstack([*before, readings])
        if readings[-1, 0] >= latest.get(sensor, [[0]])[-1][0]:
            latest[sensor] = readings[-3:].tolist()
        changes = np.diff(readings[:, 1])
        if (changes < 0).sum() > max(5, (changes > 0).sum() / 3):
            not_running.append(sensor)
            continue
        earlier = _previous_totals(readings, timezone)[len(before) :]
        rises = totals[counter_rows] - earlier
        counts[counter_rows] = np.where(rises < 0, np.nan, rises)
        unknown = np.isnan(earlier[:, 0])
        n_masked += unknown.sum()
        account.leave_out(
            "running totals with no reading just before", totals[counter_rows[unknown], 0]
        )
        account.leave_out("earlier counts that running totals carry along", earlier[:, 0])
    if (huge := counts[:, 0] > MAX_COUNT).any():
        raise DataError(f"{place_of(rows.iloc[int(huge.argmax())])}: the total leaps; correct it")
    note(
        f"Took the differences of running totals, and masked {n_masked:,} that follow no reading, "
        "a gap or a reset; set data.time_marks=end if each was read off at its time"
    )
    if not_running:
        note(f"Left {listed(not_running)} as they are: they fall too often for running totals")
    return rows.assign(**dict(zip(names, counts.astype(np.float32).T, strict=True)))


def _previous_totals(readings: np.ndarray, timezone: str) -> np.ndarray:
    """Return [T, V] the totals from which each of `readings` [T, 1 + V] has risen, if known."""
    times, total = readings[:, 0].astype(np.int64), readings[:, 1]
    falls = np.diff(total, prepend=0) < 0
    local = clock.wall_clock(pd.to_datetime(times, unit="s", utc=True), timezone)
    midnight = np.asarray(local == local.normalize())
    # A counter that falls at most midnights starts from zero every day.
    restarts = midnight & ((falls & midnight).sum() > midnight[1:].sum() / 2)
    # A total that drops out and comes back has not counted all those people in between.
    last_fall = np.maximum.accumulate(np.where(falls & ~restarts, np.arange(len(total)), 0))
    dropped_from = np.where(last_fall > 0, total[last_fall - 1], np.inf)
    before = np.roll(total, 1)
    is_dropout = (
        (before < dropped_from) & (total >= dropped_from) & (total - before > dropped_from / 2)
    )
    for back in np.flatnonzero(is_dropout):
        is_dropout[last_fall[back] : back] = True
    earlier = np.roll(readings[:, 1:], 1, axis=0)
    earlier[np.r_[True, _spans_a_gap(np.diff(times))] | falls | is_dropout] = np.nan
    earlier[restarts] = 0
    return earlier


def _spans_a_gap(gaps: np.ndarray) -> np.ndarray:
    """Mark the times between readings that are longer than the steps on both sides, or an hour."""
    if len(gaps) < 2:
        return gaps > 3600
    padded = np.r_[gaps[1], gaps, gaps[-2]]
    return (gaps > 3600) | ((gaps > 1.5 * np.maximum(padded[:-2], padded[2:])) & (gaps > 300))
