"""Finds what was wrong with which counter, from a city's counts alone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pedtwin.findings import copies, gaps, repeats
from pedtwin.findings.changes import Steps
from pedtwin.findings.days import LocalDays
from pedtwin.findings.expectation import expect
from pedtwin.findings.kinds import KINDS, Finding
from pedtwin.findings.robust import filled, ratio, running_median, spread


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found. Times are UTC; `end` is exclusive, and NaT while a thing lasts.

    Attributes:
        findings: `sensor`, `kind` (a key of `kinds.KINDS`), `start`, `end`, `size` (reported over
            expected; NaN for missing hours), `strength` and `summary`, strongest first.
        events: `start`, `end`, `size`, `counters` (how many) and `summary` of what moved many.
        expected: Like the grid: what an honest counter would have read. After a `level` finding
            it follows the counter's new level, since counts cannot tell which of the two is true,
            and so it can fill any gap as it stands. Divide by `size` for the old level. It is NaN
            where a counter has no usable reading within months.
        notes: What could not be done, and why.
    """

    findings: pd.DataFrame
    events: pd.DataFrame
    expected: pd.DataFrame
    notes: list[str]


def analyse(
    grid: pd.DataFrame, timezone: str, *, load: float = 4.0, holidays: str | None = None
) -> Analysis:
    """Audit raw counts: a row for each UTC hour, a column for each counter, NaN if missing."""
    days = LocalDays(pd.DatetimeIndex(grid.index), timezone)
    counts = grid.to_numpy(np.float32, copy=True)
    found = repeats.stuck_readings(counts)
    matches = copies.repeated_stretches(counts, days)
    trusted = np.where(gaps.long_zero_runs(counts), np.nan, counts)
    for one in found + matches:
        trusted[one.rows, one.counter] = np.nan
    expected = days.unfold(expect(days.fold(trusted)).counts)
    found += copies.copies(matches, counts, expected)
    seen = ~np.isnan(trusted)
    top, bottom = (filled(days.fold(x * seen)).sum(axis=1) for x in (trusted, expected))
    level = np.log(ratio(top + 1, bottom))
    level = running_median(level, 2) + 0 * level
    scale = filled(spread(np.diff(level, 1, axis=0)), 1) * 3 + 0.02
    steps = Steps.of(level / scale, np.ones(level.shape), np.full(level.shape, 0.05))
    z = abs(steps.z)
    lasting = []
    for day, counter in zip(*np.nonzero(z > 5), strict=True):
        if z[day, counter] == z[max(day - 28, 0) : day + 28, counter].max():
            size = np.exp((steps.score / (steps.information + 1e-3))[day, counter] * scale[counter])
            lasting.append(
                Finding(counter, "level", days.row(day), len(grid), z[day, counter], size)
            )
    found += sorted(lasting, key=lambda one: -one.strength)[: round(load * seen.sum() / 8766)]
    for index, one in enumerate(found):
        if one.kind != "level":
            cells = one.rows, one.counter
            size = ratio(np.nansum(counts[cells]), np.nansum(expected[cells]))
            found[index] = replace(one, size=float(size))
    found += gaps.gaps(counts, gaps.dead_hours(counts, expected), days)
    found.sort(key=lambda one: -one.strength)
    findings = pd.DataFrame(
        {
            "sensor": grid.columns[[one.counter for one in found]],
            "kind": [one.kind for one in found],
            "start": days.times[[one.start for one in found]],
            "end": days.times.insert(len(grid), pd.NaT)[[one.stop for one in found]],
            "size": [float(one.size) for one in found],
            "strength": [float(one.strength) for one in found],
            "summary": [f"{KINDS[one.kind]}." for one in found],
        }
    )
    events = pd.DataFrame(columns=["start", "end", "size", "counters", "summary"])
    notes = ["Only gaps, copies, stuck readings and steps are looked for, and no events"]
    return Analysis(findings, events, pd.DataFrame(expected, grid.index, grid.columns), notes)
