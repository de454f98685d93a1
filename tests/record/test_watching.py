"""A monitor on an audit's folder, with no run."""

import json

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.record.counts import read_counters
from tests.findings.towns import ZONE
from tests.record.city import TRUE, City, between, day


def told(server):
    messages = [json.loads(request.body) for request in server.requests]
    return [(m["event"], m["finding"]["sensor"]) for m in messages if "finding" in m]


@pytest.fixture
def webhook(server):
    server.answer = lambda request: ""
    return f"webhook={server.url}"


@pytest.mark.slow
def test_it_writes_what_an_audit_would_and_tells_each_fault_once(city, server, webhook, tmp_path):
    for first, stop in (245, 258), (258, 266), (266, 274), (274, 300):
        city.monitor(first, stop, webhook)
    assert told(server) == [("finding_opened", "c3"), ("finding_closed", "c2")]

    (tmp_path / "once").mkdir()
    (once := City(tmp_path / "once")).audit(0, 300)
    live, hindsight = (each.table("findings").set_index("sensor") for each in (city, once))
    pd.testing.assert_frame_equal(live.loc[["c2", "c3"]], hindsight.loc[["c2", "c3"]])
    pd.testing.assert_frame_equal(city.cleaned("flag"), once.cleaned("flag"))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.8, 1.3])
def test_a_recovery_is_never_listed_as_a_fault(city, factor):
    city.grid.loc[between(250, 266), "c5"] = (factor * TRUE["c5"]).round()
    for stop in (267, 269, 272, 275, 281):
        city.monitor(245, stop)
        (start,) = city.review.findings.query("sensor == 'c5'")["start"]
        assert abs(start - day(250)) < pd.Timedelta(days=2)
    assert abs(city.review.findings["end"][city.finding("c5")] - day(266)) < pd.Timedelta(days=2)


@pytest.mark.slow
def test_verdicts_and_audits_beside_it_reach_its_files_and_its_alerts(city, server, webhook):
    city.monitor(250, 255, webhook)
    city.review.rule(city.finding("c0"), "fault")
    city.monitor(250, 255, webhook)
    assert "confirmed" in set(city.cleaned("flag")["c0"])
    city.audit(255, 268)
    city.monitor(250, 255, webhook)
    assert told(server) == [("finding_opened", "c3")]
    city.audit()
    assert len(city.cleaned()) == between(0, 268).sum()


@pytest.mark.slow
def test_late_rows_fill_their_gap_and_a_mistyped_day_moves_nothing(city, caplog):
    whole = city.grid.copy()
    city.grid.loc[between(252, 254), "c6"] = np.nan
    city.monitor(250, 256)
    assert (city.cleaned("flag")["c6"] == "gap").sum() == 48
    city.grid = whole
    city.monitor(252, 254)
    assert set(city.cleaned("flag")["c6"]) == {"ok"}
    (typo := city.root / "typo.csv").write_text("time,sensor,count\n2025-06-01 10:00,c0,5\n")
    assert main(["monitor", f"audit='{city.folder}'", f"counts='{typo}'"]) == 0
    assert "Holding back" in caplog.text
    assert len(city.cleaned()) == between(0, 256).sum()


@pytest.mark.slow
def test_a_new_counter_gets_its_name_and_its_place(city):
    places = {"sensor": ["c0", "new"], "name": ["Old", "Quay"], "latitude": [52, 52.001]}
    pd.DataFrame(places).assign(longitude=7.6).to_csv(table := city.root / "places.csv")
    city.audit(None, None, f"data.sensors='{table}'")
    city.grid["new"] = TRUE["c6"] + 7
    city.monitor(250, 252)
    with AuditFolder(city.folder).open(write=False) as store:
        counters = read_counters(store)
    assert counters["name"]["new"] == "Quay"
    assert counters["y"]["new"] - counters["y"]["c0"] == pytest.approx(111, abs=1)


@pytest.mark.slow
def test_directions_in_a_feed_date_a_dead_one_to_the_hour(tmp_path):
    rng, long = np.random.default_rng(0), TRUE[:2400].rename_axis(index="time", columns="sensor")
    rows = long.stack().astype(int).rename("count").reset_index()
    rows["direction_1"] = rng.binomial(rows["count"], 0.5)
    rows["direction_2"] = rows["count"] - rows["direction_1"]
    rows.loc[(rows["sensor"] == "c0") & (rows["time"] >= day(90, 13)), "direction_2"] = 0
    rows["count"] = rows["direction_1"] + rows["direction_2"]
    pedtwin.audit(pedtwin.load_city(rows[rows["time"] < day(85)], ZONE), out=tmp_path / "audit")
    rows.to_csv(tmp_path / "feed.csv", index=False)
    assert main(["monitor", f"audit='{tmp_path}/audit'", f"counts='{tmp_path}/feed.csv'"]) == 0
    found = pedtwin.open_review(tmp_path / "audit").findings
    assert found[["sensor", "kind", "start"]].to_numpy().tolist() == [
        ["c0", "direction", day(90, 13)]
    ]


@pytest.mark.slow
def test_a_burst_that_the_audit_takes_for_a_crowd_is_still_flagged(city, server, webhook):
    city.grid.loc[between(253, 255), "c5"] *= 5
    city.grid.loc[between(0, 400), "c3"] = TRUE["c3"]
    city.monitor(250, 255, webhook)
    assert told(server) == [("finding_opened", "c5")]
    city.monitor(255, 268, webhook)
    assert told(server)[1:] == [("finding_closed", "c5")]
    (row,) = city.review.findings.query("sensor == 'c5'").itertuples()
    assert (row.kind, row.size) == ("implausible", pytest.approx(5, rel=0.1))
    assert abs(row.start - day(253)) + abs(row.end - day(255)) < pd.Timedelta(hours=8)
    city.audit(None, None, "reanalyse=true")
    assert city.finding("c5") == row.Index


@pytest.mark.slow
def test_the_status_page_shows_what_is_wrong_now(city_with_pages, page):
    city = city_with_pages
    city.monitor(250, 268)
    page.goto((city.folder / "status.html").as_uri())
    assert "2 need a visit now: c2 and c3." in page.inner_text("#answers")
    assert "8 of 8" in page.inner_text("#reporting")
    assert "newest counts" in page.inner_text("#feed")
    assert "Alarms" not in page.inner_text("#views")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["audit=audit", "state=a.db"], "leave state= out"),
        (["audit=audit", "export=audit/cleaned.csv"], "one of the audit's own files"),
        (["audit=nowhere"], "no audit's folder"),
        (["state=a.db"], "or else audit=FOLDER"),
    ],
)
def test_options_that_do_not_go_together_are_refused(city, options, message, capsys, monkeypatch):
    monkeypatch.chdir(city.root)
    assert main(["monitor", f"counts='{city.file(250, 251)}'", *options]) == 2
    assert message in capsys.readouterr().err
