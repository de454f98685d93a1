"""Whether findings stay when the audit gets a further week, or one counter fewer."""

from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import analyse
from pedtwin.studies.audit.accounts import NEAR, Account, Counts, closed

_WEEK = 168


def stays(older: pd.DataFrame, newer: pd.DataFrame, end: pd.Timestamp) -> pd.Series:
    """Mark the `older` findings, gaps aside, that `newer` has with the same kind and ends.

    One that lasted until near `end`, where the older record stops, may now end anywhere.
    """
    older = older[older["kind"] != "gap"]
    pairs = older.reset_index().merge(newer, on=["sensor", "kind"], suffixes=("", "_new"))
    same = (abs(pairs["start"] - pairs["start_new"]) <= NEAR) & (
        (abs(pairs["end"] - pairs["end_new"]) <= NEAR) | (pairs["end"] >= end - NEAR)
    )
    return pd.Series(older.index.isin(pairs.loc[same, "index"]), older.index)


def steadiness(counts: Counts, whole: Account, repeats: int, **options: Any) -> dict[str, float]:
    """Return the share of findings that stay after a further `week`, and with a `counter` fewer.

    The weeks are the record's last, and the counters are drawn at random. `stay_by_chance` sets the
    findings against themselves half a year later. `options` are those of `analyse`.
    """

    def findings(grid: pd.DataFrame) -> pd.DataFrame:
        found = analyse(grid, counts.timezone, **options).findings
        return closed(found, Counts(grid, counts.timezone).end)

    weeks, newer = [], whole.findings
    for back in range(_WEEK, _WEEK * repeats + 1, _WEEK):
        older = findings(counts.grid.iloc[:-back])
        weeks.append(stays(older, newer, counts.times[-back]))
        newer = older
    never = counts.end + 2 * NEAR
    counters = [
        stays(
            whole.findings[whole.findings["sensor"] != sensor],
            findings(counts.grid.drop(columns=sensor)),
            never,
        )
        for sensor in np.random.default_rng(0).permutation(counts.grid.columns)[:repeats]
    ]
    return {
        "week": pd.concat(weeks).mean(),
        "counter": pd.concat(counters).mean(),
        "stay_by_chance": stays(whole.findings, whole.shifted().findings, never).mean(),
    }
