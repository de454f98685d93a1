"""Histories whose findings are given, so that their figures can be worked out by hand."""

import numpy as np
import pandas as pd

from pedtwin.auditing.repair import repair
from pedtwin.auditing.table import findings_table
from pedtwin.data.days import LocalDays
from pedtwin.faults import Readings
from pedtwin.figures.history import History

ZONE = "Europe/Berlin"


def level(first="2022", last="2023", counters=6, count=100.0):
    """Return whole years in which every hour has the same count."""
    times = pd.date_range(first, f"{last}-12-31 23:00", freq="h", tz=ZONE).tz_convert("UTC")
    return pd.DataFrame(count, times, [f"c{n}" for n in range(counters)])


def local(grid):
    return grid.index.tz_convert(ZONE).tz_localize(None)


def row(grid, day):
    return int((local(grid) < day).sum())


def history(grid, *faults, expected=None, channels=None, verdict=""):
    """Repair `grid` by `faults`. All of them have the same `verdict`."""
    readings = Readings(grid.to_numpy(), LocalDays(grid.index, ZONE), list(grid.columns))
    table = findings_table(faults, readings)
    unruled = table[: 0 if verdict else None]
    done = repair(grid, ZONE, unruled, confirmed=table if verdict == "fault" else None)
    expected = None if expected is None else expected.to_numpy()
    return History(done, table.assign(verdict=verdict), expected, channels or {})


def daily_city(first="2022", last="2023", counters=8, growth=0.06, seed=0):
    """Return daily totals with a week, seasons and weather, which rise by `growth` each year."""
    rng, dates = np.random.default_rng(seed), pd.date_range(first, f"{last}-12-31", name="date")
    day, years = dates.day_of_year.to_numpy()[:, None], (dates.year - dates.year[0]).to_numpy()
    weather = rng.normal(0, 0.1, len(dates))
    weather -= pd.Series(weather).groupby(years).transform("mean").to_numpy()
    logs = (weather + years * np.log1p(growth))[:, None] + rng.uniform(6, 8, counters)
    logs += rng.uniform(-0.5, 0.2, counters) * (dates.day_of_week > 4)[:, None]
    logs += rng.normal(0, 0.03, logs.shape) - 0.3 * np.cos(2 * np.pi * day / 365)
    return pd.DataFrame(rng.poisson(np.exp(logs)), dates).add_prefix("c").astype("Int64")
