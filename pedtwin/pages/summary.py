"""An audit in brief, for a terminal or a notebook."""

from html import escape
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.text import many
from pedtwin.pages.snapshot import Snapshot

_LISTED = 10


def one_line(snapshot: Snapshot) -> str:
    """Return the record's counters, dates, findings and repairs in a line."""
    repair, kinds = snapshot.repair, snapshot.findings["kind"]
    first, last = snapshot.periods.local[[0, -1]]
    gaps = int((kinds == "gap").sum())
    counters = int(np.isfinite(repair.raw).any(axis=0).sum())
    repaired = repair.replaced.sum() / max(np.isfinite(repair.counts).sum(), 1)
    return (
        f"{many(counters, 'counter')}, {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
        f"{many(len(kinds) - gaps, 'finding')} and {many(gaps, 'gap')}, "
        f"{repaired:.1%} of hours repaired"
    )


def terminal_lines(snapshot: Snapshot, with_findings: bool = True) -> list[str]:
    """Return that line, the notes and the strongest findings."""
    lines = [f"{one_line(snapshot)}.", *(f"  - {note}" for note in snapshot.notes)]
    if with_findings and (strongest := _strongest(snapshot)):
        lines.append("Strongest findings, gaps aside:")
        lines += [f"  {where}: {summary}" for where, _, summary in strongest]
    return lines


def notebook_html(snapshot: Snapshot, path: Path | None) -> str:
    """Return the same, as a fragment of HTML."""
    table = pd.DataFrame(_strongest(snapshot), columns=["Counter", "Kind", "Finding"])
    shown = table.to_html(index=False, border=0, justify="left") if len(table) else ""
    notes = "".join(f"<li>{escape(note)}</li>" for note in snapshot.notes)
    where = f"<p>Kept in <code>{escape(str(path))}</code></p>" if path else ""
    heading = f"<strong>{escape(snapshot.city.title)}</strong><p>{one_line(snapshot)}.</p>"
    return f"<div>{heading}{shown}<ul>{notes}</ul>{where}</div>"


def _strongest(snapshot: Snapshot) -> list[tuple[str, str, str]]:
    """Return the place, kind and summary of the strongest findings, gaps aside.

    An incident takes the place of all its findings.
    """
    findings = snapshot.findings[snapshot.findings["kind"] != "gap"]
    findings = findings[findings["incident"].isna() | ~findings["incident"].duplicated()]
    incidents = snapshot.incidents.set_index("incident").to_dict("index")
    rows = []
    for finding in findings.head(_LISTED).to_dict("records"):
        where = _label(snapshot, finding["sensor"])
        if incident := incidents.get(finding["incident"]):
            if incident["counters"] != 1:
                where = many(incident["counters"], "counter")
            where += f", {many(incident['findings'], 'finding')}"
            rows.append((where, incident["kind"], snapshot.incident_sentences[finding["incident"]]))
        else:
            rows.append((where, finding["kind"], finding["summary"]))
    return rows


def _label(snapshot: Snapshot, sensor: str) -> str:
    """Return a counter's name, with its id."""
    name = snapshot.counters.loc[sensor, "name"]
    return sensor if name in ("", sensor) else f"{name!s} ({sensor})"
