"""Finds what was wrong with which counter, from a city's counts alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from pedtwin._core.robust import filled, ratio
from pedtwin.auditing import events
from pedtwin.auditing.exact import exact_findings
from pedtwin.auditing.expectation import expect
from pedtwin.auditing.incidents import join_incidents
from pedtwin.auditing.table import findings_table
from pedtwin.data import clock
from pedtwin.data.covariates import public_holidays
from pedtwin.data.days import LocalDays
from pedtwin.errors import ConfigError, DataError
from pedtwin.faults import KINDS, Readings
from pedtwin.findings import summaries
from pedtwin.findings.faults import find_faults
from pedtwin.findings.kinds import CERTAIN, Finding
from pedtwin.findings.search import LONGEST
from pedtwin.findings.undoing import LEAST_SIZE, undo

HOURS_A_YEAR = 8766
STRONG = 8.0
_LEAST_ROOM = 0.25  # of the load, which is left for other findings however many are certain
_LEAST_DAYS = 28
_LEVEL_DAYS = {5: 1.0, 40: 0.1}  # reach and weight of the days that set the expected level


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found. Times are UTC; `end` is exclusive, and NaT while a thing lasts.

    Attributes:
        findings: `sensor`, `kind` (a key of `kinds.KINDS`), `start`, `end`, `size` (reported over
            expected; NaN for missing hours), `strength` and `summary`, strongest first.
        events: `start`, `end`, `size`, `counters` (how many) and `summary` of what moved many.
        expected: Like the grid: what an honest counter would have read. After a step it stays
            at the level just before that step, so it is not what a gap there would have held. It
            is NaN where a counter has no usable reading within months.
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
    advance: Callable[[float], None] | None = None,
) -> Analysis:
    """Audit a whole history. `docs/findings.md` gives the method and the kinds.

    Args:
        grid: Raw counts, with a row for each UTC hour, a column for each counter, and NaN where
            there is no reading. Runs of zeros should be left in.
        timezone: IANA name of the city's clock.
        load: The most findings to list for each counter and year of readings, gaps aside. Copies
            and stuck readings count towards it, but are listed even beyond it.
        holidays: Whose public holidays apply, such as "AU-VIC". Those days then weigh less.
    """
    if not 0 <= load < math.inf:
        raise ConfigError(f"Bad option load={load}; give findings a counter and year, such as 4")
    counts = _checked(grid)
    days = LocalDays(pd.DatetimeIndex(grid.index), timezone)
    holiday = np.zeros(len(days.dates), bool)
    if holidays:
        holiday[days.day] = public_holidays(days.times, timezone, holidays)

    exact = exact_findings(
        Readings(counts, days, list(grid.columns)),
        lambda trusted: days.unfold(expect(days.fold(trusted)).counts),
    )
    faults = find_faults(exact.usable, days, holiday)
    likely, shared = events.festivals(faults.found, counts.shape[1])
    shared += events.city_events(days.fold(exact.usable), faults.usual, days)

    found = exact.beside(likely) + [named(one, len(counts)) for one in likely]
    found, left_out = _within_load(found, load * counter_years(grid))
    expected = _expected(exact.usable, faults.expected, found, days)
    found = [sized(one, counts, expected) for one in found]
    sensors = list(grid.columns)
    readings = Readings(counts, days, sensors, channels or {})
    objects = [
        KINDS[one.kind].restore(vars(one) | {"other": ""}, sensors, **_common(one)) for one in found
    ]
    incidents, links = join_incidents(objects, readings)
    findings = findings_table(objects, readings).assign(incident=pd.array(links, "Int64"))
    shared.sort(key=lambda one: one.start)
    listed = {
        **_extents(shared, days),
        "counters": np.array([one.counters for one in shared], int),
        "summary": pd.array([summaries.of_event(one, days, holiday) for one in shared], "str"),
    }
    return Analysis(
        findings,
        pd.DataFrame(listed),
        incidents,
        pd.DataFrame(expected, grid.index, grid.columns),
        _notes(exact.usable, sensors, left_out),
    )


def _common(one: Finding) -> dict[str, object]:
    return {"other": one.other} if one.kind in ("copy", "swap") else {}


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


def _expected(
    usable: np.ndarray, fitted: np.ndarray, found: list[Finding], days: LocalDays
) -> np.ndarray:
    """Return [T, N] the `fitted` [D, 24, N], matched to the totals of the sound days nearby."""
    likely = [one for one in found if one.kind not in CERTAIN]
    sound = days.fold(undo(usable, likely, days)[0])
    totals = [filled(a + 0 * b).sum(axis=1) for a, b in ((sound, fitted), (fitted, sound))]
    top, bottom = (
        sum(weight * gaussian_filter1d(x, reach, axis=0) for reach, weight in _LEVEL_DAYS.items())
        + 0.01
        for x in totals
    )
    expected = days.unfold(fitted * np.asarray(top / bottom)[:, None])
    # Each step is set against the level just before it, and not against that of years ago.
    latest: dict[int, Finding] = {}
    for one in sorted(likely, key=lambda one: one.start):
        if one.stop == len(usable) and one.kind in ("level", "direction", "fade"):
            if earlier := latest.get(one.counter):
                expected[one.rows, one.counter] *= max(earlier.size, LEAST_SIZE)
            latest[one.counter] = one
    return expected


def named(one: Finding, rows: int) -> Finding:
    """Call a step that soon ended an undercount or an overcount."""
    if one.kind != "level" or one.stop == rows or one.length > 24 * LONGEST:
        return one
    return replace(one, kind="overcount" if one.size > 1 else "undercount")


def sized(one: Finding, counts: np.ndarray, expected: np.ndarray) -> Finding:
    """Give an exact finding its size. `counts` and `expected` are [T, N]."""
    if one.kind not in ("copy", "stuck", "cap", "spike"):
        return one
    reported, honest = counts[one.rows, one.counter], expected[one.rows, one.counter]
    top, bottom = filled(reported + 0 * honest).sum(), filled(honest + 0 * reported).sum()
    return replace(one, size=float(ratio(top, bottom)))


def _within_load(found: list[Finding], budget: float) -> tuple[list[Finding], list[Finding]]:
    """Return the findings to list, strongest first, and the others."""
    found = sorted(found, key=lambda one: (-one.strength, one.counter, one.start))
    certain = sum(one.kind in CERTAIN and one.kind != "gap" for one in found)
    room = math.ceil(max(budget - certain, _LEAST_ROOM * budget))
    left_out = [one for one in found if one.kind not in CERTAIN][room:]
    dropped = set(map(id, left_out))
    return [one for one in found if id(one) not in dropped], left_out


def _extents(spans: Sequence[Finding | events.Event], days: LocalDays) -> dict[str, object]:
    times = days.times.tz_convert("UTC").insert(len(days.times), pd.NaT)
    return {
        "start": times[[one.start for one in spans]],
        "end": times[[one.stop for one in spans]],
        "size": np.array([one.size for one in spans], float),
    }


def _notes(usable: np.ndarray, sensors: Sequence[object], left_out: list[Finding]) -> list[str]:
    notes, present = [], ~np.isnan(usable)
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
            more = f" and {len(names) - 5} more" * (len(names) > 5)
            notes.append(f"{remark}: {', '.join(names[:5])}{more}")
    if strong := sum(one.strength >= STRONG for one in left_out):
        notes.append(f"Strong findings that the load left out: {strong}; raise it to see them")
    return notes
