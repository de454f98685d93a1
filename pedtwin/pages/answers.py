"""What the views of the city, of a counter and of the figures show."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pedtwin import __version__
from pedtwin._core import clock
from pedtwin.figures import grades
from pedtwin.figures.growth import ALL
from pedtwin.figures.history import COVERAGE
from pedtwin.pages import findings, series
from pedtwin.pages.city_map import city_map
from pedtwin.pages.snapshot import Identity, Snapshot

_BARS = 48  # of a counter's small history
_AVERAGE = ["period", "days", "repaired", "low", "high", "total", "estimated", "grade", "caveat"]
_LISTED_CHANGES = 200


def empty_city(city: Identity) -> dict[str, Any]:
    """Return what can be said of a record that has no counts yet."""
    return asdict(city) | {"counters": [], "version": __version__, "awaits_update": False}


def city(snapshot: Snapshot) -> dict[str, Any]:
    """Return the first view's data, which stays small however many findings there are."""
    figures, periods, repair = snapshot.figures, snapshot.periods, snapshot.repair
    described = findings.described(snapshot, snapshot.findings)
    states = pd.DataFrame(described, columns=["sensor", "state"])
    last_day = repair.raw[-24:]
    # The last year that is over, or else the only one.
    year = max((periods.local[-1] + pd.Timedelta(days=4)).year - 1, periods.local[0].year)
    averages = figures.totals[figures.totals["period"] == str(year)]
    counters = figures.counters.merge(averages[["sensor", "repaired", "grade"]], "left", "sensor")
    counters = counters.assign(
        first_day=snapshot.has_begun.argmax(axis=0),
        is_wrong_now=repair.sensors.isin(states["sensor"][states["state"] == findings.WRONG_NOW]),
        is_reporting=np.nansum(last_day, axis=0) > 0,
        has_directions=[column in snapshot.history.channels for column in range(last_day.shape[1])],
        neighbours=snapshot.counters["neighbours"].map(json.loads).to_numpy(),
    )
    start, last = clock.seconds(periods.local[[0, -1]]).tolist()
    return empty_city(snapshot.city) | {
        "year": year,
        "revision": snapshot.revision,
        "monday": int(clock.seconds(periods.dates[:1])[0]),
        "start": start,
        "end": last + 3600,
        "block_days": series.BLOCK_DAYS,
        "coverage": COVERAGE,
        "counters": [
            counter | history
            for counter, history in zip(
                snapshot.city.rows(counters), _small_histories(snapshot), strict=True
            )
        ],
        "states": states["state"].value_counts().to_dict(),
        "growth": snapshot.city.rows(figures.growth),
        "grades": snapshot.city.rows(
            _years(figures.totals).groupby(["period", "grade"]).size().reset_index(name="counters")
        ),
        "frozen": snapshot.logs.frozen,
        "map": city_map(snapshot.counters, snapshot.graph),
        "awaits_update": snapshot.awaits_update,
    }


def counter(snapshot: Snapshot, column: int) -> dict[str, Any]:
    """Return a counter's years and months, its last week, and the totals that are at stake."""
    sensor, totals = snapshot.repair.sensors[column], snapshot.totals
    totals = totals.loc[totals["sensor"] == sensor, [*_AVERAGE, "reported", "growth", "left_out"]]
    own = snapshot.findings.index[snapshot.findings["sensor"] == sensor]
    weeks = snapshot.weeks[snapshot.weeks["sensor"] == sensor]
    return {
        "totals": snapshot.city.rows(totals),
        "stakes": {n: vars(snapshot.stakes[n]) for n in own.tolist() if n in snapshot.stakes},
        "weeks": snapshot.city.rows(weeks.tail(1)),
    }


def published(snapshot: Snapshot) -> dict[str, Any]:
    """Return the figures of all counters, and what else bears on the whole city."""
    figures, rows, weeks = snapshot.figures, snapshot.city.rows, snapshot.weeks
    groups = _years(figures.group_growth)
    changes = snapshot.changes[snapshot.changes["kind"] != "gap"]
    return {
        "averages": rows(_years(figures.totals)[["sensor", *_AVERAGE]]),
        "groups": rows(groups[groups["group"] != ALL]),
        "months": rows(figures.group_growth.drop(groups.index).query("group == @ALL")),
        "steps": rows(figures.steps),
        "week": rows(weeks[weeks["week"] == weeks["week"].max()]),
        "changes": rows(changes[changes["time"] == changes["time"].max()][:_LISTED_CHANGES]),
        "notes": snapshot.notes,
        "grade_rules": grades.RULES,
    }


def events(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Return what moved many counters at once."""
    return snapshot.city.rows(snapshot.events[["start", "end", "summary"]])


def _years(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["period"].str.len() == 4]


def _small_histories(snapshot: Snapshot) -> list[dict[str, list[Any]]]:
    """Return each counter's reported `bars`, in percent of a high one, and which are `unsound`.

    A bar is None before the counter's life.
    """
    periods, history = snapshot.periods, snapshot.history
    days = np.arange(periods.day[0], periods.day[-1] + 1)
    bar = np.arange(len(days)) * min(_BARS, len(days)) // len(days)

    def mean(daily: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(daily[days]).groupby(bar).mean()

    has_begun, reported = snapshot.has_begun, mean(snapshot.reported)
    heights = (100 * reported / reported.quantile(0.95).clip(lower=1)).clip(upper=100)
    heights = heights.fillna(0).round().where(mean(has_begun) > 0)
    is_unsound = mean(has_begun & ~history.sound & periods.whole[:, None]) > 0.25
    return [
        {
            "bars": [None if pd.isna(height) else int(height) for height in heights[column]],
            "unsound": np.flatnonzero(is_unsound[column]).tolist(),
        }
        for column in heights
    ]
