"""Formats, folders, finer rows, names and limits."""

import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pedtwin.data import read_counts
from pedtwin.errors import DataError
from pedtwin.reading import tables
from pedtwin.reading.names import identify

ZONE = "Australia/Melbourne"
HOURS = pd.date_range("2024-02-01", periods=48, freq="h", unit="s")
WIDE = pd.DataFrame(np.random.default_rng(0).integers(3000, size=(48, 2)), HOURS, ["007", "Café"])
LONG = WIDE.stack().rename_axis(["time", "sensor"]).reset_index(name="count")


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name.replace("_", "."), member)
    return content.getvalue()


def workbook(table):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        pd.DataFrame({"About": ["Counts of walkers"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Counts", index=False, startrow=2)
    return content.getvalue()


def as_json(table, **options):
    return table.to_json(date_format="iso", **options).encode()


FORMATS = {
    "tsv": lambda table: table.to_csv(sep="\t").encode(),
    "xlsx": workbook,
    "parquet": lambda table: table.to_parquet(),
    "json records": lambda table: as_json(table, orient="records"),
    "json lines": lambda table: as_json(table, orient="records", lines=True),
    "json columns": as_json,
    "json split": lambda table: as_json(table, orient="split"),
    "json reply": lambda table: b'{"total": 9, "results": %s}' % as_json(table, orient="records"),
    "gzipped parquet": lambda table: gzip.compress(table.to_parquet()),
    "zip": lambda table: zipped(
        a_csv=table[:20].to_csv(), b_xlsx=workbook(table[10:]), readme_txt="Counts of walkers"
    ),
}


def read(tmp_path, content, zone=ZONE, **options):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_counts(tmp_path / "table", zone, **options)


def assert_is_the_table(counts):
    local = counts.assign(time=counts["time"].dt.tz_convert(ZONE).dt.tz_localize(None))
    assert local.to_numpy().tolist() == LONG.to_numpy().tolist()


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("wide", [False, True])
def test_every_format_gives_the_same_counts(tmp_path, name, wide):
    table = (
        WIDE.assign(date=HOURS.normalize(), hour=HOURS.hour).reset_index(drop=True)
        if wide
        else LONG
    )
    assert_is_the_table(read(tmp_path, FORMATS[name](table.sample(frac=1, random_state=0))))


def test_a_folder_may_mix_layouts_and_hold_other_files(tmp_path):
    (tmp_path / "old").mkdir()
    LONG[:60].to_csv(tmp_path / "old" / "a.csv.gz")
    WIDE[24:].to_csv(tmp_path / "b.csv", index_label="Timestamp")
    (tmp_path / "sensors.csv").write_text("sensor,lat,lon\n007,1,2\n")
    (tmp_path / "~$b.xlsx").write_bytes(b"\0")
    assert_is_the_table(read_counts(tmp_path, ZONE))


def test_ids_stay_text_beyond_the_first_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_CHUNK_CELLS", 20)
    counts = read(tmp_path, LONG[LONG["sensor"] == "007"].to_csv())
    assert set(counts["sensor"]) == {"007"}


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%y-%m-%d %H:%M"])
def test_days_that_follow_each_other_settle_the_order(tmp_path, pattern):
    assert_is_the_table(read(tmp_path, LONG.to_csv(date_format=pattern)))


def test_a_month_column_settles_the_order(tmp_path):
    counts = read(tmp_path, "Date_Time,Month,Sensor_ID,count\n03/04/2020 08:00,March,1,5", "UTC")
    assert counts["time"][0] == pd.Timestamp("2020-03-04 08:00Z")


def test_an_hour_column_mends_times_that_all_show_midnight(tmp_path):
    table = LONG.assign(hour=LONG["time"].dt.hour)
    table.loc[48:, "time"] = table["time"].dt.normalize()
    assert_is_the_table(read(tmp_path, table.to_csv()))


def test_hours_from_1_to_24_need_an_option(tmp_path):
    table = LONG.assign(time=LONG["time"].dt.date, hour=LONG["time"].dt.hour + 1).to_csv()
    with pytest.raises(DataError, match="time_marks=end"):
        read(tmp_path, table)
    assert_is_the_table(read(tmp_path, table, time_marks="end"))


def test_columns_can_be_named(tmp_path):
    table = LONG.set_axis(["Zeit", "Zählstelle", "人数"], axis=1).to_csv()
    names = {"time": "zeit", "sensor": "Zählstelle", "count": "人数"}
    assert_is_the_table(read(tmp_path, table, columns=names))


@pytest.mark.parametrize("zone", [ZONE, "Asia/Kolkata"])
def test_quarters_add_up_to_local_hours_and_a_missing_one_masks_its_hour(tmp_path, zone):
    times = pd.date_range("2024-02-01", periods=12, freq="15min")
    table = pd.DataFrame({"time": times, "sensor": "a", "count": range(1, 13)}).drop(5)
    table = table.assign(direction_1=1, direction_2=table["count"] - 1)
    counts = read(tmp_path, table.to_csv(), zone)
    assert list(counts["time"].dt.tz_convert(zone).dt.strftime("%H:%M")) == ["00:00", "02:00"]
    assert counts.iloc[:, 2:].to_numpy().tolist() == [[10, 4, 6], [42, 4, 38]]
    assert list(read(tmp_path, table.to_csv(), zone, omits_zeros=True)["count"]) == [10, 20, 42]


def test_a_feed_of_minutes_leaves_out_its_zeros(tmp_path):
    rows = [
        {
            "location_id": 3,
            "sensing_datetime": f"2024-02-01T10:{m}:00+00:00",
            "total_of_directions": 2,
        }
        for m in (11, 12, 47)
    ]
    assert list(read(tmp_path, json.dumps({"results": rows}))["count"]) == [6]


def test_a_row_for_each_direction(tmp_path):
    rows = [
        "10:00,a,South,5",
        "10:00,a,North,5",
        "11:00,a,South,3",
        "11:00,a,North,9",
        "12:00,a,North,1",
    ]
    counts = read(
        tmp_path, "time,sensor,direction,count" + "".join(f"\n2024-02-01 {r}" for r in rows)
    )
    assert counts[["count", "direction_1", "direction_2"]].to_numpy().tolist() == [
        [10, 5, 5],
        [12, 9, 3],
    ]


@pytest.mark.parametrize(
    ("remedy", "expected"),
    [("sum", [18]), ("max", [7]), ("first", [3]), ("last", [5]), ("missing", [])],
)
def test_conflicts_are_settled_as_asked(tmp_path, remedy, expected):
    table = "time,sensor,count\n2024-02-01,b,1" + "".join(
        f"\n2024-02-01,a,{n}" for n in (3, 7, 3, "na", 5)
    )
    assert list(read(tmp_path, table, duplicates=remedy)["count"]) == [*expected, 1]


@pytest.mark.parametrize(
    ("time", "message"),
    [("2042-02-01 10:00", "line 98.*its year"), ("2024-02-01 10:15", "line 98.*on the hour")],
)
def test_one_mistyped_time_is_named(tmp_path, time, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, LONG.to_csv(index=False) + f"{time},007,4\n")


def test_names_are_matched_to_the_location_table():
    names = [
        "Town Hall (West)",
        "Collins Street (North)",
        "Building 80 RMIT",
        "Spring St-Flinders St",
        "Gate 1-12",
    ]
    table = pd.DataFrame({"sensor": list("12345"), "name": names, "code": ["Swa123_T", *[""] * 4]})
    found = {
        "town hall(west)": "1",
        "Swa123_T": "1",
        "001": "1",
        "Collins St (North)": "2",
        "RMIT Building 80": "3",
        "Flinders St-Spring St": None,
        "Collins St (South)": None,
        "Gate 11-2": None,
    }
    assert identify(list(found), table) == [sensor or name for name, sensor in found.items()]


@pytest.mark.slow
def test_what_would_fill_the_memory_is_refused(tmp_path):
    bomb = b"time,sensor,count\n2024-02-01,a," + b" " * 2**26
    book, far = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD1048576"] = 1
    book.save(far)
    for content, message in [
        (gzip.compress(bomb, 6), "unpacks to over"),
        (zipped(a_csv=bomb), "unpacks to over"),
        (zipped(a_zip=zipped(a_zip=zipped(a_zip=zipped(a_csv="")))), "packed too many"),
        (far.getvalue(), "stray cells"),
    ]:
        with pytest.raises(DataError, match=message):
            read(tmp_path, content)
