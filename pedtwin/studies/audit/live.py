"""Plants two-week faults in a feed, and follows the record as its days close."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import counter_years
from pedtwin.monitor.alerts import announce_findings
from pedtwin.record.migration import blank_record
from pedtwin.record.update import Request, update
from pedtwin.studies.audit.methods import NEAR, Counts
from pedtwin.studies.audit.replay import archive_of
from pedtwin.studies.audit.short_faults import GROUP_OF, plant
from pedtwin.studies.audit.short_trials import EARLY, FIRST_WEEKS, matching

_DAY = pd.Timedelta(days=1)
_STEP = 48  # hours between two updates
_LEAD = 14 * 24  # hours before the feed, which planting needs


def planted(counts: Counts, first: int, rate: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts with faults from the row `first` on, and those faults."""
    rng = np.random.default_rng(0)
    fed, faults = plant(counts.grid[first - _LEAD :], counts.timezone, rng, rate)
    return pd.concat([counts.grid[: first - _LEAD], fed]), faults


def watch(grid: pd.DataFrame, timezone: str, first: int, load: float) -> pd.DataFrame:
    """Return the findings, gaps aside, as they stood `at` each update from the row `first` on.

    `told` says whether a webhook had heard of each by then.
    """
    listings, whole = [], archive_of(grid, timezone)
    with blank_record() as store:
        for stop in range(first, len(grid), _STEP):
            new = replace(whole, grid=grid[:stop])
            found = update(store, Request(whole.settings, load, new)).analysis.findings
            announce_findings(store, notify=True)
            told = [number for (number,) in store.execute("SELECT id FROM findings WHERE told")]
            found = found.assign(told=found.index.isin(told))
            listings.append(found.query("kind != 'gap'").reset_index().assign(at=grid.index[stop]))
    return pd.concat(listings, ignore_index=True)


def score(faults: pd.DataFrame, listings: pd.DataFrame, fed: pd.DataFrame) -> pd.DataFrame:
    """Return by group the faults that were `missed` while they lasted, and the median `days`.

    A `recovery` was at some time listed as a finding that begins as the fault ends and points the
    other way. The `sham` looks for both on a counter that had no fault planted then.
    `raised` are all findings that were ever opened, and `told` those with an alert, for each
    counter and year of the `fed` counts.
    """
    rng, rows = np.random.default_rng(0), []
    for fault, sensor, start, end in faults[["fault", "sensor", "start", "end"]].to_numpy():
        near = (faults["start"] < start + FIRST_WEEKS) & (faults["end"] > start - EARLY)
        other = rng.choice(fed.columns.difference(list(faults["sensor"][near])))
        days, sham = (_days_to_find(listings, counter, start, end) for counter in (sensor, other))
        is_rise = fault in ("high", "phantom")
        recoveries = [
            _lists_recovery(listings, counter, end, is_rise) for counter in (sensor, other)
        ]
        alert = _days_to_find(listings[listings["told"]], sensor, start, end)
        missed = np.isnan([days, alert, sham]).tolist()
        rows.append((GROUP_OF[fault], *missed, days, *recoveries))
    columns = ["group", "missed", "untold", "sham", "days", "recovery", "sham_recovery"]
    scored = pd.DataFrame(rows, columns=columns)
    table = scored.groupby("group").agg(
        planted=("missed", "size"),
        missed=("missed", "mean"),
        untold=("untold", "mean"),
        days=("days", "median"),
        recoveries=("recovery", "sum"),
        sham_missed=("sham", "mean"),
        sham_recoveries=("sham_recovery", "sum"),
    )
    known = listings.loc[listings["at"] == listings["at"].min(), "id"]
    new, years = listings[~listings["id"].isin(known)], counter_years(fed)
    loads = {
        "raised": new["id"].nunique() / years,
        "told": new["id"][new["told"]].nunique() / years,
    }
    return table.reset_index().assign(**loads)


def _lists_recovery(listings: pd.DataFrame, sensor: str, end: pd.Timestamp, is_rise: bool) -> bool:
    found = listings[listings["sensor"] == sensor]
    return bool(((abs(found["start"] - end) <= NEAR) & ((found["size"] > 1) != is_rise)).any())


def _days_to_find(
    listings: pd.DataFrame, sensor: str, start: pd.Timestamp, end: pd.Timestamp
) -> float:
    """Return the days until a finding named a fault, or NaN if none did while it lasted."""
    found = matching(listings, sensor, start, end)
    found = found[found["at"].between(start, min(end, start + FIRST_WEEKS) + 2 * _DAY, "right")]
    found = found[~found["id"].isin(listings.loc[listings["at"] <= start, "id"])]
    return (found["at"].min() - start) / _DAY if len(found) else np.nan
