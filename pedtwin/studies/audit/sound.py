"""What the audit lists for simulated counters with nothing wrong, from very quiet to busy."""

from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import analyse, counter_years

RATES = (0.3, 3, 300)
"""Mean counts an hour."""

TIMEZONE = "Europe/Berlin"
_COUNTERS, _YEARS = 12, 3


def simulated(rate: float, rng: np.random.Generator) -> pd.DataFrame:
    """Return a grid of sound counters, each with a mean of about `rate` an hour.

    Each has its own rush hours, weekend and seasons. They share the weather, to which each responds
    in its own measure. On top come 5% of noise a day, 10% an hour, and Poisson's.
    """
    times = pd.date_range("2021-01-01", periods=_YEARS * 8760, freq="h", tz=TIMEZONE)
    hour, day = times.hour.to_numpy()[:, None], np.arange(len(times)) // 24

    def by_counter(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, _COUNTERS)

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - at) / width) ** 2))

    workday = peak(13, 5) + by_counter(0, 2) * peak(8, 1.5) + by_counter(0, 2) * peak(17, 2)
    week = 0.03 + np.where(
        (times.day_of_week < 5)[:, None], workday, by_counter(0.5, 1.5) * peak(14, 4)
    )
    seasons = -by_counter(0.1, 0.4) * np.cos(
        2 * np.pi * (day[:, None] - by_counter(0, 40)) / 365.25
    )
    weather = rng.normal(0, 0.15, (day[-1] + 1, 1)) * by_counter(0.7, 1.3)
    days = weather + rng.normal(0, 0.05, weather.shape)
    mean = week * np.exp(seasons + days[day] + rng.normal(0, 0.1, week.shape))
    counts = rng.poisson(rate * mean / mean.mean(axis=0)).astype(np.float32)
    return pd.DataFrame(counts, times.tz_convert("UTC"), [f"c{n}" for n in range(_COUNTERS)])


def false_findings(rate: float, **options: Any) -> dict[str, float]:
    """Return the `findings` for each counter and year, gaps included, and the `strongest`.

    An audit that lists nothing would pass. So `halved` is the share that it finds, in a second run,
    of two months at half the count on each of four counters. `options` are those of `analyse`.
    """
    rng = np.random.default_rng(0)
    grid = simulated(rate, rng)
    found = analyse(grid, TIMEZONE, **options).findings
    halved = {grid.columns[n]: grid.index[5000 * (n + 1) :][: 60 * 24] for n in range(4)}
    for sensor, hours in halved.items():
        seen = rng.binomial(grid.loc[hours, sensor].astype(int), 0.5)
        grid.loc[hours, sensor] = seen.astype(np.float32)
    again = analyse(grid, TIMEZONE, **options).findings.query("size < 1 and kind != 'gap'")
    week = pd.Timedelta(days=7)
    caught = [
        (abs(again.loc[again["sensor"] == sensor, "start"] - hours[0]) <= week).any()
        for sensor, hours in halved.items()
    ]
    return {
        "rate": rate,
        "findings": len(found) / counter_years(grid),
        "strongest": max(found["strength"], default=np.nan),
        "halved": float(np.mean(caught)),
    }
