"""What the pages show, against the counts that went in and the tables that came out."""

import shutil

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import pedtwin
from pedtwin.cli import main
from pedtwin.pages import document
from tests.findings.towns import ZONE, town
from tests.pages.conftest import MARKUP, NAMES, counts, finding_of
from tests.pages.reading import embedded_parts
from tests.support import ROOT

OWN_CHART = "Reported and expected"


def local(series):
    return series.set_axis(series.index.tz_convert(ZONE).tz_localize(None))


def test_the_city_answers_and_leaves_no_counter_out(file_tab):
    page = file_tab.open("city")
    assert page.inner_text("h1") == page.title() == "Town"
    assert "Walkers" in page.inner_text("#reporting")
    assert "7 of 8 counters reported" in page.inner_text("#reporting")
    assert "7 of 8 counters can be trusted" in page.inner_text("#answers")
    assert "1 has long been silent: Dead End." in page.inner_text("#answers")
    assert page.locator("#counters tbody tr").count() == 8
    assert page.locator("#map .marker").count() == 7
    assert page.locator("#map .marker:has(.retired) title").text_content().startswith("Dead End")
    assert "c7" in page.inner_text("#unplaced")

    for words in "Hammer Strasse", "hammer straße", "007":
        page.fill("[name=search]", words)
        expect(page.locator("#counters tbody a")).to_have_text(["Hammer Straße"])
    page.fill("[name=search]", "")
    page.click("#counters tr:has-text('onerror') a")
    expect(page.locator("h1")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0


def test_a_counters_chart_zooms_from_its_whole_history_to_its_hours(file_tab, audited):
    page, true = file_tab.open("counter/007"), local(counts()["007"])
    by_day = file_tab.lines(OWN_CHART)["Reported"].dropna()
    summed = true.groupby(true.index.normalize()).sum()
    # The hour that the clocks repeat counts in its day.
    np.testing.assert_array_equal(by_day, summed[by_day.index.normalize()])
    assert len(by_day) >= 265

    file_tab.drag("2024-05-09", "2024-05-14")
    expect(page.locator(".shown")).to_have_text("9 May 2024 to 13 May 2024")
    page.reload()
    hours = file_tab.lines(OWN_CHART)
    assert len(hours) == 5 * 24 + 1
    np.testing.assert_array_equal(hours["Reported"], true[hours.index])
    shares = hours["Reported"].resample("D").sum() / hours["Expected"].resample("D").sum()
    assert shares[:5].tolist() == pytest.approx([1, 1, 0.5, 0.5, 0.5], abs=0.12)

    year = pd.read_csv(audited / "totals.csv", dtype=str).query("sensor == '007'").iloc[0]
    row = page.inner_text("#years tbody tr")
    whole_days = true[:-23]  # the record ends an hour before midnight
    assert f"{whole_days.sum():,.0f}\t{int(year['total']):,}" in row
    assert year["grade"] in row
    page.click(".lane .mark.judge")
    expect(page.locator("h1")).to_have_text("Hammer Straße: undercount")


def test_what_is_wrong_now_comes_first_and_the_filters_narrow_the_list(file_tab):
    page = file_tab.open("findings")
    where = page.locator("#findings tbody th")
    assert where.all_inner_texts()[:3] == ["Dead End", "Hammer Straße", MARKUP]
    page.select_option("[name=state]", "repaired")
    page.select_option("[name=kind]", "copy")
    expect(where).to_have_text(["Copy Corner"])
    page = file_tab.open("findings?since=2024-05-20&until=2024-05-20&state=all")
    expect(where).to_have_text(["Hammer Straße"])


def test_each_kind_has_the_evidence_that_suits_it(file_tab, audited):
    review = pedtwin.open_review(audited)
    file_tab.open(f"finding/{finding_of(review, 'c4')}")
    copy, source = (line for _, line in file_tab.lines("The copy, under its source").items())
    within = (copy.index >= "2024-08-19") & (copy.index < "2024-08-26")
    assert (copy == source)[within].all() and (copy != source)[~within].mean() > 0.8

    file_tab.open(f"finding/{finding_of(review, 'c3')}")
    before, during = file_tab.lines("A day within it").to_numpy().T
    assert max(range(-6, 7), key=lambda lag: np.roll(before, lag) @ during) == 2


def test_a_file_that_has_no_room_for_every_hour_keeps_those_of_the_findings(
    review, tabs, monkeypatch
):
    path = review.path / "audit.html"
    whole = embedded_parts(path)
    monkeypatch.setattr(document, "MAX_DATA_BYTES", most := sum(map(len, whole.values())) * 2 // 3)
    review._source.update()
    assert sum(map(len, embedded_parts(path).values())) < most

    tab = tabs(path.as_uri())
    tab.open(f"finding/{finding_of(review, 'c3')}")
    assert len(tab.lines("A day within it")) == 24
    page = tab.open("counter/c6?from=2024-04-02&to=2024-04-09")
    assert "had no room for these hours" in page.inner_text(".chart")
    assert len(tab.lines(OWN_CHART)) == 7


def test_every_view_is_legible_on_a_phone_and_passes_axe(tab, review):
    review.rule(finding_of(review, "007"), "fault", note=f"{MARKUP} " * 3, author="planner")
    review.add_entry("closure", "2024-09-01", "2024-09-03", sensor="007", note="Resurfacing")
    views = ["city", "counter/007?by-month=open", "findings", "figures?by-week=open", "log"]
    views += [f"finding/{finding_of(review, '007')}", "fault?sensor=c5", "entry/1"]
    tab.page.set_viewport_size({"width": 390, "height": 800})
    for view in views:
        page = tab.open(view)
        assert "cannot be shown" not in page.inner_text("h1"), view
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, view
        # Nothing is drawn wide and then shrunk, so labels keep their size.
        shrunk = page.locator("canvas, #map > div > svg").evaluate_all(
            "all => all.filter(one => Math.abs((one.viewBox?.baseVal.width ?? one.width)"
            " - one.getBoundingClientRect().width) > 1).length"
        )
        assert shrunk == 0, view
        assert [each["id"] for each in Axe().run(page).response["violations"]] == [], view
    assert tab.open("log").locator("#trail td.text").bounding_box()["width"] > 300


@pytest.fixture(scope="module")
def eight_years(tmp_path_factory):
    """The first counter has seen half for its last 500 days."""
    grid = town(5, weeks=8 * 52, start="2017-01-02")
    grid.iloc[-500 * 24 :, 0] //= 2
    city = pedtwin.load_city(grid, ZONE)
    return pedtwin.audit(city, load=0.5, out=tmp_path_factory.mktemp("years"))


def test_a_printed_city_has_every_counter_and_year(eight_years, tabs):
    page = tabs((eight_years.path / "audit.html").as_uri()).open("city")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    cells = page.locator("#averages td").evaluate_all(
        """cells => cells.filter(c => c.checkVisibility() && c.getBoundingClientRect().right <= 688)
            .map(c => [c.parentNode.firstChild.innerText, c.dataset.title, c.innerText])"""
    )
    years = eight_years.totals.query("period.str.len() == 4")
    assert len(years) == 5 * 8
    assert {(sensor, year): text.split()[0] for sensor, year, text in cells} == {
        (row.sensor, row.period): f"{np.floor(row.repaired + 0.5):,.0f}"
        for row in years.itertuples()
    }
    growth = eight_years.growth.iloc[-1]
    assert f"{abs(growth['growth']):.1%}" in page.inner_text("#answers")


def test_a_finding_of_over_400_days_has_years_on_its_axis_and_reaches_the_present(
    eight_years, tabs
):
    tab = tabs((eight_years.path / "audit.html").as_uri())
    page = tab.open(f"finding/{finding_of(pedtwin.open_review(eight_years.path), 'c0')}")
    reported = tab.lines(OWN_CHART)["Reported"].dropna()
    assert reported.index[0] < pd.Timestamp("2023-06")
    assert reported.index[-1] > pd.Timestamp("2024-12-15")
    labels = page.locator(".chart").first.evaluate("chart => chart.plot.axes[0].values()")
    assert {"2023", "2024"} <= set(" ".join(labels).split())


def test_an_address_of_nothing_says_so(file_tab):
    for address in "finding/99999", "counter/none", "elsewhere", "fault", "alarms", "counter/%":
        assert file_tab.open(address).inner_text("h1") == "This cannot be shown"
    assert len(NAMES) == file_tab.open("").locator("#counters tbody tr").count()


def test_a_new_view_is_one_file(review, tabs, tmp_path, monkeypatch):
    static = shutil.copytree(document._STATIC, tmp_path / "static")
    example = (ROOT / "CONTRIBUTING.md").read_text("utf-8").split("```js")[1].split("```")[0]
    (static / "views/busiest.js").write_text(example, "utf-8")
    monkeypatch.setattr(document, "_STATIC", static)
    monkeypatch.setattr(document, "script", document.script.__wrapped__)
    review._source.update()

    page = tabs((review.path / "audit.html").as_uri()).open("city")
    page.click("#views >> text=Busiest")
    busiest = NAMES[counts().replace(0, np.nan).mean().idxmax()]
    expect(page.locator("#busiest tbody th").first).to_have_text(busiest)


def walk(tab):
    """Open every view of the menu, a counter and a finding, and return their headings."""
    page, headings = tab.open("city"), []
    addresses = page.locator("#views a, #counters tr:first-child a").evaluate_all(
        "links => links.map(link => link.hash.slice(2))"
    )
    if "findings" in addresses:
        addresses += page.evaluate(
            "async () => (await part('findings')).findings.slice(0, 2).map(f => `finding/${f.id}`)"
        )
    for address in addresses:
        headings.append(tab.open(address).inner_text("h1"))
    assert "This cannot be shown" not in headings
    return headings


def test_daily_totals_are_never_drawn_as_hours(tmp_path, tabs):
    hourly = local(town(6, weeks=30))
    daily = hourly.groupby(hourly.index.date).sum().rename_axis("date")[:-1]
    daily.iloc[100:120, 0] //= 2
    daily.astype(int).to_csv(tmp_path / "days.csv")
    options = [f"data.counts='{tmp_path / 'days.csv'}'", f"data.timezone={ZONE}"]
    assert main(["audit", *options, f"out='{tmp_path / 'audit'}'"]) == 0
    tab = tabs((tmp_path / "audit/audit.html").as_uri())
    assert "c0: undercount" in walk(tab)
    page = tab.open("counter/c0?from=2024-02-01&to=2024-02-05")
    assert tab.lines(OWN_CHART)["Reported"].tolist() == daily["c0"][24:28].tolist()
    assert "Only daily totals" in page.inner_text(".chart")


@pytest.mark.parametrize(
    ("archive", "name", "has_counts"),
    [
        ("stored_1_1_1", "twin.db", False),
        ("verdicts_1_2", "state.db", True),
        ("verdicts_1_2", "audit", True),
    ],
)
def test_what_a_release_stored_is_served_as_it_is(tmp_path, serve, tabs, archive, name, has_counts):
    shutil.unpack_archive(ROOT / f"tests/released/{archive}.zip", tmp_path)
    tab = tabs(serve(pedtwin.open_review(tmp_path / name)))
    headings = walk(tab)
    assert ("Hourly alarms" in headings) == name.endswith(".db")
    if has_counts:
        assert "A dirty lens" in tab.open("log").inner_text("#trail")
    else:
        assert "No whole day" in tab.open("city").inner_text("main")
