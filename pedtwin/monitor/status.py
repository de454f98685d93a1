"""The status page: one file, drawn as SVG."""

import json
import time
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pedtwin._core import clock
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.data.city import Site
from pedtwin.monitor.inbox import HOUR, counter_ids
from pedtwin.monitor.incidents import latest_incidents
from pedtwin.monitor.recorder import record_end
from pedtwin.record import series
from pedtwin.record.counts import read_counters
from pedtwin.record.findings import read_ruled
from pedtwin.record.store import Store
from pedtwin.report import page

_SHOWN_HOURS = 168
_SUSPECT_HOURS = 24  # for which a counter stays marked after it was last named
_MAX_CHARTS, _MAX_INCIDENTS, _MAX_FINDINGS = 8, 30, 100
_MAP_WIDTH, _MAP_MARGIN_M = 1000, 250
_CHART_WIDTH, _CHART_HEIGHT = 940, 110


@dataclass(frozen=True)
class _Chart:
    """`observed` and `expected` are SVG paths; `marks` are the x of suspect hours."""

    title: str
    top: float
    observed: str
    expected: str
    marks: list[float]


def render(store: Store, site: Site, stale_hours: float, is_scored: bool = True) -> str:
    """Return the page for the last week that was scored, or without a run for the record's."""
    with store.transaction(write=False):
        end = store.fact("next_hour", 0) if is_scored else record_end(store) or 0
        since = [end - _SHOWN_HOURS * HOUR]
        hours = store.execute("SELECT * FROM hours WHERE time >= ? ORDER BY time", since).fetchall()
        readings = store.execute("SELECT * FROM readings WHERE time >= ?", since).fetchall()
        incidents, feed_end = latest_incidents(store, _MAX_INCIDENTS), store.fact("feed_end")
        place = {number: index for index, number in enumerate(counter_ids(store, site))}
        names, findings = read_counters(store)["name"].to_dict(), _open_findings(store)
        times = series.times_between(since[0], end)
        recorded = [
            series.read(store, part, times, site.sensors).T for part in ("count", "expected")
        ]

    def local(moment: int | str) -> str:
        seconds = datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
        return f"{datetime.fromtimestamp(seconds, clock.zone(site.timezone)):%Y-%m-%d %H:%M}"

    suspects: dict[str, dict[str, Any]] = {}
    for hour, *_, named in reversed(hours[-_SUSPECT_HOURS:]):
        for suspect in json.loads(named):
            if suspect["sensor"] in site.sensors:
                suspects.setdefault(suspect["sensor"], suspect | {"time": hour})
    faulty = set(findings.loc[findings["kind"] != "gap", "sensor"])
    # [counters, hours, (count, expected, believed, suspect)]
    week = np.full((site.n_sensors, _SHOWN_HOURS, 4), np.nan)
    for hour, counter, *values in readings:
        if counter in place:
            week[place[counter], (hour - since[0]) // HOUR] = np.array(values, float)
    charted = list(suspects)
    if not is_scored:
        hours, incidents, suspects = [], [], {}
        week = np.stack([*recorded, recorded[1], np.zeros_like(recorded[0])], axis=-1)
        charted = [s for s in findings["sensor"].unique() if s in faulty and s in site.sensors]
    silent = np.isnan(week[:, -1 if is_scored else -24 :, 0]).all(axis=1)

    walls = clock.wall_clock(times, site.timezone)
    states = [
        "suspect" if sensor in suspects or sensor in faulty else "silent" if is_silent else "fine"
        for sensor, is_silent in zip(site.sensors, silent, strict=True)
    ]
    placed = np.flatnonzero(~np.isnan(site.positions[:, 0]))
    streets, points, height = _map(site) if len(placed) else ("", np.zeros((0, 2)), 0)
    counters = [
        (states[i], site.sensors[i], site.labels[i], point)
        for i, point in zip(placed, points.tolist(), strict=True)
    ]
    return page.fill(
        "status",
        {},
        title=f"Counters of {site.title}",
        simulated=site.simulated,
        timezone=site.timezone,
        local=local,
        now=int(time.time()),
        feed_end=feed_end,
        stale_hours=stale_hours,
        is_scored=is_scored,
        end=end,
        latest=hours[-1] if hours else None,
        reporting=f"{(~silent).sum()} of {site.n_sensors}",
        suspects=list(suspects.values()),
        findings=findings.head(_MAX_FINDINGS).to_dict("records"),
        open_findings=len(findings),
        names=names,
        incidents=incidents,
        streets=streets,
        map_height=height,
        counters=sorted(counters, key=lambda counter: counter[0]),  # suspects last, and so on top
        charts=_charts(site, week, charted) if hours or not is_scored else [],
        days=[(_x(i), f"{wall:%a %d}") for i, wall in enumerate(walls) if wall.hour == 0],
    )


def _open_findings(store: Store) -> pd.DataFrame:
    """Return those that last, unless they are ruled to be no fault or are only a new level."""
    table = read_ruled(store).table
    table = table[table["end"].isna() & table["verdict"].isin(["", "fault"])]
    faults = map(fault_of, table.to_dict("records"))
    return table.loc[[not is_break(fault) or fault.puts_in_doubt for fault in faults]]


@lru_cache(maxsize=1)
def _map(site: Site) -> tuple[str, np.ndarray, int]:
    """Return the streets around the counters as a path, those with a place, and the height."""
    positions = site.positions[~np.isnan(site.positions[:, 0])]
    low = positions.min(axis=0) - _MAP_MARGIN_M
    high = positions.max(axis=0) + _MAP_MARGIN_M
    extent = high - low
    scale = _MAP_WIDTH / max(extent[0], extent[1] * 1.5)
    left = (low[0] + high[0] - _MAP_WIDTH / scale) / 2

    def place(xy: np.ndarray) -> np.ndarray:
        return np.rint((xy - [left, high[1]]) * [scale, -scale]).astype(int)

    frame, shapes = shapely.box(left, low[1], left + _MAP_WIDTH / scale, high[1]), site.graph.shapes
    lines = shapely.simplify(shapes[shapely.intersects(shapes, frame)], 0.5 / scale)
    path = "".join(
        "M" + " ".join(map(str, place(shapely.get_coordinates(line)).ravel())) for line in lines
    )
    return path, place(positions), round(extent[1] * scale)


def _charts(site: Site, week: np.ndarray, suspects: list[str]) -> list[_Chart]:
    reported = ~np.isnan(week[..., :1])
    totals = np.where(reported.any(axis=0), np.where(reported, week, 0).sum(axis=0), np.nan)
    charts = [_chart("All counters that reported", totals[:, 0], totals[:, 1], totals[:, 3])]
    for index in map(site.sensors.index, suspects[:_MAX_CHARTS]):
        # A forecast follows a lie within hours, so a suspect is set against what is believed.
        observed, _, believed, suspect = week[index].T
        title = f"{site.sensors[index]} {site.labels[index]}"
        charts.append(_chart(title, observed, believed, suspect))
    return charts


def _chart(title: str, observed: np.ndarray, expected: np.ndarray, suspect: np.ndarray) -> _Chart:
    top = float(np.nanmax([1, *observed, *expected]))

    def path(values: np.ndarray) -> str:
        steps, drawing = [], False
        for hour, value in enumerate(values):
            if not np.isnan(value):
                point = f"{_x(hour)} {_CHART_HEIGHT * (1 - value / top):.1f}"
                steps.append(f"L{point}" if drawing else f"M{point}h0")
            drawing = not np.isnan(value)
        return "".join(steps)

    marks = [_x(hour) for hour in np.flatnonzero(suspect > 0).tolist()]
    return _Chart(title, top, path(observed), path(expected), marks)


def _x(hour: int) -> float:
    return round(_CHART_WIDTH * (hour + 0.5) / _SHOWN_HOURS, 1)
