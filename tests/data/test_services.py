"""Melbourne's three sources and Open-Meteo, as a local server imitates them."""

import io
import json
import re
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pedtwin._core.console import collect_notes
from pedtwin.data.services.melbourne import STUDY_COUNTERS, TIMEZONE, CountsBySource
from pedtwin.errors import DataError
from tests.server import Reply, Request
from tests.support import city_from, degrees_of, write_town

NAMES = {1: "Town Hall (West)", 2: "Princes Bridge"}
PLACES = degrees_of((50, 5), (250, 5))


def true_counts(first, last):
    times = pd.date_range(first, f"{last} 23:00", freq="h")
    rows = [(t, i, 0 if t.hour == 3 else i * 100 + t.day + t.hour) for t in times for i in NAMES]
    return pd.DataFrame(rows, columns=["time", "sensor", "count"])


def export(table):
    return table.to_csv(sep=";", index=False).encode("utf-8-sig")


def services(request):
    """The archive ends in October, the monthly files lack December, and the portal starts late."""
    if "sensor-locations" in request.path:
        table = {"location_id": NAMES, "sensor_description": NAMES.values()}
        columns = {k: list(v) for k, v in table.items()}
        return export(pd.DataFrame(columns).assign(longitude=PLACES[:, 0], latitude=PLACES[:, 1]))
    if "attachments" in request.path:
        rows, content = true_counts("2022-10-20", "2022-10-31"), io.BytesIO()
        rows.columns = ["Date_Time", "Sensor_ID", "Hourly_Counts"]
        rows["Sensor_Name"] = rows["Sensor_ID"].map(NAMES)
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("a.csv", rows.to_csv(index=False, date_format="%B %d, %Y %I:%M:%S %p"))
        return content.getvalue()
    if "counts-per-hour/exports/csv" in request.path:
        first, last = re.findall(r"date'([\d-]+)'", request.query["where"])
        rows = true_counts(first, last).query("time >= '2023-01-01' and count > 0")
        table = {"location_id": rows["sensor"], "pedestriancount": rows["count"]}
        return export(
            pd.DataFrame(table).assign(
                sensing_date=rows["time"].dt.date, hourday=rows["time"].dt.hour
            )
        )
    if request.path == "/monthly/November_2022.csv":
        wide = true_counts("2022-11-01", "2022-11-30").pivot(index="time", columns="sensor")[
            "count"
        ]
        wide = wide.rename(columns=NAMES).assign(
            Date=wide.index.strftime("%d/%m/%Y"), Hour=wide.index.hour
        )
        return wide.to_csv(index=False)
    if request.path == "/weather":
        assert (request.query["timezone"], request.query["models"]) == ("GMT", "era5")
        times = pd.date_range(
            request.query["start_date"], request.query["end_date"] + " 23:00", freq="h"
        )
        hourly = {
            "time": list(times.strftime("%Y-%m-%dT%H:%M")),
            "temperature_2m": times.hour.tolist(),
        }
        hourly["precipitation"] = [0.0] * len(times)
        return json.dumps(
            {"utc_offset_seconds": 0, "hourly_units": {"time": "iso8601"}, "hourly": hourly}
        )
    return Reply(403)


@pytest.fixture
def options(server, tmp_path):
    server.answer = services
    write_town(tmp_path)
    for name in ("counts.csv", "sensors.csv"):
        (tmp_path / name).unlink()
    days = "[2022-10-25,2023-01-10] [2023-01-11,2023-01-12] "
    days += "[2023-01-13,2023-01-14] [2023-01-15,2023-01-20]"
    splits = zip(["train", "validation", "calibration", "test"], days.split(), strict=True)
    return [
        *("data=melbourne", f"data.dir='{tmp_path}'", "data.min_coverage=0.5"),
        *(f"data.splits.{name}={dates}" for name, dates in splits),
        f"data.portal_url={server.url}",
        f"data.monthly_url={server.url}/monthly",
        f"data.open_meteo_url={server.url}/weather",
    ]


@pytest.mark.slow
def test_absent_files_are_pieced_together_and_the_gaps_are_named(server, options, tmp_path):
    whole = services(type("Request", (), {"path": "/monthly/November_2022.csv"}))
    server.first["/monthly/November_2022.csv"] = ["", whole[:-14]]
    city = city_from(*options)

    truth = true_counts("2022-10-25", "2023-01-20").pivot(index="time", columns="sensor")["count"]
    np.testing.assert_equal(
        city.counts, truth.astype(float).mask(np.c_[(truth.index.month == 12,) * 2])
    )
    np.testing.assert_allclose(10 * city.covariates[:, 0] + 15, city.time // 3600 % 24, atol=1e-4)
    notes = "\n".join(city.notes)
    assert "2022-10-25 to 2022-10-31 from the archive" in notes
    assert "2022-11-01 to 2022-11-30 from the monthly files" in notes
    assert "2023-01-01 to 2023-01-20 from the portal" in notes
    assert re.search("No source covers 2022-12-01 to 2022-12-31 .*HTTP 403", notes)

    asked = len(server.requests)
    assert city_from(*options).fingerprint == city.fingerprint
    assert len(server.requests) == asked
    assert not (tmp_path / "counts.csv.gz").exists()


@pytest.mark.slow
def test_a_source_that_is_down_leaves_no_gap_for_good(server, options):
    server.first["/monthly/November_2022.csv"] = [Reply(503)] * 4
    with pytest.raises(
        DataError, match=r"2022-11-01 to 2022-12-31.*HTTP 503.*run the command again"
    ):
        city_from(*options)
    assert any("2022-11-30 from the monthly files" in note for note in city_from(*options).notes)
    assert sum("attachments" in request.path for request in server.requests) == 1


def todays_table(server, names):
    table = pd.DataFrame({"location_id": list(names), "sensor_description": list(names.values())})
    path = "/api/explore/v2.1/catalog/datasets/pedestrian-counting-system-sensor-locations"
    places = {"longitude": PLACES[0, 0], "latitude": PLACES[0, 1]}
    server.first[f"{path}/exports/csv"] = [export(table.assign(**places))]


@pytest.mark.slow
def test_a_renamed_counter_stays_one_and_the_studys_lost_counters_are_named(server, options):
    others = {number: f"Counter {number}" for number in STUDY_COUNTERS if number not in (2, 26, 57)}
    todays_table(server, others | {1: "Swanston St, at the town hall"})
    city = city_from(*options)
    assert city.site.sensors == ("1",)
    november = true_counts("2022-11-01", "2022-11-30").query("sensor == 1")["count"]
    np.testing.assert_equal(city.counts[7 * 24 : 37 * 24, 0], november)
    notes = "\n".join(city.notes)
    assert "lacks the study's counters 2, 26, 57, so results may differ" in notes
    assert "no position for the downloaded 2\n" in notes


def test_a_month_that_cannot_be_read_is_a_gap_and_ends_no_download():
    def read(first, last):
        if first.month == 1:
            raise DataError("a fault in January's file")
        return pd.DataFrame({"time": [pd.Timestamp(first, tz=TIMEZONE)], "sensor": "1", "count": 5})

    days = CountsBySource(date(2025, 1, 1), date(2025, 2, 1))
    days.fill("the monthly files", read, days.open_months())
    with collect_notes() as notes:
        assert days.finish()["count"].tolist() == [5]
    assert re.search("No source covers 2025-01-01 to 2025-01-31 .*January's file", notes[-1])


@pytest.mark.slow
def test_a_name_that_two_counters_share_ends_no_download(server, options):
    todays_table(server, NAMES | {123: "River Walk", 124: "River Walk"})
    path = "/monthly/November_2022.csv"
    header, *rows = services(Request(path, {}, b"")).splitlines()
    server.first[path] = ["\n".join([f"{header},River Walk", *(f"{row},7" for row in rows)])]
    city = city_from(*options)
    assert city.site.sensors == ("1", "2")
    notes = "\n".join(city.notes)
    assert "2022-11-01 to 2022-11-30 from the monthly files" in notes
    assert "no position for the downloaded River Walk" in notes
