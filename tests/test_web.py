import json
import time

import pytest

from pedtwin._core import web
from tests.server import Reply

USUAL_WAITS = {name: getattr(web, name) for name in ("FIRST_WAIT_SECONDS", "BUSY_WAIT_SECONDS")}


def fetch(server):
    path = web.fetch(server.url + "/a", suffix=".json", check=lambda p: json.loads(p.read_bytes()))
    return path.read_text()


@pytest.mark.parametrize(
    "fault",
    [
        Reply(503),
        Reply(429),
        Reply(body=""),
        Reply(body="[1, 2"),
        Reply(body="[1]", headers={"Content-Length": "99"}),
        Reply(body="[1]", delay=1.5),
    ],
)
def test_a_passing_fault_is_retried_and_only_a_whole_reply_is_kept(server, monkeypatch, fault):
    monkeypatch.setattr(web, "TIMEOUT_SECONDS", (5, 0.7))
    server.first["/a"] = [fault, "[1, 2]"]
    assert fetch(server) == fetch(server) == "[1, 2]"
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("reply", "requests", "message"),
    [
        (Reply(500), 4, "failed 4 times, last with HTTP 500"),
        (Reply(body="[1,"), 4, "broken reply"),
        (Reply(403), 1, "HTTP 403"),
        (Reply(400, '{"reason": "bad date"}'), 1, "bad date"),
        (Reply(429, headers={"Retry-After": "3600"}), 1, "pause of 60 minutes"),
        (Reply(body="[" + " " * 5000 + "]"), 1, "passed"),
    ],
)
def test_retries_end_and_leave_no_file(server, tmp_path, monkeypatch, reply, requests, message):
    monkeypatch.setattr(web, "MAX_BYTES", 1000)
    server.answer = lambda request: reply
    with pytest.raises(web.DownloadError, match=message):
        fetch(server)
    assert len(server.requests) == requests
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("reply", "waits"),
    [
        (Reply(503), [2, 4, 8]),
        (Reply(429), [30, 30, 30]),
        (Reply(504, headers={"Retry-After": "soon"}), [30, 30, 30]),
        (Reply(429, headers={"Retry-After": "5"}), [5, 5, 8]),
    ],
)
def test_it_waits_as_long_as_it_is_asked_to(server, monkeypatch, reply, waits):
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    for name, seconds in USUAL_WAITS.items():
        monkeypatch.setattr(web, name, seconds)
    server.first["/a"] = [reply] * 3 + ["[]"]
    assert (fetch(server), slept) == ("[]", waits)
