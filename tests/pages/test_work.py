"""A person's work on the served pages, checked in the record."""

import io
import re
import threading

import openpyxl
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import pedtwin
from pedtwin.review import server, snapshots
from tests.findings.towns import ZONE, town
from tests.pages.conftest import MARKUP, finding_of

TOKEN = "a long secret"


def recorded(page):
    expect(page.locator("#done")).to_contain_text(re.compile("recorded|entered|site log|back"))


def open_corrections(tab, number):
    page = tab.open(f"finding/{number}")
    page.click("text=Correct its dates or factor")
    return page


def test_a_drag_enters_a_fault_and_every_date_stays_right(tab, review):
    before = tab.open("findings").locator("#findings .text").all_inner_texts()
    page = tab.open("counter/c5")
    tab.drag("2024-09-10", "2024-09-17")
    page.click(".offers >> text=Enter a fault")
    page.fill("[name=note]", MARKUP)
    page.focus("[name=size]")
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    recorded(page)
    assert "for 7 days from 10 Sep 2024" in page.inner_text("#summary")
    assert "10 Sep 2024 to 16 Sep 2024" in page.inner_text("#facts")
    (given,) = review.verdicts.itertuples()
    assert (given.sensor, given.note) == ("c5", MARKUP)
    assert given.seen_start == pd.Timestamp("2024-09-10", tz=ZONE)

    assert tab.open("findings").locator("#findings .text").all_inner_texts() == before
    assert "2024" in tab.open("counter/007").inner_text("#findings tbody th")
    tab.open("log").click("button:text-is('Undo')")
    expect(page.locator("#trail del")).to_contain_text("A fault, 10 Sep 2024 to 16 Sep 2024")
    assert not review.verdicts["stands"].any()


def test_the_second_of_two_tabs_is_told_and_wipes_nothing(tab, tabs, review):
    number = finding_of(review, "007")
    second = tabs(tab.url).open(f"finding/{number}")
    first = open_corrections(tab, number)
    first.fill("#author", "colleague")
    first.fill("[name=note]", "A dirty lens")
    first.fill("[name=size]", "0.55")
    first.click("[value=fault]")
    recorded(first)

    second.fill("[name=note]", "Mine")
    second.click("[value=nothing]")
    expect(second.locator("#error")).to_contain_text("colleague has meanwhile ruled 'fault'")
    expect(second.locator("#verdict")).to_contain_text("A dirty lens")
    assert second.input_value("[name=note]") == "Mine"
    assert review.findings.loc[number, ["size", "note"]].tolist() == [0.55, "A dirty lens"]
    second.click("[value=nothing]")
    recorded(second)
    assert review.verdicts["verdict"].tolist() == ["fault", "nothing"]


def test_a_double_click_or_a_second_enter_gives_one_verdict(tab, review):
    numbers = [finding_of(review, sensor) for sensor in ("007", "c3")]
    page = tab.open(f"finding/{numbers[0]}")
    page.dblclick("[value=fault]", delay=300)
    recorded(page)
    tab.open(f"finding/{numbers[1]}").focus("[value=nothing]")
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    recorded(page)
    page.keyboard.press("Enter")
    assert tab.settle().url.endswith(f"/{numbers[1]}")
    assert review.verdicts["finding"].tolist() == numbers


def test_a_cleared_factor_is_an_estimate_and_a_cleared_end_still_lasts(tab, review):
    number = finding_of(review, "007")
    page = open_corrections(tab, number)
    page.fill("[name=size]", "")
    page.click("[value=fault]")
    recorded(page)
    expect(page.locator("#stake")).to_contain_text("replaced by estimates")
    hours = pd.read_csv(f"{tab.url}download/cleaned.csv", dtype={"sensor": str})
    hours = hours.query("flag == 'confirmed' and raw > 50")
    shares = hours["raw"] / hours["repaired"]
    assert shares.mean() == pytest.approx(0.5, abs=0.05) and shares.std() > 0.02  # not one factor

    open_corrections(tab, number)
    assert page.input_value("[name=size]") == ""
    page.fill("[name=end]", "")
    page.click("[value=fault]")
    page.click("text=Yes, enter it")
    recorded(page)
    assert "since 11 May 2024" in page.inner_text("#summary")
    assert pd.isna(review.findings.loc[number, "end"])


def test_the_sentence_follows_corrected_dates_and_a_corrected_factor(tab, review):
    number = finding_of(review, "007")
    page = tab.open(f"finding/{number}")
    tab.drag("2024-05-13", "2024-05-25")
    page.click("text=Use as its dates")
    page.fill("[name=size]", "0.6")
    page.click("text=Work out the exact effect")
    expect(page.locator("#preview")).to_contain_text("288 hours would change")
    page.click("[value=fault]")
    sentence = "Counted 40% less than expected for 12 days from 13 May 2024."
    expect(page.locator("#summary")).to_have_text(sentence)
    assert review.findings.loc[number, "summary"] == sentence

    page.fill("[name=note]", "Only a note")
    page.click("[value=fault]")
    expect(page.locator("#verdict")).to_contain_text("Only a note")
    assert page.inner_text("#summary") == sentence


def test_an_unlikely_entry_gets_a_question(tab, review):
    page = tab.page
    for name, value, question in (
        ("size", "80", "If it saw 80% of the traffic, enter 0.8"),
        ("end", "2032-06-08T00:00", "The end is on 8 Jun 2032"),
        ("end", "", "all 205 days up to the last count would be replaced by estimates"),
    ):
        tab.open(f"fault?sensor=c5&start=2024-06-01T{len(value):02}:00&end=2024-06-08T00:00")
        page.fill(f"[name={name}]", value)
        page.click("text=Enter the fault")
        expect(page.locator("dialog")).to_contain_text(question)
        page.click("text=No, go back")
        assert page.input_value(f"[name={name}]") == value
    open_corrections(tab, finding_of(review, "007")).fill("[name=size]", "50")
    page.click("[value=fault]")
    expect(page.locator("dialog")).to_contain_text(re.compile(r"it reported 0.(49|5)"))
    page.keyboard.press("Escape")
    page.fill("[name=size]", "0.5")
    page.fill("[name=end]", "2024-01-01T00:00")
    page.click("[value=fault]")
    expect(page.locator("#error")).to_contain_text("not after the start")
    assert review.verdicts.empty


def test_the_note_the_filter_and_the_place_are_kept(tab):
    tab.page.set_viewport_size({"width": 1000, "height": 300})
    page = tab.open("findings")
    page.select_option("[name=state]", "all")
    row = page.locator("#findings a", has_text="Late Lane")
    row.scroll_into_view_if_needed()
    place = page.evaluate("scrollY")
    row.click()
    page.fill("[name=note]", "Half a n")
    page.click("#facts >> text=the counter")
    expect(page.locator("h1")).to_have_text("Late Lane")
    page.go_back()
    expect(page.locator("[name=note]")).to_have_value("Half a n")
    page.reload()
    expect(page.locator("[name=note]")).to_have_value("Half a n")
    page.go_back()
    expect(page.locator("[name=state]")).to_have_value("all")
    expect(row).to_be_focused()
    assert page.evaluate("scrollY") == place > 0


def test_the_keyboard_rules_and_goes_on_behind_a_token(review, serve, tabs):
    tab = tabs(serve(review, token=TOKEN))
    page = tab.page
    assert page.goto(tab.url).status == 401
    page.goto(f"{tab.url}?token={TOKEN}#/findings")
    assert page.url == f"{tab.url}#/findings"
    page.locator("#findings a", has_text="Hammer").focus()
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text("Hammer")
    page.keyboard.press("f")
    recorded(page)
    page.keyboard.press("j")
    expect(page.locator("h1")).to_contain_text(MARKUP)
    page.keyboard.press("Tab")
    page.keyboard.type("fine, no change")  # these are a note, and no keys
    page.keyboard.press("Tab")
    page.keyboard.press("n")
    expect(page.locator("#verdict")).to_contain_text("fine, no change")
    assert review.verdicts[["sensor", "verdict"]].to_numpy().tolist() == [
        ["007", "fault"],
        ["a/b?#%", "nothing"],
    ]


def test_the_totals_and_downloads_follow_a_verdict_as_the_page_foretold(tab, review):
    page = tab.open(f"finding/{finding_of(review, '007')}")
    foretold = int(re.search(r"about ([\d,]+)", page.inner_text("#stake"))[1].replace(",", ""))
    page.click("[value=fault]")
    recorded(page)
    tab.open("figures")
    downloaded = {}
    for name in page.locator("#downloads a").all_inner_texts():
        with page.expect_download() as started:
            page.click(f"#downloads >> text='{name}'")
        downloaded[name] = started.value.path().read_bytes()
        page.wait_for_timeout(120)  # Chromium drops the eleventh download in one second
    totals = pd.read_csv(io.BytesIO(downloaded["totals.csv"]), dtype={"sensor": str, "period": str})
    total = totals.query("sensor == '007' and period == '2024'")["total"].item()
    true = town(8, weeks=38, start="2024-04-01")["c0"].sum()
    assert total == pytest.approx(foretold, rel=0.001) and total == pytest.approx(true, rel=0.005)
    book = openpyxl.load_workbook(io.BytesIO(downloaded["figures.xlsx"]))
    assert total in [cell for row in book["Years"].values for cell in row]

    assert (review.path / "totals.csv").read_bytes() != downloaded["totals.csv"]
    page.click("text=Save them all")
    expect(page.locator("#done")).to_contain_text("up to date")
    for name in "totals.csv", "cleaned.csv", "findings.csv", "counters.csv", "growth.csv":
        assert (review.path / name).read_bytes() == downloaded[name], name


def test_slow_figures_hold_up_no_verdict_and_arrive_by_themselves(tab, review, monkeypatch):
    may_go_on, read = threading.Event(), snapshots.read_snapshot
    monkeypatch.setattr(snapshots, "read_snapshot", lambda s: may_go_on.wait(60) and read(s))
    monkeypatch.setattr(server, "_WAIT_SECONDS", 0.1)
    page = tab.open(f"finding/{finding_of(review, '007')}")
    page.click("[value=fault]")
    recorded(page)
    old = tab.open("counter/007").inner_text("#years")
    expect(page.locator("#behind")).to_be_visible()
    may_go_on.set()
    expect(page.locator("#behind")).to_be_hidden()
    assert page.inner_text("#years") != old


def test_the_site_log_is_entered_corrected_and_analysed_on_the_page(tab, review):
    page = tab.open("counter/007")
    tab.drag("2024-05-11", "2024-05-20")
    page.click(".offers >> text=Add to the site log")
    page.fill("[name=note]", MARKUP)
    page.click("text=Add the entry")
    expect(page.locator("#entries")).to_contain_text(MARKUP)
    page.click("#entries >> text=Correct")
    expect(page.locator("h1")).to_have_text("Correct an entry")
    tab.drag("2024-05-11", "2024-05-31")
    page.click("text=Use as its dates")
    page.click("text=Correct the entry")
    expect(page.locator("#findings")).to_contain_text("ruled a real change")
    (entry,) = review.site_log.query("stands").itertuples()
    assert (entry.kind, entry.end) == ("closure", pd.Timestamp("2024-05-31", tz=ZONE))

    tab.open("entry?sensor=c6&start=2024-10-01T00:00").select_option("[name=kind]", "replaced")
    page.click("text=Add the entry")
    page.click("#unanalysed button")
    expect(page.locator("#findings")).to_contain_text("Was replaced")
    expect(page.locator("#unanalysed")).to_be_hidden()


def test_an_incident_is_one_row_and_its_original_is_chosen_and_undone(tmp_path, serve, tabs):
    grid = town(8, weeks=9, start="2024-04-01")
    grid.iloc[4 * 168 : 5 * 168] = grid.iloc[3 * 168 : 4 * 168].to_numpy()
    pedtwin.audit(pedtwin.load_city(grid, ZONE), load=0, out=tmp_path)
    review = pedtwin.open_review(tmp_path)
    page = tabs(serve(review)).open("findings?state=all")
    expect(page.locator("#findings tbody th")).to_have_text(["8 counters"])
    page.click("#findings a")
    page.click("text=The original is 29 Apr 2024")
    expect(page.locator("#verdict")).to_contain_text("16 of its 16")
    ruled = review.findings.groupby("start")["verdict"].unique()
    assert [list(verdicts) for verdicts in ruled] == [["fault"], ["nothing"]]
    assert [each["id"] for each in Axe().run(page).response["violations"]] == []
    page.click("button:text-is('Undo')")
    recorded(page)
    assert not review.verdicts["stands"].any()


def test_dismissing_an_incident_does_not_bring_its_outage_back(tmp_path, serve, tabs):
    grid = town(8, weeks=20, start="2024-04-01")
    grid.iloc[60 * 24 : 75 * 24, 0] //= 2
    grid.iloc[75 * 24 : 85 * 24, 0] = 0
    pedtwin.audit(pedtwin.load_city(grid, ZONE), load=1, out=tmp_path)
    review = pedtwin.open_review(tmp_path)
    page = tabs(serve(review)).open(f"incident/{review.incidents.index[0]}")
    page.click("[value=change]")
    recorded(page)
    own = review.findings.query("sensor == 'c0'")
    assert own.set_index("kind")["verdict"].to_dict() == {"undercount": "change", "gap": ""}


def test_an_export_that_ends_unevenly_is_not_wrong_now(tmp_path, tabs):
    grid = town(6, weeks=8)
    grid.iloc[-20:, 0] = grid.iloc[-72:, 1] = float("nan")
    pedtwin.audit(pedtwin.load_city(grid, ZONE), load=0, out=tmp_path)
    page = tabs((tmp_path / "audit.html").as_uri()).open("findings")
    assert page.locator("#findings tbody th").all_inner_texts() == ["c1"]


def test_a_year_is_frozen_and_reopened(tmp_path, serve, tabs):
    pedtwin.audit(pedtwin.load_city(town(5, weeks=12, start="2023-11-06"), ZONE), out=tmp_path)
    review = pedtwin.open_review(tmp_path)
    page = tabs(serve(review)).open("figures")
    expect(page.locator("#growth button")).to_have_text(["Freeze"])  # 2024 is not over
    page.click("#growth button")
    page.click("text=Yes, enter it")
    page.click("#growth >> text=Reopen")
    expect(page.locator("#done")).to_contain_text("may change again")
    assert review.years["action"].tolist() == ["frozen", "reopened"]
