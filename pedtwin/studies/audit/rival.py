"""Makes findings of what `traffic-anomaly` flags, so that it can be held to a load."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core import clock, robust
from pedtwin.auditing.analysis import counter_years
from pedtwin.auditing.gaps import long_zero_runs
from pedtwin.errors import PedtwinError
from pedtwin.studies.audit.methods import Counts, Result
from pedtwin.studies.audit.segmentation import PeerModel

_BREAKS = {"day": pd.Timedelta(hours=30), "days": pd.Timedelta(days=3)}


def rival_findings(
    grid: pd.DataFrame, timezone: str, python: Path
) -> tuple[dict[str, pd.DataFrame], float]:
    """Return `sensor`, `start`, `end` and `strength` by variant, and its CPU seconds.

    Alarms with only short breaks between them are one finding, as strong as they are many.
    Outages are masked first, since gaps do not count towards the load.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "counts.parquet"), Path(folder, "alarms.parquet")
        _long(grid, timezone).to_parquet(source, index=False)
        command = [python, "-I", Path(__file__).with_name("rival_script.py"), source, target]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise PedtwinError(f"The rival failed ({cause}); install traffic-anomaly for {python}")
        alarms = pd.read_parquet(target).sort_values(["sensor", "time"], ignore_index=True)
    alarms["time"] = clock.to_utc(pd.DatetimeIndex(alarms["time"]), timezone)
    alarms["sensor"] = grid.columns[alarms["sensor"]]
    of = {name: alarms[alarms["method"] == name] for name in ("z", "geh", "changepoint")}
    variants = {
        f"{name}_{label}": _joined(of[name], apart)
        for name in ("z", "geh")
        for label, apart in _BREAKS.items()
    }
    variants["changepoint"] = _joined(of["changepoint"], pd.Timedelta(0))
    # A change point has no end, and may fall a little before its fault.
    variants["changepoint"]["end"] += pd.Timedelta(days=3)
    for name in ("z_day", "geh_day"):
        parts = variants["changepoint"], variants[name]
        variants[f"changepoint_{name}"] = pd.concat(parts, keys=range(2)).reset_index(
            names=["part", "row"]
        )
    return variants, float(alarms["seconds"].max())


def rival_results(counts: Counts, load: float, python: Path) -> dict[str, Result]:
    """Return a result for each variant, at `load` and at a quarter of it.

    Its runs of alarms are findings as they stand. Its change points cut a counter into segments, as
    those of `ruptures` do, and a fault takes two of them.
    """
    variants, _ = rival_findings(counts.grid, counts.timezone, python)
    model, results = PeerModel(counts), {}
    for at in load, load / 4:
        most = math.ceil(at * counter_years(counts.grid))
        for name in "z_day", "z_days", "geh_days":
            strongest = variants[name].nlargest(most, "strength")
            results[f"rival/{name}_{at:g}"] = model.result(strongest)
        points = variants["changepoint"].nlargest(2 * most, "strength")
        points["day"] = counts.day[counts.times.searchsorted(points["start"])]
        cuts = {
            column: points.loc[points["sensor"] == sensor, "day"]
            for column, sensor in enumerate(counts.grid.columns)
        }
        results |= model.results(f"rival/changepoint_{at:g}", model.segments(cuts))
    return results


def _long(grid: pd.DataFrame, timezone: str) -> pd.DataFrame:
    times, counts = pd.DatetimeIndex(grid.index), grid.to_numpy(float)
    counts = np.where(long_zero_runs(counts), np.nan, counts)
    logs = pd.DataFrame(np.log(counts + 1 + 0.1 * robust.mean(counts)))
    usual = logs.groupby(clock.week_hour(times, timezone)).transform("median")
    relative = logs.sub((logs - usual).median(axis=1), axis=0).to_numpy()
    row, column = np.nonzero(~np.isnan(counts))
    local = clock.wall_clock(times, timezone).as_unit("us")
    values = {"count": counts[row, column], "relative": relative[row, column]}
    return pd.DataFrame({"time": local[row], "sensor": column, **values})


def _joined(alarms: pd.DataFrame, apart: pd.Timedelta) -> pd.DataFrame:
    opens = ~(alarms.groupby("sensor")["time"].diff() <= apart)
    found = alarms.groupby(opens.cumsum()).agg(
        sensor=("sensor", "first"),
        start=("time", "min"),
        end=("time", "max"),
        strength=("score", "sum"),
    )
    # Among equally many alarms, the closer together the stronger. That also settles ties.
    hours = (found["end"] - found["start"]).dt.total_seconds() / 3600
    found["strength"] += 1 / (2 + hours)
    return found.assign(end=found["end"] + clock.HOUR, kind="alarm").reset_index(drop=True)
