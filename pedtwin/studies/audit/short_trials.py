"""Sets the audit, its rivals and two controls against the same faults of about two weeks."""

import math
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import analyse, counter_years
from pedtwin.studies.audit.methods import Counts
from pedtwin.studies.audit.rival import rival_findings
from pedtwin.studies.audit.segmentation import ruptures_findings
from pedtwin.studies.audit.short_faults import GROUP_OF, plant

_NO_READINGS = ("gap", "estimate", "stray")
_AMPLE = 10  # times the load, so that planted faults do not push one another out of the list

EARLY = pd.Timedelta(days=7)  # that a finding may begin before its fault
FIRST_WEEKS = pd.Timedelta(days=18)  # of a lasting fault, in which its finding must begin
_SAME = pd.Timedelta(days=2)  # between the starts of a finding and of its like in the clean data


def run_trials(
    counts: Counts,
    *,
    load: float,
    rate: float,
    trials: int,
    rival: Path | None = None,
    rival_trials: int = 0,
    by_day: bool = False,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row for each method and planted fault, and one for each method on the clean grid.

    Each method keeps the findings that are as strong as those it lists on the clean grid at `load`.
    The controls are `random`, which pins the audit's findings on any counter, and `sham`, which
    looks for each fault in the next trial's findings, where it was not planted. The rivals run the
    first `rival_trials`. With `by_day`, the faults are planted in the hours, and every method is
    given the daily totals alone. `options` are those of `analyse`.
    """
    grid, timezone = counts.grid, counts.timezone
    years = counter_years(grid)

    def findings(
        given: Counts, at: float, with_rival: bool
    ) -> Iterator[tuple[str, pd.DataFrame, float]]:
        start = time.process_time()
        given = given.by_day() if by_day else given
        found = analyse(given.grid, timezone, load=at, daily=given.spread, **options).findings
        # A gap that the publisher filled is a gap still, and no finding for a person to review.
        yield "audit", found[~found["kind"].isin(_NO_READINGS)], time.process_time() - start
        if with_rival:
            start, variants = time.process_time(), ruptures_findings(given)
            seconds = time.process_time() - start
            yield from ((name, variant, seconds) for name, variant in variants.items())
        if rival and with_rival:
            variants, seconds = rival_findings(given.grid, timezone, rival)
            yield from ((f"rival/{name}", variant, seconds) for name, variant in variants.items())

    clean, least, runs = {}, {}, []
    for method, found, seconds in findings(counts, load, rival_trials > 0):
        least[method] = _least_strengths(found, math.ceil(load * years))
        clean[method] = kept = _reaching(found, least[method])
        runs.append((method, years, len(kept) / years, _share_covered(kept, grid), seconds))

    scored, audits = [], []
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        faulty, faults = plant(grid, timezone, rng, rate)
        given = counts.with_values(faulty)
        for method, found, _ in findings(given, _AMPLE * load, trial < rival_trials):
            kept = _reaching(found, least[method])
            scored.append(score(faults, kept, clean[method]).assign(method=method, trial=trial))
            if method == "audit":
                audits.append((faults, kept))
        anywhere = _at_random(clean["audit"], grid, rng)
        scored.append(score(faults, anywhere, clean["audit"]).assign(method="random", trial=trial))
    for trial, ((faults, _), (others, kept)) in enumerate(pairwise(audits)):
        absent = _apart_from(faults, others)
        scored.append(score(absent, kept, clean["audit"]).assign(method="sham", trial=trial))
    columns = ["method", "counter_years", "load", "covered", "seconds"]
    return pd.concat(scored, ignore_index=True), pd.DataFrame(runs, columns=columns)


def summary(scored: pd.DataFrame) -> pd.DataFrame:
    """Return, by method, the figures of each group of faults, and the audit's of each fault.

    `paired` is the audit on those trials alone that the rivals ran. `split` is the share of found
    faults with several findings, and `hours_off` the median error of their start.
    """
    audit = scored[scored["method"] == "audit"]
    shared = scored.loc[scored["method"].str.contains("/"), "trial"]
    paired = audit[audit["trial"].isin(shared)].assign(method="paired")
    rows = pd.concat([scored, paired], ignore_index=True)
    rows = pd.concat(
        [rows.assign(fault=rows["fault"].map(GROUP_OF)), audit[audit["fault"] != "step"]]
    )
    rows = rows.assign(
        missed=rows["findings"] == 0,
        split=(rows["findings"] > 1).where(rows["findings"] > 0).astype(float),
        hours_off=rows["late"].astype(float).abs(),
    )
    figures = rows.groupby(["method", "fault"]).agg(
        planted=("missed", "size"),
        missed=("missed", "mean"),
        split=("split", "mean"),
        hours_off=("hours_off", "median"),
    )
    return figures.reset_index()


def _least_strengths(clean: pd.DataFrame, findings: int) -> dict[int, float]:
    """Return the least strength of that many strongest `clean` findings.

    Findings that come in several `part`s, with strengths of their own, share that number evenly.
    """
    parts = clean["strength"].groupby(_part(clean))
    per_part = math.ceil(findings / max(len(parts), 1))
    return {
        p: strengths.nlargest(per_part).min() if len(strengths) >= per_part else 0.0
        for p, strengths in parts
    }


def _reaching(found: pd.DataFrame, least: dict[int, float]) -> pd.DataFrame:
    """Return the findings that reach the strengths of `_least_strengths`."""
    return found[found["strength"] >= _part(found).map(least).fillna(0)]


def _part(found: pd.DataFrame) -> pd.Series:
    return found["part"] if "part" in found else pd.Series(0, found.index)


def _apart_from(faults: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return those `faults`, cut to their first weeks, that none of `others` comes near."""
    faults = faults.assign(end=faults["end"].clip(upper=faults["start"] + FIRST_WEEKS))
    pairs = faults.reset_index().merge(others, on="sensor", suffixes=("", "_other"))
    near = (pairs["start_other"] < pairs["end"] + EARLY) & (
        pairs["start"] < pairs["end_other"] + EARLY
    )
    return faults.drop(pairs.loc[near, "index"].unique())


def matching(
    found: pd.DataFrame, sensor: str, start: pd.Timestamp, end: pd.Timestamp
) -> pd.DataFrame:
    """Return the counter's findings that reach into a fault, and begin in time to be about it."""
    in_time = found["start"].between(start - EARLY, min(end, start + FIRST_WEEKS), "left")
    return found[(found["sensor"] == sensor) & in_time & ~(found["end"] <= start)]


def score(faults: pd.DataFrame, found: pd.DataFrame, clean: pd.DataFrame) -> pd.DataFrame:
    """Return `faults` with the number of `findings` of each, and the best one's `kind` and `late`.

    A finding counts if it is `matching`, and is not among the `clean` data's findings too. `late`
    is in hours.
    """
    rows = []
    for sensor, start, end in faults[["sensor", "start", "end"]].to_numpy():
        matches = matching(found, sensor, start, end)
        known = clean.loc[clean["sensor"] == sensor, "start"]
        is_known = [(abs(known - begins) <= _SAME).any() for begins in matches["start"]]
        new = matches.loc[~np.array(is_known, bool)]
        if new.empty:
            rows.append((0, None, np.nan))
        else:
            best = new.iloc[int(new["strength"].to_numpy().argmax())]
            rows.append((len(new), best["kind"], (best["start"] - start) / pd.Timedelta(hours=1)))
    return faults.join(pd.DataFrame(rows, faults.index, ["findings", "kind", "late"]))


def _at_random(found: pd.DataFrame, grid: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the same findings, each pinned on any counter that reported on its first day."""
    rows = grid.index.searchsorted(found["start"])
    present = grid.notna().to_numpy()
    columns = [
        np.argmax(present[row : row + 24].any(0) * rng.random(grid.shape[1])) for row in rows
    ]
    return found.assign(sensor=grid.columns[np.array(columns, int)])


def _share_covered(found: pd.DataFrame, grid: pd.DataFrame) -> float:
    """Return the share of readings within findings. One that still lasts counts for two weeks."""
    inside = np.zeros(grid.shape, bool)
    ends = found["end"].fillna(found["start"] + pd.Timedelta(days=14))
    starts, stops = (grid.index.searchsorted(times) for times in (found["start"], ends))
    columns = grid.columns.get_indexer(pd.Index(found["sensor"]))
    for start, stop, column in zip(starts, stops, columns, strict=True):
        inside[start:stop, column] = True
    return float(inside[grid.notna().to_numpy()].mean())
