"""How a run shows itself in a notebook."""

from collections.abc import Mapping
from html import escape
from pathlib import Path

import pandas as pd

from pedtwin.report import summary

_SHOWN_SUSPECTS = 5


def run_html(
    title: str, metrics: Mapping[str, float | None], suspects: pd.DataFrame, path: Path | None
) -> str:
    """Return the headline metrics, the attacks, and the counters that lead the most alarms."""
    leaders = suspects.drop_duplicates("time")["sensor"].value_counts().head(_SHOWN_SUSPECTS)
    tables = [
        pd.DataFrame(summary.headline_rows(metrics), columns=["Test split", ""]),
        pd.DataFrame(summary.attack_rows(metrics), columns=summary.ATTACK_HEADER),
        pd.DataFrame(summary.fault_rows(metrics), columns=summary.FAULT_HEADER),
        pd.DataFrame({"Top suspect": leaders.index, "Alarms": leaders.to_numpy()}),
    ]
    shown = "".join(table.to_html(index=False, border=0) for table in tables if len(table))
    where = f"<p>Kept in <code>{escape(str(path))}</code></p>" if path else ""
    return f"<div><strong>{escape(title)}</strong>{shown}{where}</div>"
