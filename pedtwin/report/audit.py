"""What people see of an audit: `audit.html`, a notebook's view and the terminal's lines."""

import json
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pedtwin import __version__
from pedtwin._core.text import many
from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.repair import Repair
from pedtwin.auditing.table import faults_of, is_break
from pedtwin.data.archive import Archive
from pedtwin.faults import KINDS, Clock, Fault, Gap, Readings, Swap
from pedtwin.figures.history import COVERAGE
from pedtwin.figures.tables import Figures
from pedtwin.report import page
from pedtwin.report.audit_plots import plots
from pedtwin.report.findings_map import findings_map

_LISTED = 10
_MOST_PLOTTED = 2000  # findings; a page with more plots is slow to open
_UNNAMED = "City"
_SHOWN_OF_TOTALS = "sensor period days raw repaired low high estimated grade caveat".split()  # noqa: SIM905


@dataclass(frozen=True)
class AuditView:
    """All that an audit worked out."""

    archive: Archive
    analysis: Analysis
    figures: Figures
    notes: list[str]

    @property
    def repair(self) -> Repair:
        return self.figures.history.repair

    @property
    def simulated(self) -> bool:
        return self.archive.settings.simulation is not None

    @property
    def title(self) -> str:
        name = self.archive.settings.name
        return (
            f"Audit of {'the counts' if name == _UNNAMED else name}"
            + " (simulated)" * self.simulated
        )

    @property
    def repaired_share(self) -> float:
        """Of the hours that have a count once repaired."""
        return self.repair.replaced.sum() / max(np.isfinite(self.repair.counts).sum(), 1)

    @property
    def summary(self) -> str:
        kinds, (first, last) = self.analysis.findings["kind"], self.repair.periods.local[[0, -1]]
        gaps = int((kinds == "gap").sum())
        counters = int(np.isfinite(self.repair.raw).any(axis=0).sum())
        return (
            f"{many(counters, 'counter')}, {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
            f"{many(len(kinds) - gaps, 'finding')} and {many(gaps, 'gap')}, "
            f"{self.repaired_share:.1%} of hours repaired"
        )

    def label(self, sensor: str) -> str:
        """Return a counter's name, with its id."""
        name = self.archive.counters.loc[sensor, "name"]
        return sensor if name in ("", sensor) else f"{name!s} ({sensor})"


def terminal_lines(view: AuditView, with_findings: bool = True) -> list[str]:
    """Return the summary, the notes and the strongest findings."""
    rows = _strongest(view).itertuples() if with_findings else ()
    strongest = [f"  {row.Counter}: {row.Finding}" for row in rows]
    heading = ["Strongest findings, gaps aside:"] if strongest else []
    return [f"{view.summary}.", *(f"  - {line}" for line in view.notes), *heading, *strongest]


def notebook_html(view: AuditView, path: Path | None) -> str:
    """Return the same, as a fragment of HTML."""
    table = _strongest(view)
    shown = table.to_html(index=False, border=0, justify="left") if len(table) else ""
    notes = "".join(f"<li>{escape(line)}</li>" for line in view.notes)
    where = f"<p>Kept in <code>{escape(str(path))}</code></p>" if path else ""
    heading = f"<strong>{escape(view.title)}</strong><p>{view.summary}.</p>"
    return f"<div>{heading}{shown}<ul>{notes}</ul>{where}</div>"


def html(view: AuditView) -> str:
    """Return the page. Its script draws the calendar, the findings and the tables from `data`."""
    periods, sensors, findings = view.repair.periods, view.repair.sensors, view.analysis.findings
    readings, incidents = view.repair.readings, view.analysis.incidents
    faults = faults_of(findings, readings)
    by_interest = sorted(faults, key=lambda fault: isinstance(fault, Gap))
    plotted = set(map(id, by_interest[:_MOST_PLOTTED]))
    # The page counts hours on the local clock, so its script needs no time zones.
    clock = periods.local.to_numpy("datetime64[h]").astype(np.int64)
    clock = np.r_[clock, clock[-1] + 1]
    reported = np.isfinite(view.repair.raw)
    expected = view.analysis.expected.to_numpy()

    def timed(row: Any) -> dict[str, Any]:
        span = periods.span(row.start, row.end)
        start, end = clock[[span.start, span.stop]].tolist()
        return {"start": start, "end": end, "open": pd.isna(row.end), "summary": row.summary}

    def described(fault: Fault, row: Any) -> dict[str, Any]:
        counter = fault.counter
        facts = {
            "counter": counter,
            "kind": fault.kind,
            "family": _family(fault),
            "incident": None if pd.isna(row.incident) else str(row.incident),
            "state": _state(view.repair, readings, fault),
        }
        if id(fault) in plotted:
            facts |= plots(
                fault,
                readings.counts[:, counter],
                expected[:, counter],
                periods,
                clock,
                readings.is_daily(counter, fault.rows),
            )
        return facts | timed(row)

    def rows(table: pd.DataFrame) -> list[list[Any]]:
        table = table.assign(sensor=sensors.get_indexer(pd.Index(table["sensor"])))
        return table.astype(object).where(table.notna(), None).to_numpy().tolist()

    figures, steps = view.figures, view.figures.steps
    first_days = steps["start"].dt.tz_convert(view.archive.settings.timezone).dt
    data = {
        "span": clock[[0, -1]].tolist(),
        "counters": [
            {"label": view.label(sensor), "first": int(clock[own.argmax()]) if own.any() else None}
            for sensor, own in zip(sensors, reported.T, strict=True)
        ],
        "kinds": {name: kind.meaning for name, kind in KINDS.items()},
        "findings": [described(*each) for each in zip(faults, findings.itertuples(), strict=True)],
        "incidents": {
            str(row.incident): timed(row) | {"kind": row.kind} for row in incidents.itertuples()
        },
        "events": [timed(row) for row in view.analysis.events.itertuples()],
        "totals": rows(figures.totals[_SHOWN_OF_TOTALS]),
        "states": rows(figures.counters[["sensor", "status", "since", "usable", "reason"]]),
        "growth": json.loads(figures.growth.iloc[::-1].to_json(orient="records")),
        "steps": rows(steps.assign(start=first_days.strftime("%d %b %Y").str.lstrip("0"))),
    }
    gaps = int((findings["kind"] == "gap").sum())
    return page.fill(
        "audit",
        _figures(view),
        title=view.title,
        simulated=view.simulated,
        view=view,
        days=[f"{day.day} {day:%B %Y}" for day in periods.local[[0, -1]]],
        tiles={
            "Counters": f"{len(sensors):,}",
            "Findings, gaps aside": f"{len(findings) - gaps:,}",
            "Gaps": f"{gaps:,}",
            "Hours repaired": f"{view.repaired_share:.1%}",
            "Events, left as counted": f"{len(view.analysis.events):,}",
        },
        coverage=f"{COVERAGE:.0%}",
        data=data,
        script=files("pedtwin.report").joinpath("audit.js").read_text(encoding="utf-8"),
        version=__version__,
    )


def _family(fault: Fault) -> str:
    """Return the colour and the shape of a finding's mark, as a class of the page's style."""
    if isinstance(fault, Gap) or fault.flag == "absent":
        return "gap"
    if is_break(fault):
        return "break"
    if fault.flag != Fault.flag:
        return "repeat"
    if isinstance(fault, Clock | Swap) or not fault.puts_in_doubt:
        return "misplaced"
    return "high" if fault.size > 1 else "low"


def _state(repair: Repair, readings: Readings, fault: Fault) -> str:
    """Say what became of most of the hours that a fault touches."""
    if is_break(fault):
        return "a new level, in doubt" if fault.puts_in_doubt else "a new level"
    cells, touched = (fault.rows, fault.counter), fault.touched(readings)
    if 2 * repair.replaced[cells][touched].sum() > touched.sum():
        return "repaired"
    is_empty = 2 * np.isnan(repair.counts[cells][touched]).sum() > touched.sum()
    return "left empty" if is_empty else "left as reported"


def _strongest(view: AuditView) -> pd.DataFrame:
    """Return the strongest findings, gaps aside. An incident takes the place of all of its own."""
    findings = view.analysis.findings.query("kind != 'gap'")
    findings = findings[findings["incident"].isna() | ~findings["incident"].duplicated()]
    incidents = view.analysis.incidents.set_index("incident").to_dict("index")
    rows = []
    for finding in findings.head(_LISTED).to_dict("records"):
        where, kind, summary = view.label(finding["sensor"]), finding["kind"], finding["summary"]
        if incident := incidents.get(finding["incident"]):
            where = where if incident["counters"] == 1 else many(incident["counters"], "counter")
            where += f", {many(incident['findings'], 'finding')}"
            kind, summary = incident["kind"], incident["summary"]
            if incident["counters"] == 1 and summary.startswith(name := f"{finding['sensor']} "):
                summary = f"It {summary.removeprefix(name)}"
        rows.append((where, kind, summary))
    return pd.DataFrame(rows, columns=["Counter", "Kind", "Finding"])


def _figures(view: AuditView) -> dict[str, bytes]:
    faults = view.analysis.findings.query("kind != 'gap'")["sensor"].value_counts()
    counters = view.archive.counters.assign(faults=faults).fillna({"faults": 0})
    placed = counters[np.isfinite(counters[["x", "y"]].to_numpy(float)).all(axis=1)]
    return {} if placed.empty else {"map": findings_map(placed, view.archive.graph).encode()}
