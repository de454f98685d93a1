"""How the audit's time and memory grow with the counters and the years."""

import time
import tracemalloc

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import analyse

_YEAR = 52 * 168


def scaling(grid: pd.DataFrame, timezone: str, counters: int) -> pd.DataFrame:
    """Return the cost of so many `counters` for a year, and of ten times either.

    Each is tiled from the first year of `grid`, with fresh noise so that no tile is a copy.
    """
    year = grid.iloc[:_YEAR]
    base = year[year.count().nlargest(counters).index].fillna(0).to_numpy()
    rng, rows = np.random.default_rng(0), []
    for years, times in (1, 1), (1, 10), (10, 1):
        mean = np.tile(base, (years, times))
        counts = rng.poisson(mean * rng.lognormal(0, 0.1, mean.shape)).astype(np.float32)
        hours = pd.date_range(year.index[0], periods=len(counts), freq="h")
        tracemalloc.start()
        start = time.process_time()
        analyse(pd.DataFrame(counts, hours), timezone)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append((counts.shape[1], years, seconds, peak / 1e6))
    return pd.DataFrame(rows, columns=["counters", "years", "seconds", "megabytes"])
