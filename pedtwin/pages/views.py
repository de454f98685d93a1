"""The data of the views of the city, of a counter and of the figures."""

import json
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pedtwin import __version__
from pedtwin._core import clock
from pedtwin.figures import grades
from pedtwin.figures.growth import ALL
from pedtwin.figures.history import COVERAGE
from pedtwin.figures.spans import is_year
from pedtwin.pages import findings, series
from pedtwin.pages.city_map import city_map
from pedtwin.pages.snapshot import AVERAGE_COLUMNS, Identity, Snapshot

_BARS = 48  # in the small chart of each counter's history
_UNSOUND_SHARE = 0.25  # of a bar's days, above which the bar is marked
_YEAR_END = pd.Timedelta(days=4)  # a year whose counts stop this near its end counts as over
_LISTED_CHANGES = 200


def empty_city(city: Identity) -> dict[str, Any]:
    """Return what can be said of a record that has no counts yet."""
    return asdict(city) | {"counters": [], "version": __version__, "awaits_update": False}


def city(snapshot: Snapshot) -> dict[str, Any]:
    """Return the first view's data, which stays small however many findings there are."""
    figures, periods, rows = snapshot.figures, snapshot.periods, snapshot.city.rows
    # The averages are those of the last year that is over, or else of the only year.
    year = max((periods.local[-1] + _YEAR_END).year - 1, periods.local[0].year)
    states = findings.states(snapshot, snapshot.findings)
    annual = figures.totals[is_year(figures.totals)]
    start, last_hour = clock.seconds(periods.local[[0, -1]]).tolist()
    return empty_city(snapshot.city) | {
        "year": year,
        "revision": snapshot.revision,
        "monday": int(clock.seconds(periods.dates[:1])[0]),
        "start": start,
        "end": last_hour + 3600,
        "block_days": series.BLOCK_DAYS,
        "coverage": COVERAGE,
        "counters": rows(_counters(snapshot, year, states)),
        "states": Counter(states),
        "growth": rows(figures.growth),
        "grades": rows(annual.groupby(["period", "grade"]).size().reset_index(name="counters")),
        "frozen": snapshot.logs.frozen,
        "map": city_map(snapshot.counters, snapshot.graph),
        "awaits_update": snapshot.awaits_update,
    }


def counter(snapshot: Snapshot, column: int) -> dict[str, Any]:
    """Return a counter's years and months, its last week, and the stakes of its findings."""
    sensor, stakes = snapshot.repair.sensors[column], snapshot.stakes
    numbers = snapshot.findings.index[snapshot.findings["sensor"] == sensor].tolist()
    return {
        "totals": snapshot.totals_by_counter.get(sensor, []),
        "stakes": {number: vars(stakes[number]) for number in numbers if number in stakes},
        "weeks": snapshot.last_week_by_counter.get(sensor, []),
    }


def figures(snapshot: Snapshot) -> dict[str, Any]:
    """Return the figures of all counters, and what else concerns the whole city."""
    rows, weeks = snapshot.city.rows, snapshot.weeks
    totals, growth = snapshot.figures.totals, snapshot.figures.group_growth
    is_network = growth["group"] == ALL
    changes = snapshot.changes[snapshot.changes["kind"] != "gap"]
    return {
        "averages": rows(totals.loc[is_year(totals), ["sensor", *AVERAGE_COLUMNS]]),
        "groups": rows(growth[is_year(growth) & ~is_network]),
        "months": rows(growth[~is_year(growth) & is_network]),
        "steps": rows(snapshot.figures.steps),
        "week": rows(weeks[weeks["week"] == weeks["week"].max()]),
        "changes": rows(changes[changes["time"] == changes["time"].max()][:_LISTED_CHANGES]),
        "notes": snapshot.notes,
        "grade_rules": grades.RULES,
    }


def events(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Return the events, which are what moved many counters at once."""
    return snapshot.city.rows(snapshot.events[["start", "end", "summary"]])


def _counters(snapshot: Snapshot, year: int, states: list[str]) -> pd.DataFrame:
    """Return the city's table of counters. `states` are those of the snapshot's findings."""
    repair, totals = snapshot.repair, snapshot.figures.totals
    averages = totals.loc[totals["period"] == str(year), ["sensor", "repaired", "grade"]]
    is_wrong_now = [state == findings.WRONG_NOW for state in states]
    bars, unsound = _small_histories(snapshot)
    return snapshot.figures.counters.merge(averages, how="left", on="sensor").assign(
        first_day=snapshot.has_begun.argmax(axis=0),
        is_wrong_now=repair.sensors.isin(snapshot.findings.loc[is_wrong_now, "sensor"]),
        is_reporting=np.nansum(repair.raw[-24:], axis=0) > 0,
        has_directions=np.isin(np.arange(len(repair.sensors)), list(snapshot.history.channels)),
        neighbours=snapshot.counters["neighbours"].map(json.loads).to_numpy(),
        bars=pd.Series(bars),
        unsound=pd.Series(unsound),
    )


def _small_histories(snapshot: Snapshot) -> tuple[list[list[int | None]], list[list[int]]]:
    """Return the bars of each counter's small chart, and which of them are unsound.

    A bar is the reported count, in percent of the counter's 95th percentile. It is None before the
    counter's first count.
    """
    periods, has_begun = snapshot.periods, snapshot.has_begun
    days = np.arange(periods.day[0], periods.day[-1] + 1)
    bar_of_day = np.arange(len(days)) * min(_BARS, len(days)) // len(days)

    def mean_by_bar(daily: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(daily[days]).groupby(bar_of_day).mean()

    reported = mean_by_bar(snapshot.reported)
    heights = (100 * reported / reported.quantile(0.95).clip(lower=1)).clip(upper=100)
    heights = heights.fillna(0).round().where(mean_by_bar(has_begun) > 0)
    unsound_share = mean_by_bar(has_begun & ~snapshot.history.sound & periods.whole[:, None])
    bars = [
        [None if np.isnan(height) else int(height) for height in column]
        for column in heights.to_numpy().T
    ]
    is_unsound = unsound_share.to_numpy() > _UNSOUND_SHARE
    return bars, [np.flatnonzero(column).tolist() for column in is_unsound.T]
