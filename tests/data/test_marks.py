"""The publisher's marks, devices, weather and positions: from the file to the record."""

import codecs

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin._core.storage import read_table, write_table
from pedtwin.cli import main
from pedtwin.data.archive import read_archive
from tests.data.exports import ZONE, long, read, street

WIDE = street(96, ["Quay", "Park"])
MARKED = np.isin(np.arange(96), [*range(30, 40), 70])
CITY = street(24 * 70, ["Quay", "Park", "Hill", "Mall"], start="2024-04-01")


def marked_hours(found):
    return found.rows.query("estimated").groupby("sensor")["time"].agg(list).to_dict()


@pytest.mark.parametrize(
    ("word", "sound", "mark"),
    [
        ("status", "0", "4"),
        ("status", "raw", "modified"),
        ("status", "", "E"),
        ("status", "A", "B"),
        ("quality", "100", "40"),
        ("valid", "1", "0"),
        ("imputed", "False", "True"),
    ],
)
@pytest.mark.parametrize("layout", ["wide", "long", "bare"])
def test_a_status_marks_its_own_counters_hours(tmp_path, layout, word, sound, mark):
    status = pd.DataFrame({"Quay": sound, "Park": np.where(MARKED, mark, sound)}, WIDE.index)
    tables = {
        "wide": WIDE.join(status.add_suffix(f"-{word}")),
        "long": long(WIDE).assign(**{word: long(status)["count"]}),
        "bare": pd.concat([WIDE["Quay"], status["Quay"], WIDE["Park"], status["Park"]], axis=1),
    }
    tables["bare"].columns = ["Quay", word, "Park", word]
    found = read(tmp_path, tables[layout])
    assert found.equals(WIDE)
    assert marked_hours(found) == {"Park": list(WIDE.index[MARKED])}


def test_most_hours_may_be_marked_and_the_user_may_say_what_a_mark_means(tmp_path):
    table = WIDE[["Quay"]].assign(status=np.where(MARKED, 0, 4))
    assert marked_hours(read(tmp_path, table)) == {"Quay": list(WIDE.index[~MARKED])}
    assert marked_hours(read(tmp_path, table, measured=4)) == {"Quay": list(WIDE.index[MARKED])}
    assert "estimated" not in read(tmp_path, table, measured=[0, 4]).rows
    assert "estimated" not in read(tmp_path, long(WIDE).assign(rain_flag=MARKED.repeat(2))).rows


def test_one_marked_quarter_of_one_direction_marks_the_hour(tmp_path):
    quarters = street(96, ["Quay"], step="15min")
    rows = pd.concat([long(quarters).assign(direction=way) for way in "NS"], ignore_index=True)
    found = read(tmp_path, rows.assign(status=np.where(rows.index == 96 + 9, "imputed", "ok")))
    assert marked_hours(found) == {"Quay": [quarters.index[8]]}


def test_what_was_not_counted_is_missing(tmp_path):
    quay = WIDE[["Quay"]]
    zeros = long(quay.mul(~MARKED, axis=0))
    offline = zeros.assign(status=np.where(MARKED, "offline", "ok"))
    assert read(tmp_path, offline).equals(quay[~MARKED])
    shares = np.where(MARKED, 0, np.r_[0.2, np.full(95, 0.7)])
    for uptime in shares, 100 * shares, [f"Good uptime - {share}" for share in shares]:
        found = read(tmp_path, zeros.assign(uptime=uptime))
        assert found.equals(quay[~MARKED])
        assert marked_hours(found) == {"Quay": [quay.index[0]]}


def test_each_counter_of_a_wide_table_may_have_its_own_uptime(tmp_path):
    uptimes = {"Quay uptime": np.linspace(0.6, 1, 96), "Park uptime": np.where(MARKED, 0, 0.9)}
    found = read(tmp_path, WIDE.assign(**uptimes))
    assert found.equals(WIDE.assign(Park=WIDE["Park"].mask(MARKED)))
    assert "estimated" not in found.rows


def test_marks_are_known_by_their_words_under_any_header(tmp_path):
    table = long(WIDE[["Quay"]]).assign(source=np.where(MARKED, "estimated", "measured"))
    assert marked_hours(read(tmp_path, table)) == {"Quay": list(WIDE.index[MARKED])}


def audited(table, out, name="counts.csv"):
    table.to_csv(path := out.parent / name, index=False)
    assert main(["audit", f"data.counts='{path}'", f"data.timezone={ZONE}", f"out='{out}'"]) == 0
    return pd.read_csv(out / "findings.csv"), pd.read_csv(out / "cleaned.csv")


@pytest.mark.slow
def test_marks_reach_the_audit_and_stay_in_the_record(tmp_path):
    rows, out = long(CITY), tmp_path / "audit"
    is_marked = (rows["sensor"] == "Park") & rows["time"].between("2024-04-20", "2024-04-23")
    early = rows["time"] < "2024-06-01"
    findings, cleaned = audited(rows.assign(status=4 * is_marked)[early], out)
    assert findings[["sensor", "kind"]].to_numpy().tolist() == [["Park", "estimate"]]
    assert "publisher marks" in findings["summary"][0]
    assert (cleaned["flag"] != "ok").sum() == is_marked.sum()
    assert cleaned.query("flag == 'estimate'")["raw"].sum() == rows["count"][is_marked].sum()

    # A file with no status leaves the marks, and one that clears them is believed.
    _, cleaned = audited(rows, out, "plain.csv")
    assert (cleaned["flag"] == "estimate").sum() == is_marked.sum()
    _, cleaned = audited(rows.assign(status=0), out, "cleared.csv")
    assert set(cleaned["flag"]) == {"ok"}


def with_new_device(rows):
    is_new = (rows["sensor"] == "Park") & (rows["time"] >= "2024-05-13")
    counts = rows["count"].mask(is_new, (0.9 * rows["count"]).round()).astype(int)
    return rows.assign(count=counts, counter_serial=rows["sensor"] + np.where(is_new, "2", "1"))


def breaks(out):
    findings = pd.read_csv(out / "findings.csv")
    new = findings[findings["summary"].str.startswith("Was replaced")]
    return new[["sensor", "kind", "start"]].to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("way", ["one file", "two audits", "monitor"])
def test_a_new_device_is_a_break(tmp_path, way):
    rows, out = with_new_device(long(CITY)), tmp_path / "audit"
    early = rows["time"] < "2024-05-13"
    audited(rows if way == "one file" else rows[early], out)
    if way == "two audits":
        audited(rows[~early], out, "later.csv")
    if way == "monitor":
        is_marked = (rows["sensor"] == "Hill") & rows["time"].between("2024-05-20", "2024-05-21")
        rows.assign(status=4 * is_marked)[~early].to_csv(tmp_path / "later.csv", index=False)
        assert main(["monitor", f"audit='{out}'", f"counts='{tmp_path}/later.csv'"]) == 0
        flags = pd.read_csv(out / "cleaned.csv").query("sensor == 'Hill'")["flag"]
        assert (flags == "gap").sum() == is_marked.sum()
    assert breaks(out) == [["Park", "level", "2024-05-12T22:00:00Z"]]


@pytest.mark.parametrize("is_long", [False, True])
def test_the_exports_weather_and_positions_reach_the_audit(tmp_path, is_long):
    celsius, rain = np.linspace(-5, 30, len(CITY)), MARKED[np.arange(len(CITY)) % 96] * 2.5
    weather = pd.DataFrame({"Temperature (°F)": 1.8 * celsius + 32, "rain_mm": rain}, CITY.index)
    wide = CITY.rename(columns={"Quay": "Quay 01.03.2014"})
    (folder := tmp_path / "export").mkdir()
    (long(wide).set_index("time") if is_long else wide).join(weather).to_csv(folder / "counts.csv")
    (folder / "sites.csv").write_text("id,lat,lon\nQuay,52.5,13.4\nPark,52.501,13.4\n")
    archive = read_archive(pedtwin.load_city(folder, ZONE).settings)
    np.testing.assert_allclose(archive.weather, np.c_[celsius, rain], atol=1e-6)
    x, y = archive.counters.loc[["Quay 01.03.2014", "Park"], ["x", "y"]].diff().iloc[1]
    assert np.hypot(x, y) == pytest.approx(111, abs=1)
    assert archive.counters["x"].count() == 2


@pytest.mark.slow
@pytest.mark.parametrize("hours", [slice(None), slice(400, 900)])
@pytest.mark.parametrize("others", [[], ["Mall"]])
def test_of_three_identical_counters_one_is_kept(hours, others):
    wide = CITY[["Quay", "Park", "Hill", *others]].copy()
    wide.iloc[hours, :3] = wide.iloc[hours, [0, 0, 0]].to_numpy()
    cleaned = pedtwin.audit(pedtwin.load_city(wide, ZONE)).cleaned
    is_copy = cleaned["flag"].eq("copy").groupby(cleaned["sensor"]).any()
    assert is_copy[["Quay", "Park", "Hill"]].sum() == 2


@pytest.mark.slow
def test_csv_gets_a_byte_order_mark_only_for_excel(tmp_path, monkeypatch):
    table, path = pd.DataFrame({"sensor": ["Gartenstraße"]}), tmp_path / "table.csv"
    write_table(path, table)
    plain = path.read_bytes()
    monkeypatch.setenv("PEDTWIN_CSV_FOR_EXCEL", "1")
    write_table(path, [table, table[:0]])
    assert plain.startswith(b"sensor") and path.read_bytes() == codecs.BOM_UTF8 + plain
    assert read_table(path, ["sensor"]).equals(table)
    audited(long(CITY[:400]), tmp_path / "audit")
    assert {file.read_bytes()[:3] for file in tmp_path.glob("audit/*.csv")} == {codecs.BOM_UTF8}
