"""How well an account tells the faults of `long_faults`, and what confirming it does to totals."""

from typing import Any

import numpy as np
import pandas as pd

from pedtwin.studies.audit.accounts import NEAR, NEAR_DAYS, Account, Counts
from pedtwin.studies.audit.long_faults import MARGIN_DAYS, NAMES

WHOLE = 0.9
"""A fault is found whole if this share of its days is flagged, and both ends are right."""

_NOTHING = pd.Index([], dtype=int)


def faults_of(stages: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each fault, by its number."""
    return stages.groupby("fault").agg(
        group=("group", "first"),
        sensor=("sensor", "first"),
        planted=("kind", lambda kinds: "+".join(kinds.unique())),
        size=("size", "first"),
        start=("start", "min"),
        end=("end", "max"),
    )


def told(stages: pd.DataFrame, account: Account, counts: Counts) -> pd.DataFrame:
    """Return each fault with how the `account` tells it.

    Its story is all the findings of its counter that overlap it, from the first start to the last
    end. Gaps count only where the counter was made dead. `counts` are the untouched ones.

    Returns:
        `days`, the share of the fault's days with a flag; `around`, that of the other days within
        four weeks; `off`, the error of the worse end, in days with readings; `ends` and `whole`;
        `kind`, the share of stages that their longest finding names rightly; and `rows`.
    """
    scores = {n: _told(own, account, counts) for n, own in stages.groupby("fault")}
    table = faults_of(stages).join(pd.DataFrame.from_dict(scores, orient="index"))
    ends = table["off"] <= NEAR_DAYS
    return table.assign(ends=ends, whole=ends & (table["days"] >= WHOLE))


def _told(stages: pd.DataFrame, account: Account, counts: Counts) -> dict[str, Any]:
    sensor, start, end = stages["sensor"].iloc[0], stages["start"].min(), stages["end"].max()
    column = counts.column(sensor)
    true = counts.grid[sensor].to_numpy()
    flagged, inside = account.flagged[:, column] > 0, np.zeros(len(true), bool)
    rows, named = [], []
    for kind, first, last in stages[["kind", "start", "end"]].to_numpy():
        inside[counts.rows(first, last)] = True
        own = account.story(sensor, first, last)
        if kind == "dead":
            for outage in own.loc[own["kind"] == "gap", ["start", "end"]].to_numpy():
                flagged[counts.days(*outage)] = True
        else:
            own = own[own["kind"] != "gap"]
        shared = own["end"].clip(upper=last) - own["start"].clip(lower=first)
        named.append(len(own) > 0 and own["kind"].iloc[int(shared.argmax())] in NAMES[kind])
        rows.append(own)
    story = pd.concat(rows)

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
    if len(story):
        off = max(days_between(start, story["start"].min()), days_between(end, story["end"].max()))
    return {
        "days": flagged[faulty].mean(),
        "around": flagged[nearby].mean(),
        "off": off,
        "kind": np.mean(named),
        "rows": story.index.nunique(),
    }


def errors(
    stages: pd.DataFrame, account: Account, untouched: Account, counts: Counts
) -> pd.DataFrame:
    """Return, for each fault, the relative errors of the calendar year that holds most of it.

    Returns:
        `error`, once the findings that overlap the fault are confirmed, against the `untouched`
        counts with their findings of the same stretch confirmed. The others are against the
        untouched counts with nothing confirmed: `error_raw` of the same repair, `error_all` once
        every finding of the counter is confirmed, and `error_left` if none is.
    """
    faults = faults_of(stages)
    overlapping = _overlapping(faults, account)
    found = account.findings
    own = found["sensor"].isin(faults["sensor"]) & (found["kind"] != "gap") & ~found["is_break"]
    ours, raw = account.repaired(overlapping), untouched.repaired(_NOTHING)
    pairs = {
        "error": (ours, untouched.repaired(_overlapping(faults, untouched))),
        "error_raw": (ours, raw),
        "error_all": (account.repaired(found.index[own].union(overlapping)), raw),
        "error_left": (account.repaired(_NOTHING), raw),
    }
    rows, year = [], counts.dates.year.to_numpy()
    for sensor, start, end in faults[["sensor", "start", "end"]].to_numpy():
        cells = year == np.bincount(year[counts.days(start, end)]).argmax(), counts.column(sensor)
        rows.append([abs(a[cells].sum() / b[cells].sum() - 1) for a, b in pairs.values()])
    return pd.DataFrame(rows, faults.index, list(pairs))


def _overlapping(faults: pd.DataFrame, account: Account) -> pd.Index:
    """Return the findings that overlap `faults`. A break does so only if it begins there."""
    found = account.findings[account.findings["kind"] != "gap"]
    pairs = found.reset_index(names="row").merge(faults, on="sensor", suffixes=("", "_fault"))
    overlaps = (pairs["start"] < pairs["end_fault"]) & (pairs["end"] > pairs["start_fault"])
    begins = pairs["start"] >= pairs["start_fault"] - NEAR
    return pd.Index(pairs.loc[overlaps & (begins | ~pairs["is_break"]), "row"].unique())


def summary(scored: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the means of `told` and `errors` by `keys`, with the `worst` of each error."""
    groups = scored.groupby(keys, sort=False)
    wrong = [name for name in scored.columns if name.startswith("error")]
    table = groups[["days", "around", "ends", "whole", "kind", "rows", *wrong]].mean()
    table.insert(0, "faults", groups.size())
    worst = groups[wrong].max().rename(columns=lambda name: name.replace("error", "worst"))
    return table.join(worst).reset_index()
