"""Sets the figure in each finding's sentence against the counts and the audit's expected series."""

import re

import numpy as np
import pandas as pd

from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.table import faults_of, is_break
from pedtwin.data.days import LocalDays
from pedtwin.faults import Readings
from pedtwin.studies.audit.methods import Counts

TOLERANCE = 0.05

_FIGURE = re.compile(r"(\d[\d,]*\.?\d*)% (more|less|of what)")
_LEAST = 0.01  # "over 99% less" is all that a sentence says of anything smaller


def stated(sentence: str) -> float:
    """Return the reported over expected that a `sentence` claims, or NaN if it claims none."""
    if not (found := _FIGURE.search(sentence)):
        return np.nan
    share = float(found[1].replace(",", "")) / 100
    return {"more": 1 + share, "less": 1 - share, "of what": share}[found[2]]


def figures(counts: Counts, analysis: Analysis) -> pd.DataFrame:
    """Return the findings whose sentence has a figure, with it as `stated`, as `measured`, `off`.

    The measure is the sum of the counts over that of the expected ones, in the hours that the fault
    touches. A break is measured where no other finding lies.
    """
    values, expected = counts.grid.to_numpy(float), analysis.expected.to_numpy(float)
    readings = Readings(values, LocalDays(counts.times, counts.timezone), list(counts.grid.columns))
    faults = faults_of(analysis.findings, readings)
    doubted = np.zeros(values.shape, bool)
    for fault in faults:
        doubted[fault.rows, fault.counter] |= not is_break(fault)
    table = analysis.findings[["sensor", "kind", "summary"]].assign(measured=np.nan)
    table = table.assign(stated=table["summary"].map(stated).astype(float))
    for row, fault in zip(table.index, faults, strict=True):
        if np.isnan(table["stated"][row]):
            continue
        reported, normal = fault.counts_in(readings), fault.expected_in(expected[:, fault.counter])
        hours = fault.touched(readings) & np.isfinite(reported + normal)
        if is_break(fault):
            hours &= ~doubted[fault.rows, fault.counter]
        if normal[hours].sum() > 0:
            table.loc[row, "measured"] = reported[hours].sum() / normal[hours].sum()
    table = table.dropna(subset="stated")
    return table.assign(off=_off(table["stated"].to_numpy(), table["measured"].to_numpy()))


def summary(table: pd.DataFrame) -> dict[str, float]:
    """Return how many `sentences` have a figure, and the share that `agree` with their series.

    One that cannot be measured does not agree. `agree_by_chance` shuffles the sentences.
    """
    shuffled = np.random.default_rng(0).permutation(table["stated"].to_numpy())
    chance = pd.Series(_off(shuffled, table["measured"].to_numpy()))
    return {
        "sentences": len(table),
        "agree": (table["off"] <= TOLERANCE).mean(),
        "agree_by_chance": (chance <= TOLERANCE).mean(),
        "worst_sentence": table["off"].max(),
    }


def _off(claimed: np.ndarray, measured: np.ndarray) -> np.ndarray:
    return abs(np.maximum(claimed, _LEAST) / np.maximum(measured, _LEAST) - 1)
