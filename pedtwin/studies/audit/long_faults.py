"""Plants faults of a day to a year in real counts: single, staged, intermittent and back to back.

The arithmetic owes nothing to `pedtwin.faults`, so the audit cannot pass by sharing a mistake.
"""

from collections.abc import Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import HOURS_A_YEAR
from pedtwin.studies.audit.methods import Counts
from pedtwin.studies.audit.short_faults import in_turn, working

HEADLINE = "months"
GROUPS = {
    HEADLINE: "2 to 12 months",
    "weeks": "1 to 8 weeks",
    "days": "1 to 6 days",
    "staged": "fading, dead, back",
    "intermittent": "intermittent",
    "back_to_back": "back to back",
}
NAMES = {
    "under": ("undercount", "level"),
    "over": ("overcount", "level"),
    "direction": ("direction",),
    "clock": ("clock",),
    "blind": ("blind",),
    "fade": ("fade",),
    "dead": ("gap",),
}
"""The kinds of finding that name each kind of planted stage rightly."""

MARGIN_DAYS = 28
"""The counter works for so long on both sides of a fault, so that its ends can be seen."""

_SINGLE = ["under", "over", "direction", "clock", "blind"]
_DAYS = {HEADLINE: (60, 365), "weeks": (7, 56), "days": (1, 6)}
_SIZES = {"under": (0.3, 0.75), "over": (1.3, 2.0), "blind": (0.0, 0.4), "fade": (0.2, 0.5)}
_RATE = 0.3  # faults for each counter and year, which leaves most counters sound at any time
_COVERAGE = 0.8
_TRIES = 200


class Stage(NamedTuple):
    """A part of a fault. `start` and `stop` are hours from the fault's start."""

    kind: str
    start: int
    stop: int
    size: float


def plant(
    counts: Counts, years: list[int], rng: np.random.Generator
) -> tuple[Counts, pd.DataFrame]:
    """Return a faulty copy of `counts`, and a row for each stage of each fault.

    The rows have `fault` (a number), `group`, `sensor`, `kind`, `size`, `start` and `end`. Half the
    faults are of 2 to 12 months. All lie within `years`, anywhere that the counter counted, whether
    or not it was sound there. No two of one counter share a calendar year.
    """
    values, year = counts.grid.to_numpy(float, copy=True), counts.local.year.to_numpy()
    works, allowed = working(values), np.isin(year, years)
    free, margin = np.ones(values.shape, bool), 24 * MARGIN_DAYS
    others = in_turn([group for group in GROUPS if group != HEADLINE], rng)
    kinds = {group: in_turn(_SINGLE, rng) for group in GROUPS}
    wanted, rows = max(round(_RATE * works[allowed].sum() / HOURS_A_YEAR), 1), []
    for fault, is_headline in enumerate(islice(cycle((True, False)), wanted)):
        group = HEADLINE if is_headline else next(others)
        stages = _stages(group, kinds[group], rng)
        for _ in range(_TRIES):
            counter = int(rng.integers(values.shape[1]))
            start = int(rng.choice(np.flatnonzero(allowed)))
            stop = start + stages[-1].stop
            if start < margin or stop + margin > len(values) or not allowed[start:stop].all():
                continue
            parts = np.split(works[start - margin : stop + margin, counter], [margin, -margin])
            parts += [works[start + stage.start : start + stage.stop, counter] for stage in stages]
            if min(map(np.mean, parts)) < _COVERAGE or not free[start:stop, counter].all():
                continue
            for kind, first, last, size in stages:
                hours = slice(start + first, start + last)
                true = counts.grid.iloc[:, counter].to_numpy(float)
                values[hours, counter] = corrupted(kind, size, true, hours, counts.local, rng)
                ends = counts.times[[hours.start, hours.stop]]
                rows.append((fault, group, counts.grid.columns[counter], kind, size, *ends))
            free[np.isin(year, year[start - margin : stop + margin]), counter] = False
            break
    columns = ["fault", "group", "sensor", "kind", "size", "start", "end"]
    return counts.with_values(values.astype(np.float32)), pd.DataFrame(rows, columns=columns)


def corrupted(
    kind: str,
    size: float,
    true: np.ndarray,
    hours: slice,
    local: pd.DatetimeIndex,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return what a counter reports in `hours`, of [T] its `true` counts at the times `local`."""
    counts, hour = true[hours], local[hours].hour.to_numpy()
    if kind == "clock":
        lag = int(size)
        return np.where(np.isnan(counts), np.nan, true[hours.start - lag : hours.stop - lag])
    factor = np.full(len(counts), size)
    if kind == "fade":
        factor = np.linspace(1, size, len(counts))
    elif kind == "blind":
        factor[(hour - rng.integers(7, 18)) % 24 >= rng.integers(2, 5)] = 1
    elif kind == "direction":
        # Commuters pass one way at about 08:00 and back at about 17:00, on working days.
        tide = np.exp(-(((hour - 8) / 2.5) ** 2)) - np.exp(-(((hour - 17) / 3) ** 2))
        tide -= np.average(tide, weights=np.nan_to_num(counts) + 1)  # who goes in comes out
        swing = rng.choice([-1, 1]) * rng.uniform(0.1, 0.3)
        factor = (factor + swing * tide * (local[hours].day_of_week < 5)).clip(0, 1)
    # Each passer-by is missed, or counted again, by chance.
    passers = np.nan_to_num(counts).astype(int)
    return counts * np.floor(factor) + rng.binomial(passers, factor % 1)


def _stages(group: str, kinds: Iterator[str], rng: np.random.Generator) -> list[Stage]:
    def hours(least_days: int, most_days: int) -> int:
        return round(24 * np.exp(rng.uniform(np.log(least_days), np.log(most_days))))

    def stage(kind: str, start: int, length: int) -> Stage:
        sizes = {"direction": rng.uniform(0.4, 0.6), "clock": rng.choice([-2, -1, 1, 2]), "dead": 0}
        size = rng.uniform(*_SIZES[kind]) if kind in _SIZES else sizes[kind]
        return Stage(kind, start, start + length, float(size))

    if group == "staged":
        fade = stage("fade", 0, hours(20, 60))
        return [fade, stage("dead", fade.stop, hours(7, 30))]
    if group == "intermittent":
        bouts = [stage(str(rng.choice(["under", "direction"])), 0, hours(1, 6))]
        for _ in range(rng.integers(3, 8)):
            start = bouts[-1].stop + hours(2, 10)
            bouts.append(bouts[0]._replace(start=start, stop=start + hours(1, 6)))
        return bouts
    if group == "back_to_back":
        first_kind, second_kind = map(str, rng.choice(_SINGLE, 2, replace=False))
        first = stage(first_kind, 0, hours(14, 90))
        return [first, stage(second_kind, first.stop, hours(14, 90))]
    return [stage(next(kinds), 0, hours(*_DAYS[group]))]
