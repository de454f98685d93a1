"""The directions or channels of each counter, on the hours of its total."""

import numpy as np
import pandas as pd

from pedtwin.reading.roles import DIRECTIONS, channels_among

_ROUNDING = 1  # by which the parts may miss a total that the publisher has calibrated


def channels_of(records: pd.DataFrame, grid: pd.DataFrame) -> dict[int, np.ndarray]:
    """Return [T, C] the parts of each counter that has several, by its column in `grid`.

    NaN is unknown. A part stays where the total is missing for want of another part. Where the
    parts contradict the total, they are all unknown.
    """
    names = [name for name in DIRECTIONS if name in records] + channels_among(records)
    if not names:
        return {}
    rows = grid.index.get_indexer(pd.Index(records["time"]))
    values = records[names].to_numpy(np.float32)
    channels = {}
    for sensor, own in records.groupby("sensor", observed=True).indices.items():
        if sensor not in grid:
            continue
        parts = np.full((len(grid), len(names)), np.nan, np.float32)
        parts[rows[own]] = values[own]
        parts = _used(parts, has_directions=names[: len(DIRECTIONS)] == DIRECTIONS)
        if parts.shape[1] > 1:
            column = grid.columns.get_indexer(pd.Index([sensor]))[0]
            channels[int(column)] = agreeing(parts, grid.iloc[:, column].to_numpy())
    return dict(sorted(channels.items()))


def _used(parts: np.ndarray, *, has_directions: bool) -> np.ndarray:
    """Drop the columns that are always empty, but for a direction whose opposite is not."""
    used = ~np.isnan(parts).all(axis=0)
    if has_directions and not used[2:].any():
        used[:2] = used[:2].any()
    return parts[:, used]


def agreeing(parts: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Make [T, C] `parts` unknown wherever they contradict [T] their `total`, and return them."""
    unknown = np.isnan(parts)
    parts[unknown.all(axis=1) & (total == 0)] = 0  # the source omits zeros
    surplus = np.nansum(parts, axis=1) - total
    parts[(surplus > _ROUNDING) | ((surplus < -_ROUNDING) & ~unknown.any(axis=1))] = np.nan
    return parts
