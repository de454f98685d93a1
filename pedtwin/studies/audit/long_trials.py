"""Sets the audit, its rivals and a control against the same faults of a day to a year."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin.errors import DataError
from pedtwin.studies.audit.long_faults import MARGIN_DAYS, NAMES, plant
from pedtwin.studies.audit.methods import NEAR, NEAR_DAYS, Counts, Result, audit_result
from pedtwin.studies.audit.rival import rival_results
from pedtwin.studies.audit.segmentation import ruptures_results

WHOLE = 0.9
"""A fault is found whole if this share of its days is flagged, and both ends are right."""

_NOTHING = pd.Index([], dtype=int)


def all_results(counts: Counts, load: float, rival: Path | None) -> dict[str, Result]:
    """Return the result of the `audit`, and of each variant of its rivals.

    Args:
        rival: An interpreter that has `traffic-anomaly`, or None to do without it.
    """
    results = {"audit": audit_result(counts, load=load), **ruptures_results(counts)}
    return results | (rival_results(counts, load, rival) if rival else {})


def run_trials(
    counts: Counts,
    years: list[int],
    *,
    load: float,
    trials: int,
    rival: Path | None = None,
    rival_trials: int = 0,
) -> pd.DataFrame:
    """Return the `detection` and the `errors` of each method, for each fault planted in `years`.

    `paired` marks the trials that `traffic-anomaly` ran too. The control, `sham`, looks for the
    faults in the audit of the untouched counts, and repairs nothing.
    """
    rival = rival if rival_trials else None
    untouched, scored = all_results(counts, load, rival), []
    for trial in range(trials):
        faulty, stages = plant(counts, years, np.random.default_rng(trial))
        if stages.empty:
            continue
        paired, tables = rival is not None and trial < rival_trials, {}
        for method, result in all_results(faulty, load, rival if paired else None).items():
            wrong = errors(stages, result, untouched[method], counts)
            tables[method] = detection(stages, result, counts).join(wrong)
        left = tables["audit"]["error_left"]
        unrepaired = dict.fromkeys(tables["audit"].filter(like="error").columns, left)
        tables["sham"] = detection(stages, untouched["audit"], counts).assign(**unrepaired)
        scored += [
            table.assign(method=m, trial=trial, paired=paired) for m, table in tables.items()
        ]
    if not scored:
        raise DataError(f"No counter worked for long enough in {years} to plant a fault; add years")
    return pd.concat(scored, ignore_index=True)


def _by_fault(stages: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each fault, by its number."""
    return stages.groupby("fault").agg(
        group=("group", "first"),
        sensor=("sensor", "first"),
        planted=("kind", lambda kinds: "+".join(kinds.unique())),
        size=("size", "first"),
        start=("start", "min"),
        end=("end", "max"),
    )


def detection(stages: pd.DataFrame, result: Result, counts: Counts) -> pd.DataFrame:
    """Return each fault with how well the `result` shows it.

    All the findings of its counter that overlap it count as one, from the first start to the last
    end. Gaps count only where the counter was made dead. `counts` are the untouched ones.

    Returns:
        `days`, the share of the fault's days with a flag; `around`, that of the other days within
        four weeks; `off`, the error of the worse end, in days with readings; `ends` and `whole`;
        `kind`, the share of stages that their longest finding names rightly; and `rows`.
    """
    scores = {
        n: _detection(its_stages, result, counts) for n, its_stages in stages.groupby("fault")
    }
    table = _by_fault(stages).join(pd.DataFrame.from_dict(scores, orient="index"))
    ends = table["off"] <= NEAR_DAYS
    return table.assign(ends=ends, whole=ends & (table["days"] >= WHOLE))


def _detection(stages: pd.DataFrame, result: Result, counts: Counts) -> dict[str, Any]:
    sensor, start, end = stages["sensor"].iloc[0], stages["start"].min(), stages["end"].max()
    column = counts.column(sensor)
    true = counts.grid[sensor].to_numpy()
    flagged, inside = result.flagged[:, column] > 0, np.zeros(len(true), bool)
    rows, named = [], []
    for kind, first, last in stages[["kind", "start", "end"]].to_numpy():
        inside[counts.rows(first, last)] = True
        found = result.overlapping(sensor, first, last)
        if kind == "dead":
            for outage in found.loc[found["kind"] == "gap", ["start", "end"]].to_numpy():
                flagged[counts.days(*outage)] = True
        else:
            found = found[found["kind"] != "gap"]
        shared = found["end"].clip(upper=last) - found["start"].clip(lower=first)
        named.append(len(found) > 0 and found["kind"].iloc[int(shared.argmax())] in NAMES[kind])
        rows.append(found)
    overlapping = pd.concat(rows)

    # A day belongs to the fault if most of its traffic does. Days of nobody cannot be judged.
    traffic, touched = counts.daily(true), counts.daily(true * inside)
    faulty, margin = touched > traffic / 2, pd.Timedelta(days=MARGIN_DAYS)
    faulty[touched.argmax()] = True
    nearby = counts.days(start - margin, end + margin)
    nearby = nearby[(traffic[nearby] > 0) & (touched[nearby] == 0)]

    def days_between(*times: pd.Timestamp) -> float:
        between = counts.rows(min(times), max(times))
        return float(((traffic > 0)[counts.day[between]] & np.isfinite(true[between])).sum() / 24)

    off = np.inf
    if len(overlapping):
        off = max(
            days_between(start, overlapping["start"].min()),
            days_between(end, overlapping["end"].max()),
        )
    return {
        "days": flagged[faulty].mean(),
        "around": flagged[nearby].mean(),
        "off": off,
        "kind": np.mean(named),
        "rows": overlapping.index.nunique(),
    }


def errors(stages: pd.DataFrame, result: Result, untouched: Result, counts: Counts) -> pd.DataFrame:
    """Return, for each fault, the relative errors of the calendar year that holds most of it.

    Returns:
        `error`, once the findings that overlap the fault are confirmed, against the `untouched`
        counts with their findings of the same stretch confirmed. The others are against the
        untouched counts with nothing confirmed: `error_raw` of the same repair, `error_all` once
        every finding of the counter is confirmed, and `error_left` if none is.
    """
    faults = _by_fault(stages)
    overlapping = _overlapping(faults, result)
    found = result.findings
    at_counters = (
        found["sensor"].isin(faults["sensor"]) & (found["kind"] != "gap") & ~found["is_break"]
    )
    ours, raw = result.repaired(overlapping), untouched.repaired(_NOTHING)
    pairs = {
        "error": (ours, untouched.repaired(_overlapping(faults, untouched))),
        "error_raw": (ours, raw),
        "error_all": (result.repaired(found.index[at_counters].union(overlapping)), raw),
        "error_left": (result.repaired(_NOTHING), raw),
    }
    rows, year = [], counts.dates.year.to_numpy()
    for sensor, start, end in faults[["sensor", "start", "end"]].to_numpy():
        cells = year == np.bincount(year[counts.days(start, end)]).argmax(), counts.column(sensor)
        rows.append([abs(a[cells].sum() / b[cells].sum() - 1) for a, b in pairs.values()])
    return pd.DataFrame(rows, faults.index, list(pairs))


def _overlapping(faults: pd.DataFrame, result: Result) -> pd.Index:
    """Return the findings that overlap `faults`. A break does so only if it begins there."""
    found = result.findings[result.findings["kind"] != "gap"]
    pairs = found.reset_index(names="row").merge(faults, on="sensor", suffixes=("", "_fault"))
    overlaps = (pairs["start"] < pairs["end_fault"]) & (pairs["end"] > pairs["start_fault"])
    begins = pairs["start"] >= pairs["start_fault"] - NEAR
    return pd.Index(pairs.loc[overlaps & (begins | ~pairs["is_break"]), "row"].unique())


def summary(scored: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the means of `detection` and `errors` by `keys`, with the `worst` of each error."""
    groups = scored.groupby(keys, sort=False)
    wrong = [name for name in scored.columns if name.startswith("error")]
    table = groups[["days", "around", "ends", "whole", "kind", "rows", *wrong]].mean()
    table.insert(0, "faults", groups.size())
    worst = groups[wrong].max().rename(columns=lambda name: name.replace("error", "worst"))
    return table.join(worst).reset_index()
