"""Finds what was wrong with which counter, from a city's counts alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.robust import filled, sum_ratio
from pedtwin.auditing import events
from pedtwin.auditing.daily_faults import in_whole_days
from pedtwin.auditing.directions import direction_faults
from pedtwin.auditing.estimates import marked_estimates
from pedtwin.auditing.exact import exact_findings
from pedtwin.auditing.incidents import join_incidents
from pedtwin.auditing.inference import infer
from pedtwin.auditing.moved import moved_counts
from pedtwin.auditing.reference import daily_weather
from pedtwin.auditing.table import fault_of, findings_table, is_break, times_of
from pedtwin.auditing.tuning import Tuning
from pedtwin.data.covariates import public_holidays
from pedtwin.data.daily import as_usual_hours, daily_hours, shaped
from pedtwin.data.days import LocalDays
from pedtwin.errors import ConfigError, DataError
from pedtwin.faults import Fault, Gap, Merged, Readings
from pedtwin.faults.scaling import Fade, Scaling

HOURS_A_YEAR = 8766
STRONG = 8.0
_LONG_GAP = 14 * 24  # hours; a shorter gap may lie within another fault
_LEAST_DAYS = 28

# The least size and length of a change that `level_shifts` lists.
_LEAST_SHIFT = 1.3
_SHORTEST_SHIFT = pd.Timedelta(days=28)


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found. Times are UTC; `end` is exclusive, and NaT while a thing lasts.

    Attributes:
        findings: `sensor`, `kind` (a key of `faults.KINDS`), `start`, `end`, `size` (reported over
            expected; NaN for missing hours), `strength`, `summary`, `incident` and `parameters`,
            strongest first.
        events: `start`, `end`, `size`, `counters` (how many) and `summary` of what moved many.
        incidents: The causes that several findings share, as `join_incidents` gives them.
        expected: Like the grid: what a sound counter would have read. It follows the breaks, and
            is NaN for a counter with no usable reading.
        notes: What could not be done, and why.
    """

    findings: pd.DataFrame
    events: pd.DataFrame
    incidents: pd.DataFrame
    expected: pd.DataFrame
    notes: list[str]


def analyse(
    grid: pd.DataFrame,
    timezone: str,
    *,
    load: float = 4.0,
    holidays: str | None = None,
    channels: Mapping[int, np.ndarray] | None = None,
    weather: pd.DataFrame | None = None,
    daily: np.ndarray | None = None,
    estimated: np.ndarray | None = None,
    advance: Callable[[float], None] | None = None,
    tuning: Tuning | None = None,
) -> Analysis:
    """Audit a whole history. `docs/findings.md` gives the method and the kinds.

    Args:
        grid: Raw counts, with a row for each UTC hour, a column for each counter, and NaN where
            there is no reading. Runs of zeros should be left in.
        timezone: IANA name of the city's clock.
        load: The most findings to list for each counter and year of readings. What is
            certain, as gaps and copies are, needs no review and is always listed.
        holidays: Whose public holidays apply, such as "AU-VIC". Those days then weigh less.
        channels: [T, C] the directions or channels of the counters that have them, by column.
        weather: Like the grid, with `temperature` in °C and `precipitation` in mm.
        daily: [T, N] the hours that were spread from a day's total, as `data.daily` says.
        estimated: [T, N] the hours that the publisher marks as not measured.
        advance: Is told each share of the work as it is done.
    """
    if not 0 <= load < math.inf:
        raise ConfigError(f"Bad option load={load}; give findings a counter and year, such as 4")
    counts = _checked(grid)
    days = LocalDays(pd.DatetimeIndex(grid.index), timezone)
    holiday = np.zeros(len(days.dates), bool)
    if holidays:
        holiday[days.day] = public_holidays(days.times, timezone, holidays)

    advance = advance or (lambda share: None)
    tuning = tuning or Tuning()
    channels = channels or {}
    evenly = counts  # with each daily total spread evenly over its hours
    if daily is not None:
        daily = daily_hours(daily, counts, days)
        counts = as_usual_hours(counts, daily, days)
        channels = {n: np.where(daily[:, [n]], np.nan, parts) for n, parts in channels.items()}
    readings = Readings(counts, days, list(grid.columns), channels, daily)

    marked = [] if estimated is None else marked_estimates(estimated & ~np.isnan(counts))
    exact = exact_findings(readings, marked)
    channel_faults = direction_faults(readings, exact.usable)
    usable = exact.usable
    taken = np.zeros(counts.shape, bool)
    for fault in channel_faults:
        usable[fault.rows, fault.counter][fault.touched(readings)] = np.nan
    for fault in (*exact.found, *channel_faults):
        if not isinstance(fault, Gap) or fault.length >= _LONG_GAP:
            taken[fault.rows, fault.counter] = True
    advance(0.25)
    inferred = infer(
        replace(readings, counts=usable),
        taken,
        daily_weather(weather, days),
        holiday,
        tuning,
        lambda share: advance(0.65 * share),
    )
    expected = inferred.expected
    for fault in channel_faults:
        _expect_as_undone(fault, readings, expected)

    cells = days.fold(usable)
    likely = [f for f in inferred.found if not events.is_curfew(f, cells, inferred.usual, days)]
    likely, shared = events.festivals(likely, counts.shape[1])
    shared += events.city_events(cells, inferred.usual, days)
    found = moved_counts(readings, expected, exact.beside(likely) + channel_faults + likely)
    for fault in found:
        if isinstance(fault, Merged):
            _expect_as_undone(fault, readings, expected)
    found, left_out = _within_load(found, load * counter_years(grid))
    if daily is not None:
        found = in_whole_days(found, daily, days)
        readings = replace(readings, counts=evenly)
        expected = shaped(expected, daily, np.ones_like(expected), days)
    _level_periods(found, readings, expected)
    found = [
        replace(fault, size=fault.measure(readings, expected[:, fault.counter])) for fault in found
    ]
    incidents, links = join_incidents(found, readings)
    findings = findings_table(found, readings)
    findings.insert(findings.shape[1] - 1, "incident", pd.Series(links, dtype="Int64"))
    advance(0.1)
    return Analysis(
        findings,
        _events_table(shared, days, holiday),
        incidents,
        pd.DataFrame(expected, grid.index, grid.columns, copy=False),
        _notes(usable, readings.sensors, left_out),
    )


def counter_years(grid: pd.DataFrame) -> float:
    """Return the years of readings, summed over counters. The load is counted against them."""
    return float(grid.count().sum()) / HOURS_A_YEAR


def _checked(grid: pd.DataFrame) -> np.ndarray:
    if grid.empty:
        raise DataError("There are no counts to audit; give at least one counter and one hour")
    times = grid.index
    if not (isinstance(times, pd.DatetimeIndex) and times.tz is not None):
        raise DataError("The counts need an index of times with a zone; use tz_localize")
    if (times[1:] - times[:-1] != clock.HOUR).any():
        raise DataError("The counts need one row for each hour, in order; use asfreq('h')")
    counts = grid.to_numpy(np.float32, na_value=np.nan).copy()
    if (counts < 0).any() or np.isinf(counts).any():
        raise DataError("Some counts are negative or infinite; write NaN for a missing one")
    return counts


def _expect_as_undone(fault: Fault, readings: Readings, expected: np.ndarray) -> None:
    """Put the fault's repair into [T, N] `expected`, as it beats the estimate from peers."""
    rows = expected[fault.rows, fault.counter]
    rows[:] = np.where(fault.touched(readings), filled(fault.undo(readings), rows), rows)


def _level_periods(found: list[Fault], readings: Readings, expected: np.ndarray) -> None:
    """Scale [T, N] `expected` to add up to the counts of the sound hours after each break."""
    for step in filter(is_break, found):
        sound = np.zeros(len(expected), bool)
        sound[step.rows] = True
        for fault in found:
            if fault.counter == step.counter and not is_break(fault):
                sound[fault.rows] = False
        cells = sound, step.counter
        if (factor := sum_ratio(readings.counts[cells], expected[cells])) > 0:
            expected[cells] *= factor


def _within_load(found: list[Fault], budget: float) -> tuple[list[Fault], list[Fault]]:
    """Return the findings to list, strongest first, and the others."""
    found = sorted(found, key=lambda fault: (-fault.strength, fault.counter, fault.start))
    left_out = [fault for fault in found if not fault.is_certain][math.ceil(budget) :]
    dropped = set(map(id, left_out))
    return [fault for fault in found if id(fault) not in dropped], left_out


def _events_table(shared: list[events.Event], days: LocalDays, holiday: np.ndarray) -> pd.DataFrame:
    shared = sorted(shared, key=lambda event: event.start)
    return pd.DataFrame(
        {
            "start": times_of([event.start for event in shared], days),
            "end": times_of([event.stop for event in shared], days),
            "size": np.array([event.size for event in shared], float),
            "counters": np.array([event.counters for event in shared], int),
            "summary": pd.array([event.describe(days, holiday) for event in shared], "str"),
        }
    )


def _notes(usable: np.ndarray, sensors: Sequence[object], left_out: list[Fault]) -> list[str]:
    notes = []
    present = ~np.isnan(usable)
    most = present.sum(axis=1).max()
    if most == 1:
        notes.append(
            "A single counter has no others to be compared with, so weather, a lockdown or a "
            "change of habit may be listed as its fault, and mild faults go unseen"
        )
    elif most == 2:
        notes.append("With two counters, the one that left its usual week is blamed")
    hours = present.sum(axis=0)
    for remark, concerned in (
        ("No usable count at all", hours == 0),
        (
            "Under four weeks of counts show little but gaps and repeats",
            (hours > 0) & (hours < 24 * _LEAST_DAYS),
        ),
    ):
        if names := [str(s) for s, is_so in zip(sensors, concerned, strict=True) if is_so]:
            more = f" and {len(names) - 5} more" if len(names) > 5 else ""
            notes.append(f"{remark}: {', '.join(names[:5])}{more}")
    if strong := sum(fault.strength >= STRONG for fault in left_out):
        notes.append(f"Strong findings that the load left out: {strong}; raise it to see them")
    return notes


def level_shifts(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return `sensor`, `day` and `ratio` of lasting changes that other counters do not share.

    A change that is undone later has a second row, for its return. The largest come first.
    """
    found = analyse(grid, timezone).findings
    faults = [fault_of(row) for row in found.to_dict("records")]
    found = found.assign(is_break=np.array([is_break(fault) for fault in faults], bool))
    steps = [isinstance(fault, Scaling) and not isinstance(fault, Fade) for fault in faults]
    found = found[np.array(steps, bool)]
    found = found[~(found["end"] - found["start"] < _SHORTEST_SHIFT) & (found["size"] > 0)]
    found = found[abs(np.log(found["size"])) >= np.log(_LEAST_SHIFT)]
    back = found[found["end"].notna() & ~found["is_break"]]
    edges = pd.concat([found, back.assign(start=back["end"], size=1 / back["size"])])
    # A step in the night belongs to the day whose counts it changes.
    local = clock.wall_clock(pd.DatetimeIndex(edges["start"]), timezone) + 4 * clock.HOUR
    columns = {"sensor": edges["sensor"].to_numpy(), "day": local.date}
    table = pd.DataFrame({**columns, "ratio": edges["size"].to_numpy()})
    return table.iloc[np.argsort(-abs(np.log(table["ratio"].to_numpy(float))), kind="stable")]
