"""One long watch over a town with known faults, and what people then rule."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import CheckpointError
from pedtwin.monitor import webhook
from tests.findings.towns import ZONE, local_hours, town
from tests.monitor.conftest import VERSION_1, Town
from tests.server import Reply

pytestmark = pytest.mark.slow

FIRST, DAYS = 42, 84  # the first day that is watched, and the end
TRUE = town(10, weeks=DAYS // 7, start="2024-04-01")
CROWD = 69


def at(day, hour=0):
    return TRUE.index[0] + pd.Timedelta(days=day, hours=hour)


def reported():
    grid = TRUE.copy()
    grid.loc[at(44, 10) : at(50, 9), "c0"] *= 0.5
    grid.loc[at(45) :, "c1"] *= 1.38
    grid.loc[(grid.index >= at(52)) & np.isin(local_hours(grid), [14, 15, 16]), "c2"] *= 0.4
    grid.loc[at(55, 10) : at(56, 9), "c3"] = 77
    grid.loc[at(60) : at(61, 23), "c4"] = np.nan
    grid.loc[at(CROWD, 19) : at(CROWD, 23)] *= 5
    grid.loc[: at(FIRST + 2), "c9"] = np.nan  # it is new, and fails in its fifth week
    grid.loc[at(FIRST + 32) :, "c9"] *= 0.5
    return grid.round()


def rows_until(day):
    long = reported()[: at(day, -1)].rename_axis(index="time", columns="sensor").stack().dropna()
    return long.astype(int).rename("count").reset_index()


def trained_on(days, out, **options):
    city = pedtwin.load_city(reported()[: at(days, -1)], ZONE, **options)
    return pedtwin.train(city, "ewma", attack={"onsets": 0}, out=out).path


def watch(town, day, **options):
    """Return the findings once the feed has reached `day`."""
    town.watch(rows_until(day), start=at(FIRST), findings=town.folder / "found.csv", **options)
    found = pd.read_csv(town.folder / "found.csv")
    times = {name: pd.to_datetime(found[name], utc=True) for name in ("start", "end", "found")}
    return found.assign(**times).set_index("sensor").sort_index()


def exported(town, repair):
    town.watch(counts=None, export=town.folder / "clean.csv", repair=repair)
    return pd.read_csv(town.folder / "clean.csv", parse_dates=["time"]).set_index(
        ["sensor", "time"]
    )


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A town whose state is kept as it was on several days, with the findings of each."""
    folder = tmp_path_factory.mktemp("watched")
    town, found = Town(trained_on(FIRST, folder / "run"), rows_until(1), folder), {}
    for day in 49, 58, DAYS:
        found[day] = watch(town, day)
        shutil.copy(town.state, folder / f"{day}.db")
    return town, found


@pytest.fixture
def resumed(watched, tmp_path):
    def resume(day):
        town = Town(watched[0].run, rows_until(1), tmp_path)
        shutil.copy(watched[0].folder / f"{day}.db", town.state)
        return town

    return resume


def id_of(review, sensor):
    (number,) = review.findings.query("sensor == @sensor").index
    return number


def test_each_fault_is_one_finding_and_the_crowd_is_none(watched):
    found = watched[1][DAYS]
    assert list(found) == ["kind", "start", "end", "size", "strength", "summary", "found"]
    kinds = "undercount", "level", "blind", "stuck", "gap", "level"
    assert found["kind"].to_dict() == dict(
        zip(["c0", "c1", "c2", "c3", "c4", "c9"], kinds, strict=True)
    )
    assert len(found) == len(kinds)
    starts = [at(44, 10), at(45), at(52, 14), at(55, 10), at(60), at(FIRST + 32)]
    assert (abs(found["start"] - starts) <= pd.Timedelta(hours=8)).all()
    assert list(found["found"]) == [at(day) for day in (49, 49, 58, 58, DAYS, DAYS)]
    assert list(found["size"][["c0", "c1", "c2", "c9"]]) == pytest.approx(
        [0.5, 1.38, 0.4, 0.5], 0.1
    )
    assert list(found["end"][["c3", "c4"]]) == [at(56, 10), at(62)]


def test_a_finding_is_open_while_its_fault_lasts_and_no_longer(watched):
    early, late = watched[1][49], watched[1][DAYS]
    assert (early["kind"]["c0"], early["end"]["c0"]) == ("level", pd.NaT)
    assert abs(late["end"]["c0"] - at(50, 10)) <= pd.Timedelta(hours=3)
    assert late["found"]["c0"] == early["found"]["c0"]
    assert late["end"][["c1", "c2"]].isna().all()


def test_a_lasting_step_ends_when_the_counter_is_mended(resumed):
    town, rows = resumed(58), rows_until(DAYS)
    mended = (rows["sensor"] == "c1") & (rows["time"] >= at(77))
    rows.loc[mended, "count"] = TRUE["c1"][at(77) :].to_numpy(int)
    town.watch(rows)
    (end,) = pedtwin.open_review(town.state).findings.query("sensor == 'c1'")["end"]
    assert abs(end - at(77)) <= pd.Timedelta(hours=8)


def test_a_state_gives_the_weekly_margins_of_every_counter(resumed):
    weeks = pedtwin.open_review(resumed(DAYS).state).weeks
    last = weeks[weeks["week"] == weeks["week"].max()].set_index("sensor")
    monday = pd.Timestamp(last["week"].iloc[0], tz=ZONE)
    assert last["count"]["c6"] == TRUE["c6"][monday:][:168].sum()
    assert 0.1 < last["within"]["c6"] < 1


def test_where_the_watch_was_cut_changes_no_finding_but_for_when_it_was_found(watched, resumed):
    town = resumed(49)
    for day in 52, 56:
        watch(town, day)
    found = watch(town, 58)
    pd.testing.assert_frame_equal(found.drop(columns="found"), watched[1][58].drop(columns="found"))
    assert (found["found"] - found["start"] <= pd.Timedelta(days=5)).all()


def test_a_version_1_state_gets_the_findings_of_its_past_but_sends_no_old_news(
    watched, resumed, server
):
    town = resumed(49)
    with closing(sqlite3.connect(town.state)) as state:
        state.executescript(VERSION_1)
    assert len(exported(town, "confirmed")) == 9 * 24 * 7
    assert town.stored("PRAGMA user_version") == [(1,)]
    server.answer = lambda request: Reply(500)
    pd.testing.assert_frame_equal(watch(town, 49, webhook=server.url), watched[1][49])
    assert "finding" not in str(town.stored("SELECT message FROM outbox"))


def test_the_webhook_and_the_page_speak_of_findings(resumed, server, page):
    town = resumed(49)
    server.answer = lambda request: ""
    for day in 56, 58:
        watch(town, day, webhook=server.url, page=town.folder / "status.html")
    told = [m for m in (json.loads(r.body) for r in server.requests) if "finding" in m]
    blind = [message for message in told if message["finding"]["sensor"] == "c2"]
    assert [message["event"] for message in blind] == ["finding_opened"]
    assert "between 14:00 and 17:00" in webhook.body(blind[0], "json")["text"]
    stuck = [message["event"] for message in told if message["finding"]["kind"] == "stuck"]
    assert stuck == ["finding_opened", "finding_closed"]
    page.goto(f"{(town.folder / 'status.html').as_uri()}#/findings?state=now")
    page.wait_for_selector("#findings")
    assert sorted(page.locator("#findings [data-title=Kind]").all_inner_texts()) == [
        "blind",
        "level",
    ]


def test_the_export_changes_only_what_is_certain_or_confirmed(resumed):
    town = resumed(DAYS)
    review, clean = pedtwin.open_review(town.state), exported(town, "confirmed")
    changed = clean[clean["count"].fillna(-1) != clean["observed"].fillna(-1)]
    assert changed.groupby(["sensor", "flag"]).size().to_dict() == {
        ("c3", "stuck"): 24,
        ("c4", "missing"): 48,
    }
    assert clean.loc["c9", "flag"].iloc[-1] == "suspect"

    verdict = review.rule(id_of(review, "c0"), "fault")
    review.rule(id_of(review, "c2"), "fault")
    review.rule(id_of(review, "c3"), "nothing")
    review.add_fault("c5", at(70), at(71), size=2)
    for repair in "confirmed", "suspect":
        clean = exported(town, repair)
        assert clean.loc[("c3", at(56)), "count"] == 77
        for sensor, factor in ("c0", 1), ("c2", 1), ("c5", 0.5):
            own = clean.loc[sensor].query("flag == 'confirmed'")["count"]
            own = own[own.index.floor("D") != at(CROWD, 19).floor("D")]
            assert own.sum() == pytest.approx(factor * TRUE[sensor][own.index].sum(), rel=0.06)
    review.undo(verdict)
    assert "confirmed" not in set(exported(town, "confirmed").loc["c0", "flag"])


@pytest.mark.parametrize(("verdict", "level"), [("change", 1.38), ("fault", 1)])
def test_a_real_change_becomes_the_new_level(resumed, verdict, level):
    town = resumed(49)
    review = pedtwin.open_review(town.state)
    review.rule(number := id_of(review, "c1"), verdict)
    assert watch(town, 58).loc[["c1"], "verdict"].tolist() == [verdict]
    expected = review.hours(number)["expected"][at(50) :]
    assert expected.sum() == pytest.approx(level * TRUE["c1"][expected.index].sum(), rel=0.06)


def test_a_verdict_on_a_lasting_fault_goes_on_until_the_counter_is_mended(resumed):
    town, rows = resumed(49), rows_until(DAYS)
    review = pedtwin.open_review(town.state)
    size = review.findings["size"][number := id_of(review, "c1")]
    assert review.effect(number).hours.index.min() == review.findings["start"][number]
    review.rule(number, "fault")
    mended = (rows["sensor"] == "c1") & (rows["time"] >= at(77))
    rows.loc[mended, "count"] = TRUE["c1"][at(77) :].to_numpy(int)
    town.watch(rows)
    changed = exported(town, "confirmed").loc["c1"].query("flag == 'confirmed'")
    assert abs(changed.index[-1] - at(77)) <= pd.Timedelta(hours=8)
    assert changed["count"].to_numpy() == pytest.approx(changed["observed"] / size, abs=1)
    assert ["has ended" in note for note in review.notes] == [True]


def test_a_state_moves_to_a_retrained_run_with_all_that_it_holds(resumed):
    town = resumed(58)
    review = pedtwin.open_review(town.state)
    review.rule(id_of(review, "c0"), "fault", note="Scaffolding")
    before = town.stored("SELECT * FROM readings")
    run = trained_on(
        56, town.folder / "new", min_coverage=0, splits={"proportions": [7, 0.3, 0.6, 0.1]}
    )
    with pytest.raises(CheckpointError, match="retrained=true"):
        town.watch(rows_until(61), run=run)
    lines = town.watch(rows_until(61), run=run, retrained=True, page=town.folder / "status.html")
    afresh = town.watch(run=run, state=town.folder / "afresh.db")
    assert len(lines) == 3 * 24
    assert lines == afresh[-len(lines) :]
    assert town.stored("SELECT * FROM readings")[: len(before)] == before
    assert town.stored("SELECT count(*) FROM counters") == [(10,)]
    assert review.findings.query("sensor == 'c0'")["note"].tolist() == ["Scaffolding"]
