"""An audit in brief, for a terminal or a notebook."""

from html import escape
from pathlib import Path

import pandas as pd

from pedtwin._core.text import many
from pedtwin.pages.snapshot import Snapshot

_LISTED = 10


def terminal_lines(snapshot: Snapshot, with_findings: bool = True) -> list[str]:
    """Return the summary, the notes and the strongest findings."""
    rows = _strongest(snapshot).itertuples() if with_findings else ()
    strongest = [f"  {row.Counter}: {row.Finding}" for row in rows]
    heading = ["Strongest findings, gaps aside:"] if strongest else []
    return [
        f"{snapshot.summary}.",
        *(f"  - {line}" for line in snapshot.notes),
        *heading,
        *strongest,
    ]


def notebook_html(snapshot: Snapshot, path: Path | None) -> str:
    """Return the same, as a fragment of HTML."""
    table = _strongest(snapshot)
    shown = table.to_html(index=False, border=0, justify="left") if len(table) else ""
    notes = "".join(f"<li>{escape(line)}</li>" for line in snapshot.notes)
    where = f"<p>Kept in <code>{escape(str(path))}</code></p>" if path else ""
    heading = f"<strong>{escape(snapshot.city.title)}</strong><p>{snapshot.summary}.</p>"
    return f"<div>{heading}{shown}<ul>{notes}</ul>{where}</div>"


def _strongest(snapshot: Snapshot) -> pd.DataFrame:
    """Return the strongest findings, gaps aside. An incident takes the place of all of its own."""
    findings = snapshot.findings.query("kind != 'gap'")
    findings = findings[findings["incident"].isna() | ~findings["incident"].duplicated()]
    incidents = snapshot.incidents.set_index("incident").to_dict("index")
    rows = []
    for finding in findings.head(_LISTED).to_dict("records"):
        where, kind, summary = (
            snapshot.label(finding["sensor"]),
            finding["kind"],
            finding["summary"],
        )
        if incident := incidents.get(finding["incident"]):
            where = where if incident["counters"] == 1 else many(incident["counters"], "counter")
            where += f", {many(incident['findings'], 'finding')}"
            kind, summary = incident["kind"], snapshot.incident_sentences[finding["incident"]]
        rows.append((where, kind, summary))
    return pd.DataFrame(rows, columns=["Counter", "Kind", "Finding"])
