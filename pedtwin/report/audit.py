"""What people see of an audit: `audit.html`, a notebook's view and the terminal's lines."""

from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pedtwin import __version__
from pedtwin._core.text import many
from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.periods import group_sums
from pedtwin.auditing.repair import Repair
from pedtwin.auditing.totals import COVERAGE
from pedtwin.data.archive import Archive
from pedtwin.findings.kinds import CERTAIN, KINDS
from pedtwin.report import maps, page
from pedtwin.report.canvas import paint_all

_LISTED = 10
_HOURLY_UP_TO = 7 * 24  # a longer finding is plotted by the day
_DAILY_UP_TO = 200  # days; a longer plot is by the week
_FLANK_DAYS = 42
_LASTING_DAYS = 84  # that are plotted of a finding with no end
_BAR_DAYS = 56  # on the calendar a longer finding is a thin line, lest it hide the others
_UNNAMED = "City"


@dataclass(frozen=True)
class AuditView:
    """All that an audit worked out. `totals` and `steps` are those of `findings.totals`."""

    archive: Archive
    analysis: Analysis
    repair: Repair
    totals: pd.DataFrame
    steps: pd.DataFrame
    notes: list[str]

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


def terminal_lines(view: AuditView) -> list[str]:
    """Return the summary, the notes and the strongest findings."""
    strongest = [f"  {row.Counter}: {row.Finding}" for row in _strongest(view).itertuples()]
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
    lasting = findings["start"].where(findings["end"].isna() & ~findings["kind"].isin(CERTAIN))
    first_step = lasting.groupby(findings["sensor"]).transform("min")
    findings = findings.assign(after_step=findings["start"] > first_step)
    # The page counts hours on the local clock, so its script needs no time zones.
    clock = periods.local.to_numpy("datetime64[h]").astype(np.int64)
    clock = np.r_[clock, clock[-1] + 1]
    reported, replaced = np.isfinite(view.repair.raw), view.repair.replaced
    expected = view.analysis.expected.to_numpy()

    def timed(row: Any) -> dict[str, Any]:
        span = periods.span(row.start, row.end)
        start, end = clock[[span.start, span.stop]].tolist()
        return {"start": start, "end": end, "open": pd.isna(row.end), "summary": row.summary}

    def described(row: Any) -> dict[str, Any]:
        counter = sensors.get_loc(row.sensor)
        facts = {"counter": counter, "kind": row.kind, "size": _plain(np.array(row.size), 2)}
        span = periods.span(row.start, row.end)
        facts["lasting"] = row.kind not in CERTAIN and span.stop - span.start > 24 * _BAR_DAYS
        facts["repaired"] = bool(replaced[span, counter].mean() > 0.5)
        return facts | timed(row) | _series(view.repair, expected, counter, row, clock)

    def rows(table: pd.DataFrame) -> list[list[Any]]:
        table = table.assign(sensor=sensors.get_indexer(pd.Index(table["sensor"])))
        return table.astype(object).where(table.notna(), None).to_numpy().tolist()

    first_days = view.steps["start"].dt.tz_convert(view.archive.settings.timezone).dt
    data = {
        "span": clock[[0, -1]].tolist(),
        "counters": [
            {"label": view.label(sensor), "first": int(clock[own.argmax()]) if own.any() else None}
            for sensor, own in zip(sensors, reported.T, strict=True)
        ],
        "kinds": KINDS,
        "certain": CERTAIN,
        "findings": [described(row) for row in findings.itertuples()],
        "events": [timed(row) for row in view.analysis.events.itertuples()],
        "totals": rows(view.totals),
        "steps": rows(view.steps.assign(start=first_days.strftime("%d %b %Y").str.lstrip("0"))),
    }
    gaps = int((findings["kind"] == "gap").sum())
    return page.fill(
        "audit",
        paint_all({"map": _map}, view, view.simulated),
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


def _series(
    repair: Repair, expected: np.ndarray, counter: Any, finding: Any, clock: np.ndarray
) -> dict[str, Any]:
    """Return reported and expected counts round a finding, and over its average day."""
    periods, span = repair.periods, repair.periods.span(finding.start, finding.end)
    stop = min(span.stop, span.start + 24 * _LASTING_DAYS) if pd.isna(finding.end) else span.stop
    hourly = stop - span.start <= _HOURLY_UP_TO
    flank = 3 if hourly else min(max((stop - span.start) // 24, 14), _FLANK_DAYS)
    first, last = periods.day[span.start] - flank, periods.day[stop - 1] + flank
    window = slice(periods.row(first), periods.row(last + 1))
    inside = slice(span.start - window.start, stop - window.start)

    raw, likely = repair.raw[window, counter], expected[window, counter].astype(float)
    if finding.after_step:
        # An earlier step has its own plot. This one starts from the level that it left.
        before = np.c_[raw, likely][: inside.start]
        sums = before[np.isfinite(before).all(axis=1)].sum(axis=0) + 1
        likely *= sums[0] / sums[1]
    if finding.kind in CERTAIN:
        estimates = repair.counts[window, counter][inside]
        likely[inside] = np.where(np.isnan(estimates), likely[inside], estimates)
    pair, hour = np.c_[raw, likely], periods.hour[window][inside]
    both = np.isfinite(pair[inside]).all(axis=1)
    day = None
    if finding.kind != "gap" and both.sum() >= 24:
        sums = [np.bincount(hour[both], side, 24) for side in pair[inside][both].T]
        hours = np.bincount(hour[both], minlength=24)
        day = [_plain(side / np.where(hours, hours, np.nan), 1) for side in sums]

    step = 1 if hourly else 24 if last - first <= _DAILY_UP_TO else 168
    bins = (clock[window] - clock[window.start] + periods.hour[window.start] * (step > 1)) // step
    present = group_sums(np.isfinite(pair), bins, bins[-1] + 1)
    sums_by_bin, length = group_sums(np.nan_to_num(pair), bins, bins[-1] + 1), np.bincount(bins)
    whole = (present > 0) & (length >= 0.9 * step)[:, None]
    values = np.where(whole, sums_by_bin * min(step, 24) / np.maximum(length, 1)[:, None], np.nan)
    origin = int(clock[window.start] - periods.hour[window.start] * (step > 1))
    return {"origin": origin, "step": step, "series": [_plain(v, 0) for v in values.T], "day": day}


def _plain(values: np.ndarray, digits: int) -> Any:
    """Return numbers for JSON, which has no NaN."""
    finite = np.isfinite(values)
    rounded = np.where(finite, values, 0).round(digits).astype(float if digits else int)
    cells = np.array(rounded, object)
    cells[~finite] = None
    return cells.tolist()


def _strongest(view: AuditView) -> pd.DataFrame:
    top = view.analysis.findings.query("kind != 'gap'").head(_LISTED)
    labels = [view.label(sensor) for sensor in top["sensor"]]
    return pd.DataFrame(
        {"Counter": labels, "Kind": list(top["kind"]), "Finding": list(top["summary"])}
    )


def _map(view: AuditView) -> Figure | None:
    faults = view.analysis.findings.query("kind != 'gap'")["sensor"].value_counts()
    counters = view.archive.counters.assign(faults=faults).fillna({"faults": 0})
    placed = counters[np.isfinite(counters[["x", "y"]].to_numpy(float)).all(axis=1)]
    if placed.empty:
        return None
    placed = placed.sort_values("faults", ascending=False, kind="stable")
    points = placed[["x", "y"]].to_numpy(float)
    points = points - maps.origin_of(view.archive.graph, points)
    figure = Figure((10, 8))
    axes = figure.subplots()
    maps.draw_streets(axes, view.archive.graph)
    maps.frame(axes, points)
    # Names tell a planner more, but only ids fit among many counters.
    ids = placed.index.to_series()
    names = placed["name"].where(placed["name"] != "", ids) if len(placed) <= 30 else ids
    dots = maps.mark(axes, points, names, "counter", placed["faults"].to_numpy(), size=8)
    maps.add_count_bar(figure, dots, "Findings, gaps aside", axes)
    return figure
