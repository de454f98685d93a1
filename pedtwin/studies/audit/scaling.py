"""How the audit's time and memory grow with the counters and the years."""

import time
import tracemalloc
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import analyse

_YEAR = 52 * 168


def scaling(
    grid: pd.DataFrame, timezone: str, counters: int, sizes: Iterable[tuple[int, int]]
) -> pd.DataFrame:
    """Return the cost of each of `sizes`, which are counters and years.

    Each is tiled from the first year of so many `counters` of `grid`, with fresh noise so that no
    tile is an exact copy.
    """
    year = grid.iloc[:_YEAR]
    base = year[year.count().nlargest(counters).index].fillna(0).to_numpy()
    rng, rows = np.random.default_rng(0), []
    for width, years in sizes:
        mean = base[:, np.arange(width) % base.shape[1]]
        noisy = (rng.poisson(mean * rng.lognormal(0, 0.1, mean.shape)) for _ in range(years))
        counts = np.concatenate([tile.astype(np.float32) for tile in noisy])
        hours = pd.date_range(year.index[0], periods=len(counts), freq="h")
        tracemalloc.start()
        start = time.process_time()
        analyse(pd.DataFrame(counts, hours), timezone)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append((width, years, seconds, peak / 1e6))
    return pd.DataFrame(rows, columns=["counters", "years", "seconds", "megabytes"])
