"""The audit's large lasting steps, as `pedtwin check` lists them."""

import numpy as np
import pandas as pd

from pedtwin._core import clock
from pedtwin.auditing.analysis import analyse
from pedtwin.auditing.table import fault_of, is_break
from pedtwin.faults.scaling import Fade, Scaling

_LEAST_RATIO = 1.3
_LEAST_DAYS = pd.Timedelta(days=28)


def level_shifts(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """Return `sensor`, `day` and `ratio` of lasting changes that other counters do not share.

    A change that is undone later has a second row, for its return. The largest come first.
    """
    found = analyse(grid, timezone).findings
    faults = [fault_of(row) for row in found.to_dict("records")]
    found = found.assign(is_break=np.array([is_break(fault) for fault in faults], bool))
    steps = [isinstance(fault, Scaling) and not isinstance(fault, Fade) for fault in faults]
    found = found[np.array(steps, bool)]
    found = found[~(found["end"] - found["start"] < _LEAST_DAYS) & (found["size"] > 0)]
    found = found[abs(np.log(found["size"])) >= np.log(_LEAST_RATIO)]
    back = found[found["end"].notna() & ~found["is_break"]]
    edges = pd.concat([found, back.assign(start=back["end"], size=1 / back["size"])])
    # A step in the night belongs to the day whose counts it changes.
    local = clock.wall_clock(pd.DatetimeIndex(edges["start"]), timezone) + 4 * clock.HOUR
    columns = {"sensor": edges["sensor"].to_numpy(), "day": local.date}
    table = pd.DataFrame({**columns, "ratio": edges["size"].to_numpy()})
    return table.iloc[np.argsort(-abs(np.log(table["ratio"].to_numpy(float))), kind="stable")]
