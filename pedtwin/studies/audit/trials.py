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
from pedtwin.studies.audit import scoring
from pedtwin.studies.audit.accounts import Counts
from pedtwin.studies.audit.planting import GROUPS, plant
from pedtwin.studies.audit.rival import rival_findings
from pedtwin.studies.audit.segmentation import ruptures_findings

_GROUP_OF = {fault: group for group, faults in GROUPS.items() for fault in faults}
_NO_READINGS = ("gap", "estimate", "stray")
_AMPLE = 10  # times the load, so that planted faults do not push one another out of the list


def run_trials(
    grid: pd.DataFrame,
    timezone: str,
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
    years = counter_years(grid)

    def findings(
        counts: pd.DataFrame, at: float, with_rival: bool
    ) -> Iterator[tuple[str, pd.DataFrame, float]]:
        start, given = time.process_time(), Counts(counts, timezone)
        given = given.by_day() if by_day else given
        counts = given.grid
        found = analyse(counts, timezone, load=at, daily=given.spread, **options).findings
        # A gap that the publisher filled is a gap still, and no finding for a person to review.
        yield "audit", found[~found["kind"].isin(_NO_READINGS)], time.process_time() - start
        if with_rival:
            start, variants = time.process_time(), ruptures_findings(given)
            seconds = time.process_time() - start
            yield from ((name, own, seconds) for name, own in variants.items())
        if rival and with_rival:
            variants, seconds = rival_findings(counts, timezone, rival)
            yield from ((f"rival/{name}", own, seconds) for name, own in variants.items())

    clean, least, runs = {}, {}, []
    for method, found, seconds in findings(grid, load, rival_trials > 0):
        least[method] = scoring.at_load(found, math.ceil(load * years))
        clean[method] = listed = scoring.listed(found, least[method])
        covered = scoring.covered(listed, grid)
        runs.append((method, years, len(listed) / years, covered, seconds))

    scored, audits = [], []
    for trial in range(trials):
        rng = np.random.default_rng(trial)
        faulty, faults = plant(grid, timezone, rng, rate)
        for method, found, _ in findings(faulty, _AMPLE * load, trial < rival_trials):
            listed = scoring.listed(found, least[method])
            scored.append(
                scoring.score(faults, listed, clean[method]).assign(method=method, trial=trial)
            )
            if method == "audit":
                audits.append((faults, listed))
        anywhere = scoring.at_random(clean["audit"], grid, rng)
        scored.append(
            scoring.score(faults, anywhere, clean["audit"]).assign(method="random", trial=trial)
        )
    for trial, ((faults, _), (others, listed)) in enumerate(pairwise(audits)):
        absent = scoring.apart_from(faults, others)
        scored.append(
            scoring.score(absent, listed, clean["audit"]).assign(method="sham", trial=trial)
        )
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
        [rows.assign(fault=rows["fault"].map(_GROUP_OF)), audit[audit["fault"] != "step"]]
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
