import json
import multiprocessing
import os
import resource
import shutil
import signal
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from pedtwin.errors import CheckpointError, ConfigError, DataError, PedtwinError
from pedtwin.monitor.command import monitor
from pedtwin.record.migration import open_state
from tests.server import Reply

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def started(config, prepare=lambda: None):
    """Run a monitor in a process of its own; return that, and the pipe that it prints to."""
    reader, writer = os.pipe()

    def run():
        prepare()
        sys.stdout = os.fdopen(writer, "w")
        try:
            monitor(config)
        except PedtwinError as error:
            print(error, flush=True)
            sys.exit(2)

    process = multiprocessing.get_context("fork").Process(target=run, daemon=True)
    process.start()
    os.close(writer)
    return process, os.fdopen(reader)


def counts_of(town, hour):
    start = town.stored("SELECT min(time) FROM hours")[0][0]
    return [
        n for (n,) in town.stored(f"SELECT count FROM readings WHERE time = {start + 3600 * hour}")
    ]


# Scores


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town", "hardened"])
def test_scores_thresholds_and_alarms_equal_batch_evaluation(request, name):
    town = request.getfixturevalue(name)
    lines = pd.DataFrame(town.watch(counts=town.run.parent / "counts.csv"))
    batch = pd.read_csv(town.run / "scores.csv")
    assert list(lines) == ["time", "score", "threshold", "alarm", "suspects"]
    assert list(lines["time"]) == list(batch["time"])
    assert list(lines["alarm"]) == list(batch["alarm"] == 1)
    for column in ("score", "threshold"):
        found = lines[column].astype(float).fillna(np.inf)
        np.testing.assert_allclose(found, batch[column], rtol=1e-4, atol=2e-3)
    assert town.watch(counts=town.run.parent / "counts.csv") == []


def test_a_later_start_goes_on_from_the_runs_own_hours(town):
    lines, batch = town.watch(town.between(100, 110)), pd.read_csv(town.run / "scores.csv")
    np.testing.assert_allclose(
        [line["score"] for line in lines], batch["score"][100:110], rtol=1e-4
    )


def test_new_hours_need_the_run_folder_alone_and_may_be_wide_and_named(town):
    run = shutil.copytree(town.run, town.folder / "moved")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config["data"] |= dict.fromkeys(["counts", "sensors", "streets"], "/nowhere")
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    town.feed.write_text("Date;Hour;street a;Street E\n2024-07-01;5;7;1.204\n")
    (line,) = town.watch(run=run)
    assert line["time"] == "2024-06-30T17:00:00Z"
    assert town.stored(
        "SELECT name, count FROM readings JOIN counters ON counter = id WHERE count ORDER BY 1"
    ) == [("Street A", 7), ("Street E", 1204)]


# Crashes


@pytest.mark.slow
def test_kills_at_any_moment_leave_the_history_of_an_unbroken_run(hardened):
    town, rng = hardened, np.random.default_rng(0)
    unbroken = town.watch(town.between(60, None), state=town.folder / "unbroken.db")
    printed = []
    for lines, seconds in [
        (0, 0.02),
        (0, 0.2),
        *zip([1, 3, 9, 2, 12, 1], rng.random(6) / 50, strict=True),
    ]:
        process, out = started(town.config())
        with out:
            printed += [out.readline() for _ in range(lines)]
            time.sleep(seconds)
            os.kill(process.pid, signal.SIGKILL)
            process.join()
            printed += out.readlines()
        assert process.exitcode == -signal.SIGKILL
    printed = [json.loads(line) for line in printed if line] + town.watch()
    assert town.history() == town.history(town.folder / "unbroken.db")
    assert printed == [line for line in unbroken if line in printed]


@pytest.mark.slow
def test_a_full_disk_stops_it_with_a_reason_and_loses_nothing(town):
    unbroken = town.watch(town.rows, state=town.folder / "unbroken.db")
    process, out = started(
        town.config(), lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))
    )
    with out:
        *printed, error = out.readlines()
    process.join()
    assert process.exitcode == 2
    assert "disk's space" in error
    assert 0 < len(printed) < len(unbroken)
    assert [*map(json.loads, printed), *town.watch()] == unbroken
    assert town.history() == town.history(town.folder / "unbroken.db")


@pytest.mark.slow
def test_a_follower_takes_new_files_survives_bad_ones_and_keeps_others_out(town):
    drop = town.folder / "drop"
    drop.mkdir()

    def deliver(name, text):
        (town.folder / name).write_text(text)
        os.utime(town.folder / name, (0, time.time() - 10))
        (town.folder / name).rename(drop / name)

    process, out = started(town.config(counts=drop, follow=True, poll_seconds=0.05))
    with out:
        try:
            deliver("bad.csv", "time,sensor,count\n2024-07-01,a,many\n")
            for hour in range(2):
                deliver(f"{hour}.csv", town.between(hour, hour + 1).to_csv())
                assert json.loads(out.readline())["score"] is not None
            with pytest.raises(PedtwinError, match="Another monitor"):
                town.watch(town.rows)
            town.watch(counts=None, export=town.folder / "clean.csv")
        finally:
            process.kill()
    assert len(pd.read_csv(town.folder / "clean.csv")) == 10


@pytest.mark.slow
def test_a_state_of_something_else_is_refused_and_left_alone(town, trained):
    town.watch(town.between(0, 2))
    with pytest.raises(CheckpointError, match="another model"):
        town.watch(run=trained("hardened_twin")[0])
    town.stored("PRAGMA user_version = 99")
    with pytest.raises(CheckpointError, match="schema version 99"):
        town.watch()
    with closing(sqlite3.connect(town.folder / "other.db")) as other:
        other.execute("CREATE TABLE mine (a)")
    for path in (town.folder / "other.db", shutil.copy(town.feed, town.folder / "text.db")):
        before = Path(path).read_bytes()
        with pytest.raises(CheckpointError, match="no monitor state"):
            town.watch(state=path)
        assert Path(path).read_bytes() == before


def test_a_failed_transaction_keeps_nothing(tmp_path):
    with open_state(tmp_path / "a.db", write=True, monitor=True) as store:
        with pytest.raises(KeyError), store.transaction():
            store.set_facts(half=1)
            raise KeyError
        assert store.fact("half") is None


# Rows that are late, repeated, out of order or partial


@pytest.mark.slow
def test_pieces_in_any_order_with_repeats_give_what_one_file_gives(town):
    whole = town.watch(town.between(0, 20), state=town.folder / "whole.db")
    pieces = [
        town.between(a, b).sample(frac=1, random_state=0) for a, b in ((0, 7), (3, 7), (5, 20))
    ]
    assert [line for piece in pieces for line in town.watch(piece)] == whole


def test_a_partial_hour_waits_until_it_is_complete_or_the_feed_moves_on(town):
    rows = town.between(0, 5)
    assert len(town.watch(rows[:8])) == 1
    assert len(town.watch(rows[8:13])) == 1
    assert None not in counts_of(town, 1)
    assert len(town.watch(rows[15:20])) == 2
    assert counts_of(town, 2).count(None) == 2


def test_late_and_changed_rows_are_kept_aside_and_change_no_score(town, caplog):
    town.watch(town.between(0, 4).drop(town.rows.index[6]))
    before, rows = town.history(), town.between(0, 4).copy()
    rows.iloc[0, 2] = 4321
    assert town.watch(rows) == []
    assert town.history() == before
    assert town.stored("SELECT count FROM late") == [(4321,), (rows["count"].iloc[6],)]
    assert town.stored("SELECT * FROM received WHERE count = 4321") == []
    assert "Set aside 2 rows" in caplog.text


def test_a_correction_counts_until_its_hour_is_scored(town):
    rows = town.between(0, 2)
    assert len(town.watch(rows[:7])) == 1
    assert len(town.watch(rows[5:].assign(count=4321))) == 1
    assert counts_of(town, 1) == [4321] * 5


@pytest.mark.slow
def test_the_feed_goes_on_after_a_long_gap_once_three_hours_confirm_it(town):
    pieces = (0, 2), (30, 32), (32, 33)
    assert [len(town.watch(town.between(*piece))) for piece in pieces] == [2, 0, 31]


def test_a_stale_feed_gives_no_zeros_and_no_scores(town, caplog):
    town.watch(town.between(0, 3), data={"omits_zeros": True})
    assert "stale" in caplog.text
    lines = town.watch(town.between(6, 9).drop(town.rows.index[35]), data={"omits_zeros": True})
    assert [line["score"] is None for line in lines] == [True] * 3 + [False] * 3
    assert counts_of(town, 4) == [None] * 5
    assert counts_of(town, 7).count(0) == 1  # it reported before and after, and so did the others


def test_unknown_counters_and_a_mistyped_day_move_nothing_on(town, caplog):
    extra = pd.DataFrame({"time": town.hours[20], "sensor": ["new"], "count": 1})
    typo = pd.DataFrame({"time": town.hours[90], "sensor": ["a"], "count": 1})
    assert len(town.watch(pd.concat([town.between(0, 3), extra, typo]))) == 3
    assert "1 counter that the run lacks: 'new'." in caplog.text
    assert "Holding back" in caplog.text
    assert town.stored("SELECT count FROM received WHERE sensor = 'new'") == [(1,)]


def test_an_hour_that_had_not_ended_when_its_file_was_saved_is_left_out(town):
    town.config(town.between(0, 3))
    last = pd.Timestamp(town.hours[2], tz="Pacific/Auckland").timestamp()
    os.utime(town.feed, (0, last + 1800))
    assert len(town.watch()) == 2


def test_a_bad_file_scores_nothing(town):
    with pytest.raises(DataError, match="line 2"):
        town.watch(town.between(0, 3).assign(count="many"))
    assert town.stored("SELECT * FROM hours") == []


def test_quarters_are_added_up_across_files(town):
    times = pd.date_range(town.hours[0], periods=8, freq="15min")
    rows = pd.DataFrame({"time": times, "sensor": "a", "count": range(8)})
    assert [len(town.watch(rows[a:b])) for a, b in ((0, 3), (3, 6), (6, 8))] == [0, 1, 1]
    assert [set(counts_of(town, hour)) for hour in (0, 1)] == [{None, 6}, {None, 22}]


@pytest.mark.slow
def test_the_portals_minutes_count_only_in_hours_that_it_covered_whole(town, server):
    start = pd.Timestamp(town.hours[0], tz="Pacific/Auckland").tz_convert("UTC")

    def poll(first, stop):
        times = [(start + pd.Timedelta(minutes=m)).isoformat() for m in range(first, stop, 2)]
        rows = pd.DataFrame(
            {"location_id": "a", "sensing_datetime": times, "total_of_directions": 3}
        )
        server.answer = lambda request: rows.to_csv(sep=";", index=False).encode("utf-8-sig")
        return len(town.watch(counts=None, portal=True, portal_url=server.url))

    assert [poll(30, 90), poll(80, 150), poll(140, 190)] == [0, 1, 1]
    assert [set(counts_of(town, hour)) for hour in (0, 1)] == [{None}, {None, 90}]
    assert server.requests[-1].query["where"].startswith("sensing_datetime>=date'2024-")


# What comes out


@pytest.mark.slow
def test_alarms_form_incidents_that_reach_a_webhook_in_the_end(town, server):
    server.answer = lambda request: Reply(500)
    lines = town.watch(town.rows, webhook=server.url + "/hook")
    alarms = np.array([line["alarm"] for line in lines])
    edges = np.flatnonzero(np.diff(alarms, prepend=False, append=False)).reshape(-1, 2)
    assert len(edges)
    assert town.stored("SELECT alarms FROM incidents") == [(b - a,) for a, b in edges]
    peaks = [(max(line["score"] for line in lines[a:b]),) for a, b in edges]
    assert town.stored("SELECT peak FROM incidents") == peaks

    server.requests.clear()
    server.answer, server.first["/hook"] = lambda request: "", ["", Reply(503)]
    town.watch(webhook=server.url + "/hook")
    messages = [json.loads(request.body) for request in server.requests]
    assert messages.pop(1) == messages[1]
    events = (["opened", "closed"] * len(edges))[: -1 if alarms[-1] else None]
    assert [m["event"] for m in messages if "finding" not in m] == [*events, "stale"]
    assert len({message["id"] for message in messages}) == len(messages)
    assert town.stored("SELECT * FROM outbox") == []


def test_the_liar_is_named_replaced_in_the_export_and_shown_as_text(hardened, page):
    town, liar = hardened, hardened.ids[4]
    outputs = {"export": town.folder / "clean.csv", "page": town.folder / "status.html"}
    (suspect,) = town.watch(town.rows, **outputs)[-1]["suspects"]
    assert (suspect["sensor"], suspect["kind"]) == (liar, "undercount")
    assert suspect["ratio"] == pytest.approx(0.2, abs=0.03)
    assert liar in set(pd.read_csv(town.run / "suspects.csv")["sensor"])

    clean = pd.read_csv(outputs["export"])
    assert "'=1+1" in set(clean["sensor"])
    by_flag = dict(list(clean.groupby("flag")))
    assert (by_flag["ok"]["count"] == by_flag["ok"]["observed"]).all()
    assert len(by_flag["missing"]) == 30
    assert by_flag["missing"]["count"].mean() == pytest.approx(120, rel=0.25)
    lies = by_flag["suspect"].query("sensor == @liar").tail(20)  # the hours of its lie
    assert lies["count"].sum() == pytest.approx(5 * lies["observed"].sum(), rel=0.1)

    end = pd.Timestamp(town.hours[-1], tz="Pacific/Auckland") + pd.Timedelta(hours=1)
    page.clock.install(time=(end + pd.Timedelta(hours=1)).to_pydatetime())
    page.goto(outputs["page"].as_uri())
    page.wait_for_selector("#map .suspect")
    assert page.title() == "The counters"
    assert page.locator("#map .suspect title").all_text_contents()[0].startswith("Street E")
    page.click("#views >> text=Alarms")
    assert "Street E" in page.inner_text("#suspects")
    assert "Street E" in page.inner_text("#incidents")
    believed, reported = page.locator(".chart").last.evaluate("chart => chart.plot.data.slice(1)")
    assert sum(reported[-10:]) == pytest.approx(sum(believed[-10:]) / 5, rel=0.15)
    assert page.inner_text("#age") == "1.0 hours"
    assert page.locator("#stale").is_hidden()
    page.clock.fast_forward("03:00:00")
    page.wait_for_selector("#stale")
    page.click("#suspects a")
    assert liar in page.inner_text("h1 ~ .hint")


def test_an_export_cannot_overwrite_the_counts(town):
    with pytest.raises(ConfigError, match="among the monitor's inputs"):
        town.watch(town.rows, export=town.feed)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["model.ckpt", "history.pt", "config.yaml"])
def test_a_run_folder_executes_nothing(town, file):
    run, trace = shutil.copytree(town.run, town.folder / "theirs"), town.folder / "executed"

    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(trace),)

    if file == "config.yaml":
        config = yaml.safe_load((run / file).read_text())
        config["threshold"] |= {"_target_": "os.mkdir", "path": str(trace)}
        (run / file).write_text(yaml.safe_dump(config))
    else:
        torch.save(Payload(), run / file)
    with pytest.raises(PedtwinError):
        town.watch(town.rows, run=run)
    assert not trace.exists()
