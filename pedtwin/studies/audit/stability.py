"""How far the audit's results move with a further week, one counter fewer, or other settings."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pedtwin._core.clock import HOUR, WEEK_HOURS
from pedtwin.auditing.analysis import analyse
from pedtwin.auditing.tuning import Tuning
from pedtwin.studies.audit import labels, long_faults, long_trials, short_trials, sound
from pedtwin.studies.audit.methods import NEAR, Counts, Result, audit_result, with_ends

_RATE = 3  # an hour, of the sound counters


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


def steadiness(counts: Counts, whole: Result, repeats: int, **options: Any) -> dict[str, float]:
    """Return the share of findings that stay after a further `week`, and with a `counter` fewer.

    The weeks are the record's last, and the counters are drawn at random. `stay_by_chance` sets the
    findings against themselves half a year later. `options` are those of `analyse`.
    """

    def findings(grid: pd.DataFrame) -> pd.DataFrame:
        found = analyse(grid, counts.timezone, **options).findings
        return with_ends(found, grid.index[-1] + HOUR)

    weeks, newer = [], whole.findings
    for back in range(WEEK_HOURS, WEEK_HOURS * repeats + 1, WEEK_HOURS):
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


def variants() -> Iterator[tuple[str, float, Tuning]]:
    """Yield the defaults, and then each setting's name, a factor, and the tuning with both."""
    defaults = Tuning()
    yield "defaults", 1, defaults
    for name, value in asdict(defaults).items():
        for factor in 0.5, 2:
            yield name, factor, replace(defaults, **{name: type(value)(factor * value)})


def sensitivity(
    labelled: Counts, days: pd.DataFrame, records: list[Counts], load: float, rate: float
) -> pd.DataFrame:
    """Return the main figures of the audit under each of the `variants`, on the same faults.

    They are those of the `labelled` record's `days`, the share of its readings flagged, the share
    of two plantings of long faults in `records` that is found `whole`, that of two-week faults in
    the first record that is `missed`, and the findings a year of `sound` counters.
    """
    plantings = [
        (counts, *long_faults.plant(counts, list(counts.dates.year), np.random.default_rng(seed)))
        for counts in records
        for seed in range(2)
    ]

    def figures(tuning: Tuning) -> dict[str, Any]:
        options: dict[str, Any] = {"load": load, "tuning": tuning}
        result, first = audit_result(labelled, **options), records[0]
        long = pd.concat(
            long_trials.detection(stages, audit_result(faulty, **options), counts)
            for counts, faulty, stages in plantings
        )
        short, _ = short_trials.run_trials(first, rate=rate, trials=1, **options)
        return {
            **labels.score(days, result, labelled),
            "flagged": result.flagged.sum() / labelled.grid.count().sum(),
            "long_faults": len(long),
            "whole": long["whole"].mean(),
            "missed": (short.loc[short["method"] == "audit", "findings"] == 0).mean(),
            "sound": sound.false_findings(_RATE, **options)["findings"],
        }

    return pd.DataFrame(
        {"setting": name, "factor": factor, **figures(tuning)}
        for name, factor, tuning in variants()
    )
