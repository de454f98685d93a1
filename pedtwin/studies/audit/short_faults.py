"""Plants many faults of about two weeks, of random kinds, sizes and hours, in one real grid."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin._core.registry import ATTACKS
from pedtwin._core.robust import filled, masked_like
from pedtwin.auditing.analysis import counter_years
from pedtwin.data.city import City, Site
from pedtwin.data.splits import Span, Splits
from pedtwin.graph.network import StreetGraph
from pedtwin.threats import Episode

GROUPS = {
    "gross": ("half", "cap"),
    "shape": ("clock", "blind", "dropouts"),
    "mild": ("low", "high", "fade"),
    "other": ("lost_direction", "phantom", "swap"),
    "step": ("step",),
}
GROUP_OF = {fault: group for group, faults in GROUPS.items() for fault in faults}
DESCRIPTIONS = {
    "half": "About half the count",
    "cap": "Counts that stop at a ceiling",
    "clock": "A clock that is an hour off",
    "blind": "Half blind for a few hours a day",
    "dropouts": "Scattered hours that lose half",
    "low": "About 20% too few",
    "high": "About 25% too many",
    "fade": "A slow fade to about 60%",
    "lost_direction": "One direction lost",
    "phantom": "Phantom counts at night",
    "swap": "Swapped with another counter",
    "step": "A lasting step",
}
COLUMNS = ["fault", "sensor", "start", "end"]

_EPISODE = 18 * 24  # hours; the faults draw lengths of 13 to 18 days from it
_BEFORE = 14 * 24  # hours of readings that a fault needs before it
_APART = 8 * 168  # hours between two faults of one counter
_COVERAGE = 0.8
_STEPS = ((0.4, 0.7), (1.3, 2.0))
_LEAST_CHANGED = 12  # readings; a cap that a quiet fortnight never reaches is no fault
_TRIES = 100


def plant(
    grid: pd.DataFrame, timezone: str, rng: np.random.Generator, rate: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a faulty copy of `grid`, and its faults: `COLUMNS`, with an exclusive end.

    Args:
        rate: Faults for each counter and year. They may overlap in time, on different counters.
    """
    city = _city(grid, timezone)
    counts, hours = city.counts.copy(), len(grid)
    works = working(counts)
    free, rows = np.ones(counts.shape, bool), []
    names = in_turn(list(GROUP_OF), rng)
    has_room = hours > _BEFORE + _EPISODE
    wanted = max(round(rate * counter_years(grid)), 1) if has_room else 0
    for _ in range(wanted):
        name = next(names)
        for _ in range(_TRIES):
            counter = int(rng.integers(counts.shape[1]))
            start = int(rng.integers(_BEFORE, hours - _EPISODE))
            span = Span(start, start + _EPISODE)
            if name == "step":
                reports = np.full((hours - start, counts.shape[1]), np.nan)
                size = rng.uniform(*_STEPS[rng.integers(2)])
                reports[:, counter] = size * counts[start:, counter]
            else:
                reports = ATTACKS.load(name)().falsify(city, Episode(span, (counter,)))
            touched = np.flatnonzero(~np.isnan(reports).all(axis=0))
            stretch = slice(start, start + len(reports))
            shares = [works[part, touched] for part in (span.rows, slice(start - _BEFORE, start))]
            if counter not in touched or not free[stretch, touched].all():
                continue
            if min(share.mean(axis=0).min() for share in shares) < _COVERAGE:
                continue
            reports = np.rint(reports)
            if (abs(reports - counts[stretch]) > 0).sum() < _LEAST_CHANGED:
                continue
            counts[stretch] = masked_like(filled(reports, counts[stretch]), counts[stretch])
            stop = start + int(np.flatnonzero(~np.isnan(reports[:, counter]))[-1]) + 1
            free[max(start - _APART, 0) : stop + _APART, touched] = False
            rows.append((name, grid.columns[counter], grid.index[start], grid.index[stop - 1]))
            break
    faults = pd.DataFrame(rows, columns=COLUMNS)
    faults["end"] += clock.HOUR
    return pd.DataFrame(counts, grid.index, grid.columns), faults


def in_turn(names: list[str], rng: np.random.Generator) -> Iterator[str]:
    """Yield the `names` without end, each round in a new order."""
    while True:
        yield from map(str, rng.permutation(names))


def working(counts: np.ndarray) -> np.ndarray:
    """Mark [T, N] the readings with somebody counted within half a day. No fault alters zeros."""
    near = pd.DataFrame(counts).rolling(25, center=True, min_periods=1).max().to_numpy()
    return (near > 0) & ~np.isnan(counts)


def _city(grid: pd.DataFrame, timezone: str) -> City:
    """Return the grid as the city that an attack takes, with every counter and no streets."""
    times, counters = pd.DatetimeIndex(grid.index), grid.shape[1]
    site = Site(
        name="",
        simulated=False,
        timezone=timezone,
        graph=StreetGraph.empty("EPSG:3857"),
        sensors=tuple(map(str, grid.columns)),
        labels=("",) * counters,
        positions=np.full((counters, 2), np.nan),
        streets=np.zeros(counters, int),
    )
    whole = Span(0, len(grid))
    return City(
        site=site,
        splits=Splits(whole, whole, whole, whole, None),
        time=clock.seconds(times),
        week_hour=clock.week_hour(times, timezone),
        counts=grid.to_numpy(np.float32),
        covariates=np.zeros((len(grid), 0), np.float32),
        true_flows=None,
        notes=(),
    )
