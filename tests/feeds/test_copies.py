"""After an update, the local copy is what the portal holds, and little else was asked for."""

import io
import json
import time
from unittest.mock import Mock

import pandas as pd
import pytest

from pedtwin._core import web
from pedtwin.errors import ConfigError, DataError
from pedtwin.feeds.address import Address
from pedtwin.feeds.local_copy import LocalCopy
from pedtwin.feeds.update import update_copy
from tests.feeds.portals import DATA_SETS, RESOURCE, Ckan, File, Opendatasoft, Socrata, rows_of
from tests.findings.towns import town
from tests.server import Reply

ROWS = rows_of(town(2, weeks=6).set_axis(["007", 'Quay; "Süd", NA'], axis=1))
MONTH = 1400  # rows
OLD = "time LIKE '2024-01-10T08%'"


def text_rows(text):
    table = pd.read_csv(text, dtype=str, keep_default_na=False)
    return [list(table), *sorted(table.to_numpy().tolist())]


def updated(portal, url=None, where="1", **options):
    """Update the copy, check it, and return how many rows that took."""
    before = portal.sent
    path = update_copy(Address(url or portal.url), **options)
    truth = portal.table(f"SELECT {portal.own} FROM t WHERE {where}").to_csv(index=False)
    assert text_rows(path) == text_rows(io.StringIO(truth))
    return portal.sent - before


@pytest.mark.parametrize("kind", DATA_SETS)
def test_the_second_month_costs_only_its_own_rows(server, kind):
    portal = kind(server, ROWS[:MONTH])
    portal.cap = 300
    assert updated(portal) == MONTH
    portal.add(ROWS[MONTH:])
    again = {Opendatasoft: 48, Socrata: 0, Ckan: MONTH // 10 + 1}[kind]
    assert 0 <= updated(portal) - len(ROWS[MONTH:]) <= again


@pytest.mark.parametrize("kind", [Socrata, Ckan])
def test_pages_go_on_beyond_the_services_own_cap(server, kind):
    numbers = pd.DataFrame({"count": range(kind.cap + 5)})
    assert updated(kind(server, numbers)) == len(numbers)


@pytest.mark.parametrize("kind", [File, *DATA_SETS])
def test_with_no_news_the_file_is_left_alone(server, kind):
    updated(portal := kind(server, ROWS))
    written = (path := LocalCopy(Address(portal.url)).path).stat().st_mtime_ns
    assert updated(portal) == (len(ROWS) // 10 + 1 if kind is Ckan else 0)
    assert path.stat().st_mtime_ns == written


@pytest.mark.parametrize("kind", [File, *DATA_SETS])
def test_late_corrected_and_deleted_rows_and_a_new_column_all_arrive(server, kind):
    late = ROWS.index.isin([30, 31, 700])
    updated(portal := kind(server, ROWS[~late]))
    little = len(ROWS) if kind is File else len(ROWS) / 8
    portal.add(ROWS[late])
    assert 3 <= updated(portal) <= little
    portal.change("count = count + 5", "time LIKE '2024-02-17T08%'")
    assert 2 <= updated(portal) <= little
    portal.delete(OLD)
    portal.add(ROWS[:2].assign(sensor=["new", "newer"]))
    updated(portal)
    portal.delete("time < '2024-01-12'")
    updated(portal)
    portal.add_column("direction_1")
    updated(portal)


@pytest.mark.parametrize("kind", [Opendatasoft, Socrata])
def test_corrections_of_any_age_arrive_alone(server, kind):
    updated(portal := kind(server, ROWS))
    portal.change("count = NULL", OLD)
    assert updated(portal) <= 48
    portal.change("count = count + 1", "id % 96 = 0")  # every other day
    assert updated(portal) < 0.6 * len(ROWS)


def test_a_corrected_row_keeps_its_place(server):
    updated(portal := Socrata(server, ROWS))
    portal.change("count = 0", OLD)
    assert pd.read_csv(update_copy(Address(portal.url)))["time"].tolist() == ROWS["time"].tolist()


@pytest.mark.parametrize("cause", ["upload", "asked", "age"])
def test_what_ckan_does_not_report_arrives_with_a_whole_download(server, monkeypatch, cause):
    updated(portal := Ckan(server, ROWS))
    portal.change("count = 0", OLD)
    if cause == "upload":
        portal.about["last_modified"] = "2025-02-01T09:00:00"
    for days in (60, 31) if cause == "age" else ():  # an update in between is no whole download
        portal.add(ROWS[:1].assign(sensor=f"new {days}"))
        update_copy(Address(portal.url))
        monkeypatch.setattr(time, "time", Mock(return_value=time.time() + days * 86_400))
    assert updated(portal, whole=cause == "asked") >= len(ROWS)


@pytest.mark.parametrize(
    ("kind", "address", "is_filtered"),
    [
        (Opendatasoft, f"{Opendatasoft.api}/records?limit=20", False),
        (Opendatasoft, f"{Opendatasoft.api}/exports/csv?where=sensor='007' OR 1=0", True),
        (Opendatasoft, "/explore/dataset/counts/map/?refine.sensor=007&basemap=x", True),
        (Opendatasoft, "/explore/assets/counts/", False),
        (Opendatasoft, "/api/records/1.0/search/?dataset=counts&q=&refine.sensor=007", True),
        (Socrata, "/resource/ab12-cd34.json?$limit=5", False),
        (Socrata, "/resource/ab12-cd34.csv?$where=sensor='007' OR 1=0", True),
        (Socrata, "/d/ab12-cd34?sensor=007", True),
        (Socrata, "/api/v3/views/ab12-cd34/query.json", False),
        (Ckan, "/data/dataset/counts", False),
        (Ckan, f"/data/api/3/action/datastore_search?resource_id={RESOURCE}&limit=5", False),
        (Ckan, f'/data/api/action/datastore_search?id={RESOURCE}&filters={{"sensor":"007"}}', True),
    ],
)
def test_the_addresses_that_people_paste(server, kind, address, is_filtered):
    portal, where = kind(server, ROWS[:300]), "sensor = '007'" if is_filtered else "1"
    updated(portal, server.url + address, where)
    portal.add(ROWS[300:400])
    assert updated(portal, server.url + address, where) < 150


@pytest.mark.parametrize("path", ["/files/bikes/data-2024", "/dataset/counts"])
def test_a_file_whose_path_looks_like_a_portals_page(server, path):
    portal = File(server, ROWS[:100])
    portal.path = path
    assert [updated(portal, server.url + path) for _ in range(2)] == [100, 0]


def test_a_ckan_resource_outside_the_datastore_is_a_file(server):
    portal = Ckan(server, ROWS[:100])
    download = f"{Ckan.path}/download/counts.csv"
    portal.about |= {"datastore_active": False, "url": server.url + download}
    server.first[download] = [ROWS[:100].to_csv(index=False)] * 2
    updated(portal)
    updated(portal, server.url + download)


@pytest.mark.parametrize(
    ("kind", "refused"), [(Opendatasoft, "group_by"), (Socrata, "$select"), (Socrata, "$where")]
)
def test_a_portal_that_refuses_to_say_what_is_new_gives_everything(server, kind, refused):
    portal = kind(server, ROWS[:300])
    server.answer = lambda request: Reply(400) if refused in request.query else portal(request)
    updated(portal)
    portal.add(ROWS[300:400])
    assert updated(portal) == 400


def test_rows_with_no_date_are_not_lost(server):
    updated(portal := Opendatasoft(server, ROWS[:300]))
    portal.add(ROWS[300:302].assign(time=[None, ROWS["time"][0]]))
    updated(portal)


@pytest.mark.parametrize("kind", [File, *DATA_SETS])
def test_a_rate_limit_and_a_cut_reply_are_waited_out(server, monkeypatch, kind):
    portal, slept = kind(server, ROWS[:500]), []
    portal.cap = 200
    monkeypatch.setattr(time, "sleep", slept.append)

    def answer(request):
        if (turn := len(server.requests) % 3) == 1:
            return Reply(429, headers={"Retry-After": "7"})
        reply = portal(request)
        reply = reply if isinstance(reply, Reply) else Reply(body=reply)
        return Reply(body=reply.body[:-3], headers=reply.headers) if turn else reply

    server.answer = answer
    updated(portal)
    assert slept.count(7) == len(server.requests) / 3


def ended_early(reply):
    """Return a well-formed reply that lacks its rows."""
    text = reply.decode("utf-8-sig") if isinstance(reply, bytes) else reply
    if not text.startswith("{"):
        return text.splitlines(keepends=True)[0]
    return json.dumps({"result": json.loads(text)["result"] | {"records": []}})


@pytest.mark.parametrize("kind", DATA_SETS)
@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda reply: Reply(503), "HTTP 503.*try again later"), (ended_early, "rows arrived")],
)
def test_a_download_that_fails_halfway_changes_nothing(server, kind, fault, message):
    portal = kind(server, ROWS[:500])
    portal.cap = 200
    held = (path := update_copy(Address(portal.url))).read_bytes()
    portal.add(ROWS[500:1000])

    def answer(request):
        offset = int(request.query.get("offset") or request.query.get("$offset") or 0)
        is_hit = offset >= 200 or "exports" in request.path
        return fault(portal(request)) if is_hit else portal(request)

    server.answer = answer
    with pytest.raises(DataError, match=message):
        update_copy(Address(portal.url))
    assert path.read_bytes() == held
    server.answer = portal
    updated(portal)


@pytest.mark.parametrize("name", ["rows.parquet", "state.json"])
def test_a_damaged_cache_costs_only_a_download(server, name):
    updated(portal := Socrata(server, ROWS[:100]))
    (LocalCopy(Address(portal.url)).folder / name).write_bytes(b"[")
    portal.add(ROWS[100:110])
    assert updated(portal) == 110


def test_a_file_is_asked_for_by_its_date(server):
    old, asked = {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}, Address(f"{server.url}/a.csv")
    server.first["/a.csv"] = [Reply(body="1", headers=old), Reply(304)]
    assert update_copy(asked).read_text() == update_copy(asked).read_text() == "1"
    assert server.requests[1].headers["If-Modified-Since"] == old["Last-Modified"]


@pytest.mark.parametrize(
    ("address", "reply", "message"),
    [
        ("/a.csv", Reply(404), r"the file .*/a\.csv .*HTTP 404.*check the address"),
        ("/a.csv", "\n<!DOCTYPE html><p>Log in", "a web page"),
        ("/d/ab12-cd34", Reply(404), "Socrata data set .*HTTP 404.*check the address"),
        ("/d/ab12-cd34", Reply(403), "Socrata data set .* set PEDTWIN_KEY_127_0_0_1"),
        ("/d/ab12-cd34", "a,b\n1,2\n", "the same page"),
        ("/d/ab12-cd34?$select=count", None, r"cannot have '\$select'"),
        ("/explore/dataset/x", Reply(429, headers={"Retry-After": "7200"}), "120 minutes"),
        ("/explore/dataset/x", "[]", "not as Opendatasoft gives it"),
        ("/api/3/action/datastore_search", None, "names no resource"),
        ("/dataset/x", '{"success": false}', "no result"),
    ],
)
def test_an_error_names_the_cause_and_the_remedy(server, address, reply, message):
    server.answer = lambda request: reply
    with pytest.raises((DataError, ConfigError), match=message):
        update_copy(Address(server.url + address))


def test_a_ckan_data_set_of_several_tables_lists_them(server):
    Ckan(server, ROWS[:5]).others.append({"id": "sites", "name": "Sites", "format": "CSV"})
    with pytest.raises(ConfigError, match=rf"/resource/sites \(Sites\), /resource/{RESOURCE} \("):
        update_copy(Address(f"{server.url}/data/dataset/counts"))


@pytest.mark.parametrize("kind", [File, *DATA_SETS])
def test_offline_nothing_is_asked_and_an_earlier_copy_will_do(server, monkeypatch, caplog, kind):
    portal = kind(server, ROWS[:100])
    path = Address(portal.url).local_copy()
    server.requests.clear()
    monkeypatch.setattr(web, "_THIS_MACHINE", ())
    assert Address(portal.url).local_copy() == path
    assert "PEDTWIN_OFFLINE is set, so the counts are those that 127.0.0.1 gave" in caplog.text
    path.unlink()
    with pytest.raises(DataError, match=r"PEDTWIN_OFFLINE is set.*unset it"):
        Address(portal.url).local_copy()
    assert server.requests == []


def test_offline_no_redirect_leads_elsewhere(server, monkeypatch):
    monkeypatch.setattr(web, "_THIS_MACHINE", ("localhost",))
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    server.answer = lambda request: Reply(302, headers={"Location": f"{server.url}/b.csv"})
    with pytest.raises(DataError, match="PEDTWIN_OFFLINE"):
        update_copy(Address(f"http://localhost:{server.server_port}/a.csv"))
    assert len(server.requests) == 1
