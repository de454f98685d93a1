"""The commands and Python's calls, given an address where they would be given a file."""

import json
import logging
import threading
import traceback
from types import SimpleNamespace

import pandas as pd
import pytest

import pedtwin
from pedtwin._core import web
from pedtwin.cli import main
from pedtwin.errors import DataError
from pedtwin.feeds.address import Address
from pedtwin.feeds.update import update_copy
from pedtwin.monitor import command
from tests.feeds.portals import DATA_SETS, Ckan, File, Opendatasoft, Socrata, rows_of
from tests.findings.towns import ZONE, town
from tests.server import Reply, Server

GRID = town(4, weeks=10)
GRID.iloc[600:650, 1] = 123
ROWS, DAY = rows_of(GRID), 4 * 24
KEY, VARIABLE = "s3cret-K3y-0123456789", "PEDTWIN_KEY_127_0_0_1"
PARAMETERS = {File: "token", Opendatasoft: "apikey", Socrata: "$$app_token", Ckan: "api_key"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def audit(counts, out="city"):
    assert main(["audit", f"data.counts={counts}", f"data.timezone={ZONE}", f"out={out}"]) == 0


def raw_counts():
    rows = pd.read_csv("city/cleaned.csv").dropna(subset="raw")
    return sorted(zip(rows["time"].str[:19], rows["sensor"], rows["raw"], strict=True))


def published(portal):
    return sorted((time[:19], *rest) for time, *rest in portal.table().to_numpy().tolist())


def follow(monkeypatch, steps, *options):
    def pause(seconds):
        if not steps:
            raise KeyboardInterrupt
        steps.pop(0)()

    monkeypatch.setattr(command, "time", SimpleNamespace(sleep=pause))
    assert main(["monitor", "audit=city", "follow=true", *options]) == 130


@pytest.fixture(scope="module")
def of_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("of_file")
    ROWS[: 60 * DAY].to_csv(folder / "counts.csv", index=False)
    audit(folder / "counts.csv", folder / "audit")
    return folder / "audit"


@pytest.mark.slow
@pytest.mark.parametrize("kind", [File, *DATA_SETS])
def test_an_audit_is_that_of_the_file_and_keeps_its_key_to_itself(
    server, tmp_path, monkeypatch, capsys, caplog, of_file, kind
):
    caplog.set_level(logging.DEBUG, "urllib3")
    portal = kind(server, ROWS[: 60 * DAY], KEY)
    audit(f"{portal.url}?{PARAMETERS[kind]}={KEY}")
    for name in ("findings", "cleaned", "totals"):
        ours, theirs = (folder / f"{name}.csv" for folder in (tmp_path / "city", of_file))
        assert ours.read_bytes() == theirs.read_bytes()
    assert "stuck" in set(pd.read_csv("city/findings.csv")["kind"])

    portal.add(ROWS[60 * DAY :])
    portal.change("count = 1", "time LIKE '2024-03-05T12%'")
    assert main(["audit", "out=city"]) == 2
    assert f"set {VARIABLE}" in (said := capsys.readouterr()).err
    monkeypatch.setenv(VARIABLE, KEY)
    assert main(["audit", "out=city"]) == 0
    assert raw_counts() == published(portal)

    assert KEY not in "".join([*said, *capsys.readouterr(), caplog.text])
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if KEY.encode() in path.read_bytes() + bytes(path)] == []
    stored = json.loads((tmp_path / "city/audit.json").read_bytes())["data"]["counts"]
    assert stored == f"{portal.url}?{PARAMETERS[kind]}=***"


@pytest.mark.slow
def test_a_record_is_audited_offline_and_reanalysed_from_all_rows(server, monkeypatch, capsys):
    audit((portal := Ckan(server, ROWS[: 30 * DAY])).url)
    portal.change("count = 1", "id = 50")
    assert main(["audit", "out=city", "reanalyse=true"]) == 0
    assert raw_counts() == published(portal)
    server.requests.clear()
    monkeypatch.setattr(web, "_THIS_MACHINE", ())
    monkeypatch.setenv("PEDTWIN_CACHE", "another_cache")
    assert (main(["audit", "out=city"]), server.requests) == (0, [])
    assert "not asked for news" in capsys.readouterr().out


@pytest.mark.slow
def test_check_and_python_take_an_address(server, monkeypatch):
    monkeypatch.setenv(VARIABLE, KEY)
    portal = Socrata(server, ROWS[:-DAY], KEY)
    assert main(["check", f"data.counts={portal.url}", f"data.timezone={ZONE}", "out=check"]) == 0
    assert pd.read_csv("check/coverage.csv")["sensor"].tolist() == list(GRID)
    portal.add(ROWS[-DAY:])
    city = pedtwin.load_city(portal.url, ZONE)
    assert city.fingerprint == pedtwin.load_city(ROWS, ZONE).fingerprint
    server.requests.clear()
    assert pedtwin.audit(city).cleaned["raw"].sum() == ROWS["count"].sum()
    assert server.requests == []


@pytest.mark.slow
def test_a_monitor_takes_new_late_and_corrected_rows_through_an_outage(server, monkeypatch, caplog):
    audit((portal := Opendatasoft(server, ROWS[: 60 * DAY])).url)
    new, late = ROWS[60 * DAY : 63 * DAY], ROWS[60 * DAY + 40 : 60 * DAY + 44]

    def recover():
        server.answer = portal
        portal.add(late)
        portal.change("count = 1", "time LIKE '2024-03-09T12%'")

    def go_down():
        assert len(raw_counts()) == 63 * DAY - len(late)
        server.answer = lambda request: Reply(503)

    steps = [lambda: portal.add(new.drop(late.index)), go_down, lambda: None, recover]
    follow(monkeypatch, steps, f"counts={portal.url}")
    assert raw_counts() == published(portal)
    assert caplog.text.count("HTTP 503") == 1


@pytest.mark.slow
def test_a_portal_that_is_down_is_told_as_stale_and_its_pause_is_kept(server, monkeypatch, capsys):
    ROWS[: 30 * DAY].to_csv("counts.csv", index=False)
    audit("counts.csv")
    quota = Reply(429, headers={"Retry-After": "3600"})
    server.answer = lambda request: "" if request.path == "/hook" else quota
    options = f"counts={server.url}/a.csv?x=1&y=2", f"webhook={server.url}/hook?a=1&b=2"
    assert main(["monitor", "audit=city", *options]) == 2
    assert "pause of 60 minutes" in capsys.readouterr().err
    assert json.loads(server.requests[-1].body)["event"] == "stale"
    server.requests.clear()
    follow(monkeypatch, [lambda: None] * 2, *options)
    assert [request.query for request in server.requests] == [{"x": "1", "y": "2"}]


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("me:p@ss@host/a.csv?format=csv", "***@host/a.csv?format=csv"),
        ("host/a.csv?sv=1&sig=a%2Fb&site_key=3", "host/a.csv?sv=1&sig=***&site_key=3"),
        ("host/a?X-Amz-Signature=1&Api-Key=2", "host/a?X-Amz-Signature=***&Api-Key=***"),
        ("host/a?%24%24app_token=1&to=me@b", "host/a?%24%24app_token=***&to=me@b"),
    ],
)
def test_keys_are_known_by_their_place(typed, shown):
    address = Address(f"https://{typed}")
    assert (str(address), address.with_key()) == (f"https://{shown}", f"https://{typed}")


@pytest.mark.parametrize("address", [f"/a.csv?token={KEY}", "/***/a.csv", "/d/ab12-cd34"])
def test_an_error_that_quotes_the_request_shows_no_key(server, monkeypatch, address):
    monkeypatch.setenv(VARIABLE, KEY)
    server.answer = lambda request: Reply(
        400, f"Bad: {request.path} {request.query.get('token')} {request.headers['X-App-Token']}"
    )
    with pytest.raises(DataError, match=r"Bad: .*\*\*\*") as raised:
        update_copy(Address(server.url + address))
    assert KEY not in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["audit", f"data.counts=ftp://a:{KEY}@host/a", "data.timezone=UTC"], "https://HOST"),
        (["monitor", "audit=city", "counts=a", f"webhook=htps://host/{KEY}"], "https://"),
        (["monitor", "-m", "audit=city", f"counts=http://127.0.0.1/?key={KEY}"], "write ***"),
    ],
)
def test_a_refused_option_shows_no_key(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in (said := capsys.readouterr().err) and KEY not in said


@pytest.mark.parametrize("kind", [Socrata, Ckan])
def test_a_key_goes_to_no_other_server(server, monkeypatch, kind):
    monkeypatch.setenv(VARIABLE, KEY)
    portal = kind(server, ROWS[:10], KEY)
    with Server() as other:
        threading.Thread(target=other.serve_forever, args=[0.01], daemon=True).start()
        other.answer = lambda request: "a,b\n"
        if kind is Ckan:
            portal.about |= {"datastore_active": False, "url": f"{other.url}/a.csv"}
        else:
            server.first["/resource/ab12-cd34.csv"] = [Reply(302, headers={"Location": other.url})]
        update_copy(Address(portal.url))
        other.shutdown()
    assert KEY in str(server.requests[0].headers)
    assert KEY not in str(other.requests[0].headers)
