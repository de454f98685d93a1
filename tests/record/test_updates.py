"""A further month changes what is recent, says what it changed, and leaves the rest alone."""

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import ConfigError
from tests.findings.towns import ZONE
from tests.record.city import NEW_YEAR, TRUE, City, between, day

STORY = ["sensor", "kind", "start", "end"]


@pytest.mark.slow
def test_a_month_by_itself_is_added_and_its_changes_are_listed(city, capsys):
    before, cleaned, lasting = city.review.findings, city.cleaned(), city.finding("c2")
    capsys.readouterr()
    city.audit(250, 285)

    after, changes = city.review.findings, city.table("changes").set_index("sensor")
    assert changes["change"].to_dict() == {"c2": "closed", "c3": "opened"}
    assert "Findings: 1 opened, 1 closed, 0 revised, 0 withdrawn" in capsys.readouterr().out
    assert abs(after["end"][lasting] - day(270)) < pd.Timedelta(hours=12)
    settled = before.index.drop(lasting)
    assert len(settled) == 2
    pd.testing.assert_frame_equal(after.loc[settled], before.loc[settled])
    pd.testing.assert_frame_equal(city.cleaned()[: len(cleaned)], cleaned)
    np.testing.assert_array_equal(city.cleaned("raw"), city.grid[between(0, 285)])


@pytest.mark.slow
def test_month_by_month_ends_with_the_story_of_one_audit(city, tmp_path):
    for first, stop in (250, 280), (0, 300), (290, 330):
        city.audit(first, stop)
    (tmp_path / "once").mkdir()
    (once := City(tmp_path / "once")).audit(0, 330)
    ours, theirs = (each.table("findings").sort_values("sensor")[STORY] for each in (city, once))
    assert ours["sensor"].tolist() == ["c0", "c1", "c2", "c3"]
    assert ours.fillna("").to_numpy().tolist() == theirs.fillna("").to_numpy().tolist()


@pytest.mark.slow
def test_only_a_deliberate_analysis_changes_the_settled_past(city):
    old, gap = city.review.findings.loc[city.finding("c0")], city.cleaned()["c1"][day(70) : day(74)]
    city.audit(250, 330)
    city.audit(None, None, "reanalyse=true")
    assert city.review.findings["strength"][old.name] != old["strength"]
    assert not city.cleaned()["c1"][gap.index].equals(gap)


@pytest.mark.slow
def test_corrected_counts_take_their_finding_and_their_verdict_away(city):
    city.review.rule(city.finding("c0"), "fault")
    city.audit()
    assert "moved from" in city.table("changes")["summary"].iloc[-1]
    city.grid = TRUE[["c0"]]
    city.audit(35, 65)
    assert "c0" not in set(city.review.findings["sensor"])
    assert "is suspended" in city.review.notes[0]
    assert city.table("changes").query("change == 'withdrawn'")["sensor"].tolist() == ["c0"]
    np.testing.assert_array_equal(city.cleaned()["c0"], TRUE["c0"][between(0, 250)])
    assert city.cleaned().shape[1] == 8


@pytest.mark.slow
def test_a_verdict_changes_no_other_hour_and_no_later_month_changes_its_own(city):
    before = city.cleaned()
    city.review.add_fault("c1", day(60), day(69))
    city.review.rule(city.finding("c2"), "fault")
    city.audit()
    ruled, confirmed = city.cleaned(), city.cleaned("flag") == "confirmed"
    assert confirmed.sum()[["c1", "c2"]].tolist() == pytest.approx([9 * 24, 20 * 24], abs=12)
    pd.testing.assert_frame_equal(ruled.mask(confirmed), before.mask(confirmed))
    for first, stop in (250, 260), (260, 300), (300, 330):
        city.audit(first, stop)
        pd.testing.assert_frame_equal(city.cleaned()[: len(ruled)][confirmed], ruled[confirmed])
    mended = city.cleaned()["c2"][day(230) : day(330)].sum()
    assert mended == pytest.approx(TRUE["c2"][between(230, 330)].sum(), rel=0.015)


@pytest.mark.slow
def test_a_frozen_year_stays_as_published_until_it_is_reopened(city, caplog):
    def published():
        totals = city.table("totals")
        hours = [city.cleaned(name)[: day(NEW_YEAR, -1)] for name in ("raw", "repaired", "flag")]
        return [totals[totals["period"] < "2024"].reset_index(drop=True), *hours]

    before = published()
    city.audit(None, None, "freeze=2023", "note=Annual report")
    city.review.rule(city.finding("c0"), "fault")
    assert "changes nothing in 2023" in caplog.text
    city.review.add_fault("c5", day(NEW_YEAR - 2), day(NEW_YEAR + 2), size=0.5)
    city.grid.loc[between(70, 75), "c1"] = TRUE["c1"]
    city.audit(0, 300, "reanalyse=true")
    for now, then in zip(published(), before, strict=True):
        pd.testing.assert_frame_equal(now, then)
    assert (city.cleaned("flag") == "confirmed").sum().sum() == 48

    city.review.reopen(2023, author="editor", note="A dirty lens")
    city.audit()
    trail = city.review.years[["year", "action", "note"]].to_numpy().tolist()
    assert trail == [[2023, "frozen", "Annual report"], [2023, "reopened", "A dirty lens"]]
    year = city.cleaned()[: day(NEW_YEAR, -1)].sum()
    assert year["c0"] == pytest.approx(TRUE["c0"][between(0, NEW_YEAR)].sum(), rel=0.01)
    assert year["c1"] == TRUE["c1"][between(0, NEW_YEAR)].sum()


@pytest.mark.slow
def test_freezing_applies_the_verdicts_that_stand_and_needs_a_year_that_is_over(city):
    review = city.review
    review.add_fault("c5", day(10), day(11), size=0.5)
    for _ in range(2):
        review.freeze(2023)
    review.undo(1)
    city.audit()
    assert (len(review.years), (city.cleaned("flag") == "confirmed").sum().sum()) == (1, 24)
    for act, message in (review.freeze, "not a year that"), (review.reopen, "not frozen"):
        with pytest.raises(ConfigError, match=message):
            act(2024)


@pytest.mark.slow
def test_another_city_replaces_a_record_only_if_one_file_can_give_it_back(city):
    other = pedtwin.load_city(TRUE[:700].add_prefix("other "), ZONE)
    city.audit(250, 260)
    with pytest.raises(ConfigError, match="other counters or another time zone"):
        pedtwin.audit(other, out=city.folder)
    city.audit(0, 260)
    assert pedtwin.audit(other, out=city.folder).cleaned["sensor"].iloc[0] == "other c0"
    city.review.add_fault("other c0", day(1))
    city.audit(0, 260, status=2)


@pytest.mark.slow
def test_a_month_need_not_repeat_the_options_or_have_every_counter(city):
    city.audit(0, 250, "data.exclude=[c7]", "data.holidays=DE", "data.name=Town")
    city.grid = city.grid.drop(columns="c7")
    city.audit(250, 260, f"data.timezone={ZONE}")
    city.grid["c7"], city.grid["new"] = TRUE["c7"], TRUE["c6"] + 7
    city.audit(260, 270)
    assert list(city.cleaned()) == [*TRUE.columns[:7], "new"]
    assert "Audit of Town" in (city.folder / "audit.html").read_text()
    for file in city.root.glob("*.csv"):
        file.unlink()
    city.audit()
    assert len(city.cleaned()) == between(0, 270).sum()
