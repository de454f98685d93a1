"""Begins a new period where a device was replaced or moved, or a person says that a step is real.

Each period is analysed as a counter of its own, so none is judged against another's normal.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.robust import sum_ratio
from pedtwin.auditing.analysis import Analysis, analyse
from pedtwin.auditing.standing import Row, as_given, in_force
from pedtwin.auditing.table import fault_of, faults_of, findings_table, is_break
from pedtwin.data.archive import Archive
from pedtwin.data.days import LocalDays
from pedtwin.faults import Fault, Gap, Level, Readings, Stray
from pedtwin.reading.site_log import MOVED, REPLACED

Change = tuple[str, int, str]
"""A counter's id, the time in seconds since 1970, and the kind of the entry or `RULED`."""

RULED = "ruled"

_COMPARED_HOURS = 8 * 168  # of a new device's readings, against what the old one would have read
_STRENGTH = 10.0  # of a break that a person has logged


@dataclass(frozen=True)
class _Period:
    """Rows `start` to `stop` of a `counter`, which begin for that `cause` or with the record."""

    counter: int
    start: int
    stop: int
    cause: str = ""


def changes_in(entries: pd.DataFrame, log: pd.DataFrame, grid: pd.DataFrame) -> list[Change]:
    """Return the changes of device or level that have readings both before and after them.

    Args:
        entries: Of the site log, and the export's own changes of device.
        log: Of the verdicts. A `change` counts if it is on a lasting step that is no break yet.
    """
    steps = [as_given(verdict) for verdict in in_force(log) if verdict["verdict"] == "change"]
    given: list[Row] = [
        step | {"kind": RULED}
        for step in steps
        if step["kind"] == Level.kind and pd.isna(step["end"]) and not is_break(fault_of(step))
    ]
    changes = {}
    for entry in given + entries[entries["kind"].isin([REPLACED, MOVED])].to_dict("records"):
        if entry["sensor"] in grid:
            is_before = grid[entry["sensor"]].dropna().index < entry["start"]
            if is_before.any() and not is_before.all():
                changes[entry["sensor"], int(entry["start"].timestamp())] = entry["kind"]
    return [(*place, kind) for place, kind in sorted(changes.items())]


def analyse_periods(
    archive: Archive,
    changes: list[Change],
    load: float,
    advance: Callable[[float], None] | None = None,
) -> Analysis:
    """Do what `analyse` does, with a break at each of the `changes`. Incidents are not joined."""
    grid, data = archive.grid, archive.settings

    def run(counts: pd.DataFrame, channels: dict[int, np.ndarray], columns: Any) -> Analysis:
        return analyse(
            counts,
            data.timezone,
            load=load,
            holidays=data.holidays,
            channels=channels,
            weather=archive.weather,
            daily=None if archive.daily is None else archive.daily[:, columns],
            estimated=None if archive.estimated is None else archive.estimated[:, columns],
            advance=advance,
        )

    if not changes:
        return run(grid, archive.channels, slice(None))
    days = LocalDays(pd.DatetimeIndex(grid.index), data.timezone)
    readings = Readings(grid.to_numpy(np.float32), days, list(grid.columns), archive.channels)
    periods = _periods(changes, readings)
    apart = _apart(periods, readings)
    counts = pd.DataFrame(apart.counts, grid.index, list(apart.sensors))
    found = run(counts, dict(apart.channels), [period.counter for period in periods])

    normal = found.expected.to_numpy(np.float32)
    expected = np.empty_like(readings.counts)
    faults = [_within(fault, periods) for fault in faults_of(found.findings, apart)]
    for column, period in enumerate(periods):
        during = slice(period.start, period.stop)
        expected[during, period.counter] = normal[during, column]
        if period.cause:
            rows = np.flatnonzero(apart.counts[:, column] > 0)[:_COMPARED_HOURS]
            size = sum_ratio(normal[rows, column], normal[rows, column - 1])
            cause = "" if period.cause == RULED else period.cause
            place = period.counter, period.start, period.stop
            faults.append(Level(*place, _STRENGTH, size, is_break=True, cause=cause))
    listed = [fault for fault in faults if fault.length > 0]
    return replace(
        found,
        findings=findings_table(listed, readings),
        expected=pd.DataFrame(expected, grid.index, grid.columns),
    )


def _periods(changes: list[Change], readings: Readings) -> list[_Period]:
    """Return every counter's periods, in the order of counter and time."""
    periods = []
    hours = readings.days.times
    for counter, sensor in enumerate(readings.sensors):
        causes = {0: ""} | {
            int(hours.searchsorted(pd.Timestamp(time, unit="s", tz="UTC"))): kind
            for changed_sensor, time, kind in changes
            if changed_sensor == sensor
        }
        periods += [_Period(counter, a, b, causes[a]) for a, b in pairwise([*causes, len(hours)])]
    return periods


def _apart(periods: list[_Period], readings: Readings) -> Readings:
    """Return readings with a column for each period."""

    def only(values: np.ndarray, period: _Period) -> np.ndarray:
        kept = np.full(values.shape, np.nan, np.float32)
        kept[period.start : period.stop] = values[period.start : period.stop]
        return kept

    def name(period: _Period) -> str:
        sensor = str(readings.sensors[period.counter])
        if not period.cause:
            return sensor
        return f"{sensor} from {readings.days.local[period.start]:%Y-%m-%d %H:%M}"

    counts = np.column_stack(
        [only(readings.counts[:, period.counter], period) for period in periods]
    )
    channels = {
        column: only(readings.channels[period.counter], period)
        for column, period in enumerate(periods)
        if period.counter in readings.channels
    }
    return Readings(counts, readings.days, list(map(name, periods)), channels)


def _within(fault: Fault, periods: list[_Period]) -> Fault:
    """Return a period's fault as its counter's. It ends with the device, at the latest."""
    period = periods[fault.counter]
    if isinstance(fault, Stray) and period.cause:  # the counter was there before
        fault = Gap(fault.counter, fault.start, fault.stop, fault.strength, 0.0)
    if (other := getattr(fault, "other", None)) is not None:
        fault = replace(fault, other=periods[other].counter)  # type: ignore[call-arg]
    if fault.stop > period.stop and not getattr(fault, "is_break", False):
        fault = fault.until(period.stop, lasts=False)
    start, stop = max(fault.start, period.start), min(fault.stop, period.stop)
    return replace(fault, counter=period.counter, start=start, stop=stop)
