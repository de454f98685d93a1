from unittest import mock

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.auditing import devices
from pedtwin.auditing.analysis import Analysis
from pedtwin.auditing.incidents import join_incidents
from pedtwin.auditing.repair import repair
from pedtwin.auditing.table import findings_table
from pedtwin.cli import main
from pedtwin.data.archive import Archive
from pedtwin.data.days import LocalDays
from pedtwin.engine.audit import audit_archive
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.faults import Level, Readings
from pedtwin.figures.history import History
from pedtwin.figures.tables import Figures
from pedtwin.graph.network import StreetGraph
from pedtwin.report.audit import AuditView, html
from tests.support import data_settings, write_town

pytestmark = pytest.mark.slow
MARKUP = "</script><b id=bold>$x$"


def visit(page, path):
    """Open a page, and return the list that gathers its errors and its requests."""
    trouble = []
    page.on("pageerror", trouble.append)
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
    page.goto(path.as_uri())
    return trouble


def test_a_planner_finds_a_counter_and_its_fault(page, tmp_path):
    options = write_town(tmp_path, names=["Quay", "Bridge", MARKUP, "Mall", "Park"])
    rows = pd.read_csv(tmp_path / "counts.csv")
    rows.loc[
        (rows["sensor"] == "c") & rows["time"].between("2024-05-20", "2024-05-23"), "count"
    ] = 99
    rows = rows[(rows["sensor"] != "a") | ~rows["time"].between("2024-06-03", "2024-06-13")]
    rows.to_csv(tmp_path / "counts.csv", index=False)
    assert main(["audit", *options, f"out={tmp_path / 'audit'}"]) == 0
    trouble = visit(page, tmp_path / "audit/audit.html")

    assert page.locator("#calendar button").count() == 5
    assert page.locator("#map").evaluate("image => image.naturalWidth") > 0
    bar, track = page.locator(".bar.repeat"), page.locator(".track").last.bounding_box()
    box = bar.bounding_box()
    days = [56 * length / track["width"] for length in (box["x"] - track["x"], box["width"])]
    assert days == pytest.approx([14, 3], abs=0.1)
    bar.click()
    card = page.locator("article:focus")
    assert MARKUP in card.inner_text()
    assert "stuck · 20 May 2024, 00:00 to 23 May 2024, 00:00 · repaired" in card.inner_text()
    heights = (
        card.locator("svg").last.locator("path").evaluate_all("p => p.map(x => x.getBBox().height)")
    )
    assert heights[0] > 50 and heights[1] == 0  # expected has a shape, and reported is flat

    page.select_option("#kind", "gap")
    page.fill("#search", "quay")
    assert page.locator("article").count() == page.locator("#calendar button").count() == 1
    june = pd.read_csv(tmp_path / "audit/totals.csv").query("sensor == 'a'").iloc[-1]
    shown = page.locator("#totals tr", has_text="Jun").inner_text()
    assert f"{june['low']:,.0f} to {june['high']:,.0f}" in shown and "33% estimated" in shown
    page.click("#clear")
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.locator("#bold").count() == 0
    assert trouble == []


def write_page(archive, analysis, folder):
    done = repair(archive.grid, archive.settings.timezone, analysis.findings)
    figures = Figures(History(done, analysis.findings), archive.counters["name"])
    view = AuditView(archive, analysis, figures, [])
    (folder / "audit.html").write_text(html(view), encoding="utf-8")


def test_a_thousand_counters_and_thousands_of_findings_stay_usable(page, tmp_path):
    rng, hours = np.random.default_rng(0), pd.date_range("2024", periods=336, freq="h", tz="UTC")
    grid = pd.DataFrame(rng.poisson(50, (336, 1000)).astype(float), hours).rename(columns=str)
    starts = hours[rng.integers(0, 300, 3000)]
    findings = pd.DataFrame({"sensor": np.tile(grid.columns, 3), "kind": "blind", "start": starts})
    findings = findings.assign(
        end=starts + pd.Timedelta(hours=30), size=0.5, strength=1, summary="Low."
    ).assign(incident=None, parameters="")
    incidents = findings[:0].assign(counters=1, findings=1)
    counters = pd.DataFrame(rng.uniform(0, 9000, (1000, 2)), grid.columns, ["x", "y"]).assign(
        name=""
    )
    archive = Archive(data_settings(), grid, counters, StreetGraph.empty("EPSG:3857"), [])
    write_page(archive, Analysis(findings, findings[:0], incidents, grid, []), tmp_path)

    trouble = visit(page, tmp_path / "audit.html")
    assert page.locator("#calendar a").count() == 3000
    assert page.locator("article").count() == 10
    page.locator("a[href='#finding-3000']").dispatch_event("click")
    assert page.locator("article:focus h3").inner_text() == "3000. 999"
    page.click("#findings .more")
    assert page.locator("article").count() == 31
    assert trouble == []


def test_a_break_is_a_mark_and_is_plotted_whole_against_the_level_before(page, tmp_path):
    hours = pd.date_range("2022", periods=24 * 700, freq="h", tz="UTC")
    grid = pd.DataFrame({"a": np.where(np.arange(len(hours)) < 24 * 200, 100.0, 70.0)}, hours)
    readings = Readings(grid.to_numpy(), LocalDays(hours, "UTC"), ["a"])
    faults = [Level(0, 24 * 200, len(hours), 9, 0.7, is_break=True)]
    findings = findings_table(faults, readings).assign(incident=None)
    analysis = Analysis(findings, findings[:0], join_incidents([], readings)[0], grid, [])
    counters = pd.DataFrame({"name": "", "x": np.nan, "y": np.nan}, ["a"])
    settings = data_settings().model_copy(update={"timezone": "UTC"})
    archive = Archive(settings, grid, counters, StreetGraph.empty("EPSG:3857"), [])
    with mock.patch.object(devices, "analyse", return_value=analysis):
        audit = audit_archive(archive, 4, AuditFolder(tmp_path))

    trouble = visit(page, tmp_path / "audit.html")
    assert set(audit.cleaned["flag"]) == {"ok"}
    assert page.locator(".bar.break").bounding_box()["width"] < 5
    reported, expected = page.evaluate("data.findings[0].series")
    assert len(reported) > 500 / 7
    assert (reported[0], reported[-2], set(expected) - {None}) == (2400, 1680, {2400})
    review = pedtwin.open_review(tmp_path)
    shown = review.hours(review.findings.index[0])
    assert (len(shown), set(shown["expected"].round())) == (len(hours), {100})
    assert trouble == []
