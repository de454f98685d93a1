"""Counts with a known truth, for the tests of the audit's findings."""

import numpy as np
import pandas as pd

ZONE = "Europe/Berlin"


def town(counters=8, weeks=20, mean=300.0, seed=0, start="2024-01-08", city=None):
    """Return commuting and shopping streets under one weather. `city` [days] multiplies all."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, periods=168 * weeks, freq="h", tz=ZONE)
    hour, day = times.hour.to_numpy()[:, None], pd.factorize(times.date)[0]
    work = (times.day_of_week < 5)[:, None]

    def bump(at, width):
        return np.exp(-0.5 * ((hour - at) / width) ** 2)

    commute = rng.uniform(0, 1.5, counters) * work * (bump(8, 1) + bump(17, 1.3))
    shape = 0.04 + commute + bump(rng.uniform(12, 16, counters), 3.2)
    weather = rng.lognormal(0, 0.1, (day[-1] + 1, 1)) * rng.lognormal(
        0, 0.03, (day[-1] + 1, counters)
    )
    if city is not None:
        weather = weather * np.resize(city, len(weather))[:, None]
    rate = mean * rng.lognormal(0, 0.6, counters) * shape / shape.mean(0) * weather[day]
    counts = rng.poisson(rate * rng.lognormal(0, 0.06, rate.shape)).astype(float)
    return pd.DataFrame(counts, times.tz_convert("UTC"), [f"c{i}" for i in range(counters)])


def local_hours(grid):
    return grid.index.tz_convert(ZONE).hour.to_numpy()
