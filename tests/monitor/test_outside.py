"""The monitor against what it meets in service: chat tools, locked files, feeds and old SQLite."""

import json
import re
import sqlite3
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pedtwin.data.covariates import COVARIATES
from pedtwin.errors import PedtwinError
from pedtwin.monitor import command, minutes, webhook
from pedtwin.monitor.model import Model
from pedtwin.record.migration import open_state
from tests.feeds.portals import Ckan
from tests.server import Reply
from tests.support import degrees_of


def follow(town, monkeypatch, steps, **options):
    """Run `follow=true` here, with one of `steps` in place of each pause."""

    def pause(seconds):
        if not steps:
            raise KeyboardInterrupt
        steps.pop(0)()

    monkeypatch.setattr(command, "time", SimpleNamespace(time=command.time.time, sleep=pause))
    monkeypatch.setattr("pedtwin.monitor.feeds._SETTLE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        town.watch(follow=True, **options)


def lock(monkeypatch, method, locked):
    """Refuse the paths in `locked`, as Windows does those that a spreadsheet has open."""
    real = getattr(Path, method)

    def refusing(path, *arguments, **options):
        if (arguments[0] if method == "replace" else path) in locked:
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, method, refusing)


# Webhooks


@pytest.mark.slow
@pytest.mark.parametrize("field", ["text", "content"])
def test_a_chat_service_takes_every_message(town, server, field):
    server.answer = lambda request: "" if json.loads(request.body).get(field) else Reply(400)
    town.watch(town.between(-30, None), webhook=server.url)
    said = [json.loads(request.body)[field] for request in server.requests]
    assert re.match(r"City: incident 1 opened at 2024-.* Suspects: Street E", said[0])
    assert "no counts have arrived since 2024-06-30T12:00:00Z" in said[-1]
    assert town.stored("SELECT * FROM outbox") == []


def test_names_cannot_call_a_channel_or_overfill_a_message():
    suspects = [{"sensor": "1", "name": "<!channel> @everyone" + 300 * "x"}] * 20
    incident = {"id": 1, "first": "a", "last": "b", "suspects": suspects}
    fields = webhook.body({"city": "C", "event": "closed", "incident": incident}, "json")
    assert "&lt;!channel&gt;" in fields["text"] and "<" not in fields["text"]
    assert len(fields["content"]) <= 2000
    assert fields["allowed_mentions"] == {"parse": []}


@pytest.mark.slow
def test_a_refused_message_is_an_error_and_holds_up_no_other(town, server):
    server.answer, server.first["/"] = lambda request: "", [Reply(400, "invalid_payload")]
    with pytest.raises(PedtwinError, match=r"refused 1 messages .*invalid_payload"):
        town.watch(town.between(-30, None), webhook=server.url)
    assert json.loads(server.requests[-1].body)["event"] == "stale"
    assert [json.loads(m)["event"] for (m,) in town.stored("SELECT message FROM refused")] == [
        "opened"
    ]
    assert town.watch(webhook=server.url) == town.stored("SELECT * FROM outbox") == []


def test_a_wrong_address_is_an_error_and_loses_no_message(town, server):
    with pytest.raises(PedtwinError, match=r"HTTP 404.*check webhook="):
        town.watch(town.between(0, 2), webhook=server.url + "/gone")
    server.answer = lambda request: ""
    town.watch(webhook=server.url)
    assert server.requests[-1].body == server.requests[0].body


# Locked files


@pytest.mark.slow
def test_a_locked_export_holds_up_neither_alerts_nor_the_watch(town, server, monkeypatch, caplog):
    server.answer = lambda request: ""
    outputs = {"page": town.folder / "page.html", "export": town.folder / "clean.csv"}
    lock(monkeypatch, "replace", locked := {outputs["page"]})
    with pytest.raises(PedtwinError, match=r"Cannot write .*page\.html .*close any program"):
        town.watch(town.between(0, 2), webhook=server.url, **outputs)
    assert server.requests and outputs["export"].exists()

    locked.add(outputs["export"])
    steps = [lambda: town.config(town.between(0, 5)), lambda: None, locked.clear]
    follow(town, monkeypatch, steps, **outputs)
    assert len(pd.read_csv(outputs["export"])) == 25
    assert caplog.text.count("Cannot write") == 2


def test_a_locked_input_is_read_once_it_is_free(town, monkeypatch, caplog):
    town.config(town.between(0, 2))
    lock(monkeypatch, "open", locked := {town.feed})
    follow(town, monkeypatch, [lambda: None, locked.clear])
    assert town.stored("SELECT count(*) FROM hours") == [(2,)]
    assert caplog.text.count("until it can be read") == 1


# Weather


def open_meteo(request):
    """It rains as many millimetres as the hour of the day, in UTC."""
    times = pd.date_range(
        request.query["start_date"], request.query["end_date"] + " 23:00", freq="h"
    )
    hourly = {"time": list(times.strftime("%Y-%m-%dT%H:%M")), "precipitation": times.hour.tolist()}
    return json.dumps({"hourly": hourly | {"temperature_2m": [15] * len(times)}})


def test_new_hours_get_their_rain_from_the_archive_and_the_forecast(town, server):
    server.answer = open_meteo
    model = Model(town.run, {"open_meteo": True, "open_meteo_url": server.url + "/v1/archive"})
    start = int(pd.Timestamp(date.today() - timedelta(days=7)).timestamp())
    hours = np.arange(start, start + 168 * 3600, 3600)
    model.prepare(hours[0], hours[-1] + 3600)
    seen = np.array([model.stream(hour, np.zeros(5)).covariates[0, 0] for hour in hours.tolist()])
    rain = np.expm1(seen[:, COVARIATES.index("rain")])
    np.testing.assert_allclose(rain, (hours // 3600 + 1) % 24, atol=1e-4)
    assert [request.path for request in server.requests] == ["/v1/archive", "/v1/forecast"]
    place = [float(server.requests[1].query[name]) for name in ("longitude", "latitude")]
    assert place == pytest.approx(degrees_of((250, 5))[0], abs=0.01)


@pytest.mark.slow
def test_weather_that_cannot_be_had_is_mentioned_once_and_stops_nothing(town, server, caplog):
    server.answer = lambda request: Reply(503)
    data = {"open_meteo": True, "open_meteo_url": server.url}
    assert town.watch(town.between(-3, None), data=data)
    assert server.requests == []  # the run has its own hours' covariates
    later = town.between(-170, None).assign(
        time=lambda rows: pd.to_datetime(rows["time"]) + pd.Timedelta(hours=170)
    )
    assert len(town.watch(later, data=data)) == 170
    assert len(re.findall(r"No weather from 2024-06-30T12:00:00Z.*HTTP 503", caplog.text)) == 1
    assert (caplog.text.count("No weather"), len(server.requests)) == (1, 4)


def test_a_run_that_knew_the_weather_says_when_it_no_longer_does(town, caplog):
    model = Model(town.run, {})
    end = model.history.test[1]
    model.prepare(end, end + 3600)
    assert "No weather" not in caplog.text
    model.context.used_weather, model.context._lacking = True, False
    model.prepare(end, end + 3600)
    assert "give data.weather=FILE or data.open_meteo=true" in caplog.text


# An address


@pytest.mark.slow
def test_a_run_scores_the_hours_at_an_address_as_those_of_a_file(town, server):
    portal, page = Ckan(server, town.between(0, 3)), town.folder / "page.html"
    server.answer = lambda request: Reply(503)
    with pytest.raises(PedtwinError, match=r"Could not download .*HTTP 503"):
        town.watch(counts=portal.url, page=page)
    server.answer = portal
    lines = town.watch(counts=portal.url)
    portal.add(town.between(3, 6))
    lines += town.watch(counts=portal.url)
    assert len(lines) == 6
    assert lines == town.watch(town.between(0, 6), state=town.folder / "other.db")


# The per-minute feed


def poll(town, server, rows, **options):
    """`rows` are (minute, sensor) from the start of the test split, each of three pedestrians."""
    start = pd.Timestamp(town.hours[0], tz="Pacific/Auckland")
    lines = [f"{sensor};{(start + pd.Timedelta(minutes=m)).isoformat()};3\n" for m, sensor in rows]
    server.answer = lambda _: "location_id;sensing_datetime;total_of_directions\n" + "".join(lines)
    town.watch(counts=None, portal=True, portal_url=server.url, wait_minutes=0, **options)
    query = "SELECT count FROM readings JOIN counters ON counter = id WHERE sensor = '{}'"
    return {s: [n for (n,) in town.stored(query.format(s) + " ORDER BY time")] for s in "ab"}


@pytest.mark.slow
@pytest.mark.parametrize(("b_every", "b_counts"), [(1, 180), (5, 36), (15, 12)])
def test_minutes_that_a_counter_never_publishes_are_made_up_for(
    town, server, caplog, b_every, b_counts
):
    rows = [(m, "a") for m in range(300) if m % 60 >= 5]
    rows += [(m, "b") for m in range(0, 300, b_every)]
    assert poll(town, server, rows) == {"a": [180] * 5, "b": [b_counts] * 5}
    assert caplog.text.count("Counter a never publishes minutes 0 to 4") == 1
    assert poll(town, server, [(m, "a") for m in range(300, 360)])["a"][-1] == 180


def test_a_quiet_counter_is_not_taken_for_one_with_unpublished_minutes():
    rng = np.random.default_rng(0)
    hours, busy = rng.integers(1, 49, 20_000), rng.random(20_000)
    rows = rng.binomial(5 * hours[:, None], busy[:, None] ** 3, (20_000, minutes.SLOTS))
    assert ((rows == 0).sum(axis=1) == 1).sum() > 500
    assert not any(map(minutes.unpublished_slots, rows))


@pytest.mark.slow
def test_an_hour_whose_end_was_lost_when_the_feed_emptied_is_missing_and_not_low(town, server):
    def feed(first, stop):
        busy = [(m, sensor) for m in range(first, stop) for sensor in ("a", "u", "v", "w")]
        return busy + [(m, "b") for m in range(first, stop) if m % 60 == 55]

    data = {"omits_zeros": True}
    assert poll(town, server, feed(0, 112), data=data) == {"a": [180], "b": [3]}
    assert poll(town, server, [], data=data) == {"a": [180], "b": [3]}
    assert poll(town, server, feed(120, 180), data=data) == {
        "a": [180, None, 180],
        "b": [3, None, 3],
    }


# SQLite

_AFTER_3_24 = re.compile(
    r"ON CONFLICT\s+DO\s+UPDATE|\biif\(|\bRETURNING\b|\bSTRICT\b|\bOVER\b|\bFILTER\b|->|unixepoch"
    r"|NULLS (FIRST|LAST)|(RIGHT|FULL) (OUTER )?JOIN|(DROP|RENAME) COLUMN|sqlite_schema",
    re.IGNORECASE,
)


def test_no_statement_needs_a_recent_sqlite(town, server, monkeypatch):
    statements, connect = set(), sqlite3.connect

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(statements.add)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    poll(town, server, [(m, "a") for m in range(70)])
    server.answer = lambda request: Reply(400)
    outputs = {"page": town.folder / "page.html", "export": town.folder / "clean.csv"}
    with pytest.raises(PedtwinError, match="refused"):
        town.watch(town.between(0, 3), webhook=server.url, **outputs)
    assert any("ON CONFLICT" in statement for statement in statements)
    assert [s for s in statements if _AFTER_3_24.search(re.sub(r"--.*", "", s))] == []


def test_an_error_of_sqlite_itself_does_not_blame_the_disk(tmp_path, monkeypatch):
    with (
        pytest.raises(PedtwinError, match=r"syntax error.*upgrade SQLite"),
        open_state(tmp_path / "a.db", write=True, monitor=True) as store,
    ):
        store.execute("SELECT FROM")
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with (
        pytest.raises(PedtwinError, match=r"3\.24 or later"),
        open_state(tmp_path / "b", write=True, monitor=True),
    ):
        pass
