"""Which planted faults a method's findings name, at equal load."""

import numpy as np
import pandas as pd

_EARLY = pd.Timedelta(days=7)  # that a finding may begin before its fault
_FIRST_WEEKS = pd.Timedelta(days=18)  # of a lasting fault, in which its finding must begin
_SAME = pd.Timedelta(days=2)  # between the starts of a finding and of its like in the clean data


def at_load(clean: pd.DataFrame, findings: int) -> dict[int, float]:
    """Return the least strength of that many strongest `clean` findings.

    Findings that come in several `part`s, with strengths of their own, share that number evenly.
    """
    parts = clean["strength"].groupby(_part(clean))
    each = -(-findings // max(len(parts), 1))
    return {p: own.nlargest(each).min() if len(own) >= each else 0.0 for p, own in parts}


def listed(found: pd.DataFrame, least: dict[int, float]) -> pd.DataFrame:
    """Return the findings that reach the strengths of `at_load`."""
    return found[found["strength"] >= _part(found).map(least).fillna(0)]


def _part(found: pd.DataFrame) -> pd.Series:
    return found["part"] if "part" in found else pd.Series(0, found.index)


def apart_from(faults: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return those `faults`, cut to their first weeks, that none of `others` comes near."""
    faults = faults.assign(end=faults["end"].clip(upper=faults["start"] + _FIRST_WEEKS))
    pairs = faults.reset_index().merge(others, on="sensor", suffixes=("", "_other"))
    near = (pairs["start_other"] < pairs["end"] + _EARLY) & (
        pairs["start"] < pairs["end_other"] + _EARLY
    )
    return faults.drop(pairs.loc[near, "index"].unique())


def score(faults: pd.DataFrame, found: pd.DataFrame, clean: pd.DataFrame) -> pd.DataFrame:
    """Return `faults` with the number of `findings` of each, and the best one's `kind` and `late`.

    A finding counts if it names the counter, reaches into the fault, begins at most a week early,
    and is not among the `clean` data's findings too. `late` is in hours.
    """
    rows = []
    for sensor, start, end in faults[["sensor", "start", "end"]].to_numpy():
        own, end = found[found["sensor"] == sensor], min(end, start + _FIRST_WEEKS)
        own = own[own["start"].between(start - _EARLY, end, "left") & ~(own["end"] <= start)]
        known = clean.loc[clean["sensor"] == sensor, "start"]
        new = own.loc[
            np.array([not (abs(known - one) <= _SAME).any() for one in own["start"]], bool)
        ]
        if new.empty:
            rows.append((0, None, np.nan))
        else:
            best = new.iloc[int(new["strength"].to_numpy().argmax())]
            rows.append((len(new), best["kind"], (best["start"] - start) / pd.Timedelta(hours=1)))
    return faults.join(pd.DataFrame(rows, faults.index, ["findings", "kind", "late"]))


def at_random(found: pd.DataFrame, grid: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the same findings, each pinned on any counter that reported on its first day."""
    rows = grid.index.searchsorted(found["start"])
    present = grid.notna().to_numpy()
    columns = [
        np.argmax(present[row : row + 24].any(0) * rng.random(grid.shape[1])) for row in rows
    ]
    return found.assign(sensor=grid.columns[np.array(columns, int)])


def covered(found: pd.DataFrame, grid: pd.DataFrame) -> float:
    """Return the share of readings within findings. One that still lasts counts for two weeks."""
    inside = np.zeros(grid.shape, bool)
    ends = found["end"].fillna(found["start"] + pd.Timedelta(days=14))
    starts, stops = (grid.index.searchsorted(times) for times in (found["start"], ends))
    columns = grid.columns.get_indexer(pd.Index(found["sensor"]))
    for start, stop, column in zip(starts, stops, columns, strict=True):
        inside[start:stop, column] = True
    return float(inside[grid.notna().to_numpy()].mean())
