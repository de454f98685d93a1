import gzip

import numpy as np
import pandas as pd
import pytest

from pedtwin.data import read_counts
from pedtwin.errors import ConfigError, DataError
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.site_log import read_events
from pedtwin.reading.weather import read_weather

MELBOURNE = "Australia/Melbourne"
CLEAN = "time,sensor,count\n2024-01-31 17:00,Café,1204\n2024-01-31 17:00,007,0\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def rows(frame):
    return [(f"{time:%m-%d %H:%M}", sensor, count) for time, sensor, count in frame.to_numpy()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace("1204", "1.204"),
        CLEAN.replace(",", ";").replace("1204", "1204,0"),
        CLEAN.replace("1204", '"1,204"'),
        CLEAN.replace("1204", "1 204"),
        CLEAN.replace("1204", "1204.0"),
        CLEAN.replace("time,sensor,count", "Date Time,Sensor_ID,Hourly Counts"),
        CLEAN.replace(" 17:00", "T17:00:00+11:00"),
        CLEAN.replace(" 17:00", "T06:00Z"),
        CLEAN.replace(" 17:00", ",17").replace("time", "sensing_date,hourday"),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("1204", '"1,204.0"'),
        CLEAN.replace("2024-01-31", "31/01/2024"),
        CLEAN.replace("2024-01-31 17:00", "1/31/24 5:00:00 PM"),
        CLEAN.replace("2024-01-31", "Wed 31-Jan-24"),
        CLEAN.replace("2024-01-31 17:00", '"January 31, 2024 05:00 p.m."'),
        CLEAN.replace("2024-01-31 17:00", "31.01.2024 17.00"),
        CLEAN.replace("2024-01-31 17:00", "2024-01-31T01:00:00-05:00"),
        CLEAN.replace("2024-01-31 17:00", "1706680800"),
        CLEAN.replace("17:00", "17:00-18:00"),
        *(
            CLEAN.replace(" 17:00", f",{hour}").replace("time", "Date,Time")
            for hour in ("17:00:00", "5 PM", "17:00-17:59", "5-6pm", "17.0", "17h")
        ),
        CLEAN.replace("sensor,count", "SENSOR , Count (people)"),
        CLEAN + CLEAN,
        CLEAN + ",7,1204\n",
        CLEAN.replace("count\n", "count\n,,people\n"),
        "Zählung\n".encode("cp1252") + CLEAN.encode(),
        "time,Café,007,Checked by\n2024-01-31 17:00,1204,0,the night shift\n",
        CLEAN + "Total,,1204\n\nSource: the city\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Date,2024\nDate,Hour,Café,007,Total\n31/01/2024,17,1204,0,1204\n,,,,\n,,1204,0,1204\n",
        "Pedestrians, 2024\n\n" + CLEAN + ",,\n\n",
        CLEAN + "2024-01-31 17:00,007,0\n",
        CLEAN + "".join(f"2024-01-31 18:00,{i},{v}\n" for i, v in enumerate(["-1", "NA", ""])),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(saved, content):
    counts = read_counts(saved(content), timezone=MELBOURNE)
    assert rows(counts) == [("01-31 06:00", "007", 0), ("01-31 06:00", "Café", 1204)]
    assert str(counts["time"].dt.tz) == "UTC"


def test_the_hour_that_clocks_skip_is_dropped(saved):
    table = "time,sensor,count\n" + "".join(f"2022-10-02 0{h}:00,a,{h}\n" for h in (1, 2, 3))
    assert rows(read_counts(saved(table), MELBOURNE)) == [
        ("10-01 15:00", "a", 1),
        ("10-01 16:00", "a", 3),
    ]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [([5], [("15:00", 5)]), ([5, 5], [("15:00", 5)]), ([5, 7], [("15:00", 5), ("16:00", 7)])],
)
def test_the_hour_that_clocks_repeat(saved, counts, expected):
    table = "time,sensor,count\n" + "".join(f"2022-04-03 02:00,a,{n}\n" for n in counts)
    assert rows(read_counts(saved(table), MELBOURNE)) == [
        (f"04-02 {time}", "a", n) for time, n in expected
    ]


def test_ids_that_went_through_floats_are_whole_again(saved):
    table = "time,sensor,count\n2024-01-01,12.0,1\n2024-01-01,{},2\n"
    assert list(read_counts(saved(table.format("3.0")), "UTC")["sensor"]) == ["12", "3"]
    assert list(read_counts(saved(table.format("3.1")), "UTC")["sensor"]) == ["12.0", "3.1"]
    assert list(read_counts(saved(table.format("4.11E+02")), "UTC")["sensor"]) == ["12", "411"]


def test_a_date_that_reads_both_ways_needs_an_option(saved):
    path = saved("time,sensor,count\n01/02/2024 05:00,a,3\n")
    with pytest.raises(DataError, match=r"line 2.*2024-02-01 or 2024-01-02.*data\.day_first"):
        read_counts(path, "UTC")
    assert rows(read_counts(path, "UTC", day_first=False)) == [("01-02 05:00", "a", 3)]
    assert rows(read_counts(path, "UTC", time_format="%d/%m/%Y %H:%M")) == [("02-01 05:00", "a", 3)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-01-31 17:00,007,9", "lines 3 and 4.*two different counts"),
        ("2024-01-31 18:00,a,many", "line 4: count 'many'"),
        ("2024-01-31 18:00,a,2.5", "line 4.*whole number"),
        ("2024-01-31 18:00,a,1e12", "line 4.*no hourly count"),
        ("2024-01-31 18:00,a,1,204", "line 4: more fields"),
        ("2024-01-31 18:00,,4", "line 4.*name the counter"),
        ("2024-01-31 24:00,a,4", "line 4.*time_marks"),
        ("2024-02-30 18:00,a,4", "line 4: time"),
        ("2024-01-31 13:00 PM,a,4", "line 4: time"),
        ("2204-01-31 18:00,a,4", "line 4.*its year"),
        ("2024-01-31 18:00Z,a,4", "line 4.*offset"),
        (",a,4", "line 4: time"),
    ],
)
def test_a_bad_row_is_named(saved, row, message):
    with pytest.raises(DataError, match=message):
        read_counts(saved(CLEAN + row), MELBOURNE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no time column"),
        ("time,sensor,count\n", "no counts"),
        ("time,sensor,people\n2024-01-01,a,1", "no count column"),
        ("time,sensor,count\n2024-01-01,a,na", "only missing"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "Cannot read"),
        (b"PK\x03\x04\x00\x00", "Cannot read"),
        (b"\x89PNG\x00\x00\x01\x02\x03\x04", "not a text table"),
        ("time,place,count\n2024-01-01,7,1", "no sensor column.*data.columns.sensor"),
        ("time,sensor,count,count\n2024-01-01,a,1,2", "second column"),
        ("time,a,a\n2024-01-01,1,2", "two columns"),
        ("date,hour,a\n2024-01-01 05:00,17,1", "disagrees"),
        ('[{"time": "2024-01-01", "sensor": "a"', "Cannot read"),
    ],
)
def test_a_bad_file_is_refused(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_counts(saved(content), MELBOURNE)


def test_a_point_in_json_never_groups_thousands(saved):
    path = saved('[{"time": "2024-01-01", "sensor": "a", "count": 1.204}]')
    assert list(read_counts(path, "UTC")["count"]) == [1]


def test_another_code_page_is_an_option(saved):
    path = saved(CLEAN.replace("Café", "Мост").encode("cp1251"))
    assert list(read_counts(path, "UTC", code_page="cp1251")["sensor"]) == ["007", "Мост"]
    with pytest.raises(ConfigError, match="no encoding"):
        read_counts(path, "UTC", code_page="klingon")


def test_an_unknown_time_zone_is_refused(saved):
    with pytest.raises(ConfigError, match="IANA"):
        read_counts(saved(CLEAN), "Melbourne")


def test_positions_take_decimal_commas_and_refuse_swapped_axes(saved):
    sensors = read_sensors(saved("Location_ID;Lat;Lon\n1;-37,813;144,965\n2;;\n"))
    assert sensors[["sensor", "latitude", "longitude"]].to_numpy().tolist() == [
        ["1", -37.813, 144.965]
    ]
    with pytest.raises(DataError, match="swapped"):
        read_sensors(saved("sensor,lat,lon\n1,144.9,-37.8\n"))


def test_weather_keeps_gaps_and_refuses_other_units(saved):
    header = "time,temperature_2m (°C),precipitation (mm)\n"
    weather = read_weather(saved(header + "2024-01-01T10:00+10:00,-3.5,\n"))
    assert list(weather.index) == [pd.Timestamp("2024-01-01 00:00Z")]
    np.testing.assert_equal(weather.to_numpy(), [[-3.5, np.nan]])
    with pytest.raises(DataError, match="°C"):
        read_weather(saved(header + "2024-01-01T00:00Z,288,0\n"))


def test_an_event_that_ends_on_a_date_includes_that_day(saved):
    table = "start,end\n2024-06-01,2024-06-01\n2024-06-05 18:00,2024-06-05 21:00\n"
    events = read_events(saved(table), MELBOURNE)
    assert events["start"][0] == pd.Timestamp("2024-05-31 14:00Z")
    assert list(events["end"] - events["start"]) == [pd.Timedelta(hours=h) for h in (24, 3)]
