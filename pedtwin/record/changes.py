"""Lists what an update changed: findings opened, closed, revised or withdrawn, and totals."""

import math

import numpy as np
import pandas as pd

from pedtwin._core.text import many
from pedtwin.auditing import verdicts
from pedtwin.auditing.repair import Repair
from pedtwin.auditing.standing import Row, span
from pedtwin.data.days import group_sums
from pedtwin.record.store import Store

COLUMNS = ["change", "sensor", "finding", "kind", "summary"]
OF_FINDINGS = "opened", "closed", "revised", "withdrawn"

_LEAST_SHIFT = pd.Timedelta(days=1)
_LEAST_RESIZE = math.log(1.1)
_PRINTED = 10


def of_findings(before: pd.DataFrame, after: pd.DataFrame) -> list[Row]:
    """Compare two tables of findings by id."""
    old, new = before.to_dict("index"), after.to_dict("index")
    rows = []
    for number, row in (old | new).items():
        change = _change(old.get(number), row) if number in new else "withdrawn"
        if change:
            earlier = f" Before: {old[number]['summary']}" if change == "revised" else ""
            about = {"change": change, "sensor": row["sensor"], "finding": number}
            rows.append(about | {"kind": row["kind"], "summary": row["summary"] + earlier})
    return rows


def of_totals(before: np.ndarray, had: np.ndarray, repair: Repair) -> list[Row]:
    """Compare each counter's years over the hours that the record already `had` [T].

    Args:
        before: [T, N] the repaired counts of the last update.
    """
    periods = repair.periods
    year, years = pd.factorize(periods.dates.year)
    old, new = (
        group_sums(periods.daily(np.where(had[:, None], counts, 0)), year, len(years))
        for counts in (before, repair.counts)
    )
    rows = []
    for place, counter in np.argwhere(abs(new - old) >= 0.5).tolist():
        then, now = old[place, counter], new[place, counter]
        share = f" ({now / then - 1:+.1%})" if then else ""
        summary = f"The total of {years[place]} moved from {then:,.0f} to {now:,.0f}{share}."
        rows.append(
            {
                "change": "total",
                "sensor": repair.sensors[counter],
                "summary": summary,
                "weight": abs(now - then) / max(then, now),
            }
        )
    return sorted(rows, key=lambda row: -row["weight"])


def table(rows: list[Row]) -> pd.DataFrame:
    """Return those rows with the `COLUMNS`."""
    return pd.DataFrame(rows, columns=COLUMNS).astype({"finding": "Int64"})


def keep(store: Store, changes: pd.DataFrame) -> None:
    """Add `changes` to the record's list, in the caller's transaction."""
    rows = changes.assign(time=pd.Timestamp.now("UTC"))[["time", *COLUMNS]].to_dict("records")
    cells = (list(verdicts.cells(row).values()) for row in rows)
    store.execute_many("INSERT INTO changes VALUES (?, ?, ?, ?, ?, ?)", cells)


def trail(store: Store) -> pd.DataFrame:
    """Return the changes of all updates, with the `time` of each."""
    return verdicts.table_of(store.execute("SELECT * FROM changes ORDER BY rowid"))


def lines(changes: pd.DataFrame, compared_totals: bool) -> list[str]:
    """Return a line of counts, and the first few changes of each sort. Gaps are only counted."""
    is_gap = changes["kind"] == "gap"
    shown = changes[~is_gap]
    numbers = shown["change"].value_counts()
    findings = ", ".join(f"{numbers.get(change, 0):,} {change}" for change in OF_FINDINGS)
    gaps = many(int((is_gap & (changes["change"] == "opened")).sum()), "new gap")
    totals = f"Totals that moved: {numbers.get('total', 0):,}."
    if not compared_totals:
        totals = "Totals may have moved, but the record held none to compare."
    printed = [f"Findings: {findings}; {gaps}. {totals}"]
    for change in (*OF_FINDINGS, "total"):
        of_sort = shown[shown["change"] == change]
        printed += [
            f"  {change} {row.sensor}: {row.summary}" for row in of_sort[:_PRINTED].itertuples()
        ]
        if len(of_sort) > _PRINTED:
            printed.append(f"  and {len(of_sort) - _PRINTED:,} more in changes.csv")
    return printed


def _change(old: Row | None, new: Row) -> str | None:
    if old is None:
        return "opened"
    if pd.isna(old["end"]) != pd.isna(new["end"]):
        return "closed" if pd.isna(old["end"]) else "revised"
    has_moved = any(abs(a - b) > _LEAST_SHIFT for a, b in zip(span(old), span(new), strict=True))
    sizes = old["size"], new["size"]
    is_resized = min(sizes) > 0 and abs(math.log(sizes[0] / sizes[1])) > _LEAST_RESIZE
    return "revised" if has_moved or is_resized or old["kind"] != new["kind"] else None
