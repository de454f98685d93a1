"""How a run is shown: its `report.html`, and its view in a notebook."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from pedtwin import __version__
from pedtwin.data.city import takes_attacks
from pedtwin.evaluation.results import Results
from pedtwin.report import sheet, summary

_SHOWN_SUSPECTS = 5


def render(results: Results, figures: Mapping[str, bytes], config: Mapping[str, Any]) -> str:
    """Return a run's `report.html`."""
    return sheet.fill(
        "report",
        figures,
        title=results.title,
        simulated=results.city.site.simulated,
        results=results,
        site=results.city.site,
        takes_attacks=takes_attacks(results.city),
        size=summary.size_line(results.city),
        splits=summary.split_rows(results.city),
        headlines=summary.headline_rows(results.metrics),
        attack_header=summary.ATTACK_HEADER,
        attacks=summary.attack_rows(results.metrics),
        fault_header=summary.FAULT_HEADER,
        faults=summary.fault_rows(results.metrics),
        suspect_header=summary.SUSPECT_HEADER,
        suspects=summary.suspect_rows(results),
        config=yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True),
        version=__version__,
    )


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
