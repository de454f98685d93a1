"""The layouts that publishers issue, and files with parts that hold no counts."""

import json
import re
import time
import zipfile

import numpy as np
import pandas as pd
import pytest

from pedtwin.errors import ConfigError, DataError
from tests.data.exports import ZONE, Result, long, offers, read, street
from tests.support import ROOT

WIDE = street(96, ["Quay", "Park"])
THIRD = WIDE // 3
LONG = long(WIDE)


def by_day(wide, heading):
    """Return a row for each counter and day, and a column for each time of day."""
    rows = long(wide)
    rows = rows.assign(day=rows["time"].dt.date, clock=rows["time"] - rows["time"].dt.normalize())
    table = rows.pivot(index=["sensor", "day"], columns="clock", values="count")
    return table.rename(columns=lambda clock: heading(clock.seconds / 3600)).reset_index()


@pytest.mark.parametrize(
    "heading",
    [
        lambda h: f"{h:02.0f}",
        lambda h: f"{h + 1:.0f}",
        lambda h: f"H{h:02.0f}",
        lambda h: f"hour_{h:.0f}",
        lambda h: f"{h:02.0f}00",
        lambda h: f"HOUR_{h:02.0f}_{h + 1:02.0f}",
        lambda h: f"{h:.0f}h",
        lambda h: f"{h + 1:02.0f}:00",
        lambda h: f"{h:02.0f}:00-{h + 1:02.0f}:00",
        lambda h: f"{h:.0f}-{h + 1:.0f}",
        lambda h: f"{h:.0f}h-{h + 1:.0f}h",
        lambda h: f"{(h - 1) % 12 + 1:.0f} {'AP'[h >= 12]}M",
    ],
)
@pytest.mark.parametrize("sensor", ["site", "Paikka"])
def test_a_column_for_each_hour(tmp_path, heading, sensor):
    table = by_day(WIDE, heading).rename(columns={"sensor": sensor})
    table.insert(0, "Rivi", range(len(table)))
    found = read(tmp_path, table.assign(Total=7))
    assert found.equals(WIDE)
    assert "Did not read" not in found.notes


@pytest.mark.parametrize("hour", [0, 8, 23])
def test_an_hour_whose_header_is_mistyped_is_not_dropped_in_silence(tmp_path, hour):
    found = read(tmp_path, by_day(WIDE, lambda h: "OB:OO" if h == hour else f"{h:02.0f}:00"))
    assert found.equals(WIDE[WIDE.index.hour != hour])
    assert "Did not read the numbers under 'OB:OO'" in found.notes


@pytest.mark.parametrize(("form", "typed"), [("H{:02.0f}", "H0B"), ("{:02.0f}:00", "7:00")])
def test_headers_that_are_nearly_hours_are_refused_with_the_remedy(tmp_path, form, typed):
    with pytest.raises(DataError, match="if these are hours, head each with a time of day"):
        read(tmp_path, by_day(WIDE, lambda h: typed if h == 8 else form.format(h)))


def test_columns_for_quarters_for_part_of_the_day_and_for_one_counter(tmp_path):
    quarters = street(192, ["Quay", "Park"], step="15min")
    table = by_day(quarters, lambda h: f"{h // 1:02.0f}:{h % 1 * 60:02.0f}")
    assert read(tmp_path, table).equals(quarters.resample("h").sum())
    daytime = WIDE.between_time("07:00", "18:00")
    assert read(tmp_path, by_day(daytime, "{:.0f}:00".format)).equals(daytime)
    alone = by_day(WIDE[["Quay"]], "{:.0f}".format).drop(columns="sensor")
    assert read(tmp_path, alone).equals(WIDE["Quay"].to_frame("0"))
    sides = [by_day(w, "{:.0f}".format).assign(sens=s) for w, s in ((WIDE, "N"), (THIRD, "S"))]
    assert read(tmp_path, pd.concat(sides)).equals(WIDE + THIRD)


@pytest.mark.parametrize(
    ("headers", "month"),
    [
        ("year,month,day,hour", "%m"),
        ("Jahr,Monat,Tag,Stunde", "%m"),
        ("Année,Mois,Jour,Heure", "mai"),
        ("Year,Month,Date,Time", "%B"),
    ],
)
@pytest.mark.parametrize("table", [WIDE, LONG.set_index("time")], ids=["wide", "long"])
def test_a_date_in_parts(tmp_path, headers, month, table):
    parts = zip(headers.split(","), ("%Y", month, "%d", "%H"), strict=True)
    dated = table.assign(**{header: table.index.strftime(form) for header, form in parts})
    assert read(tmp_path, dated.reset_index(drop=True)).equals(WIDE)


@pytest.mark.parametrize("seed", range(4))
def test_fractions_are_rounded_so_that_each_total_stays(tmp_path, seed):
    rng = np.random.default_rng(seed)
    scaled = (WIDE / rng.uniform(3, 300, WIDE.shape)).round(rng.choice([1, 2, 4]))
    found = read(tmp_path, [scaled, long(scaled)][seed % 2])
    assert found.totals == pytest.approx(scaled.sum().to_dict(), abs=0.501)
    hours = found.rows.pivot(index="time", columns="sensor", values="count")[list(WIDE)]
    assert abs(hours.to_numpy() - scaled.to_numpy()).max() < 1


def test_thousands_that_lost_their_last_zero_are_no_fractions(tmp_path):
    counts = (10 * WIDE + 3).map(lambda n: f"{n:,}".replace(",", "."))
    counts.iloc[5] = "1.2"
    with pytest.raises(DataError, match="not a whole number"):
        read(tmp_path, counts)


def two_kinds(on_foot, by_bike):
    columns = {"FUSS_IN": on_foot, "FUSS_OUT": on_foot // 3, "VELO_OUT": by_bike // 3}
    table = pd.concat({k: v.stack() for k, v in (columns | {"VELO_IN": by_bike}).items()}, axis=1)
    return table.astype("Int64").rename_axis(["DATUM", "FK_STANDORT"]).reset_index()


def test_two_kinds_of_traffic_each_by_direction(tmp_path):
    both = WIDE + THIRD
    apart = read(tmp_path, two_kinds(WIDE[["Quay"]], WIDE[["Park"]]))
    assert apart.equals(both)
    assert list(apart.rows.query("sensor == 'Park'")["direction_1"]) == list(WIDE["Park"])
    assert read(tmp_path, two_kinds(WIDE, 3 * WIDE)).equals(both)
    assert read(tmp_path, two_kinds(WIDE, 3 * WIDE), classes="VELO").equals(4 * WIDE)
    mixed = two_kinds(WIDE[["Quay"]], 3 * WIDE)
    with pytest.raises(DataError) as error:
        read(tmp_path, mixed)
    on_foot, by_bike = both["Quay"].sum(), 4 * WIDE.sum().sum()
    assert offers(str(error.value)) == [
        ({"classes": ["FUSS"]}, on_foot),
        ({"classes": ["VELO"]}, by_bike),
        ({"classes": ["FUSS", "VELO"]}, on_foot + by_bike),
    ]
    assert read(tmp_path, mixed, skip_columns="VELO*").equals(both[["Quay"]])


def write_french(folder, devices=""):
    """Write each counter as a site with two channels of walkers, and one of cyclists."""
    folder.mkdir()
    flows = {"in": (WIDE, "PEDESTRIAN"), "out": (THIRD, "PEDESTRIAN"), "vélo": (WIDE, "BIKE")}
    channels, measures = [], []
    for way, (wide, kind) in flows.items():
        for site, counts in wide.tz_localize(ZONE).items():
            channels.append(
                [f"{site}-{way}", site, kind, way, "PERMANENT", "2020-01-01T00:00Z", 60]
            )
            columns = {"channel_id": f"{site}-{way}", "counter_id": devices}
            measures.append(
                pd.DataFrame(columns | {"start_datetime": counts.index, "count": counts})
            )
    names = "channel_id site_id mobility_type provider_direction_code temporality started_at step"
    pd.DataFrame(channels, columns=names.split()).to_csv(folder / "channel.csv", index=False)
    pd.concat(measures).to_csv(folder / "measure.csv", index=False)
    (folder / "site.csv").write_text("site_id,site_name,xlong,ylat\nQuay,Q,1,47\nPark,P,1.1,47\n")
    return folder


@pytest.mark.slow
def test_the_french_schema_as_a_folder_an_archive_or_its_measures(tmp_path):
    folder = write_french(tmp_path / "open data", "X1")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, file.name)
    for path in folder, folder / "measure.csv", tmp_path / "all.zip":
        found = Result(path, classes="PEDESTRIAN")
        assert found.equals(WIDE + THIRD)
        assert found.rows["direction_2"].sum() == THIRD.sum().sum()
    with pytest.raises(DataError, match="mobility_type"):
        Result(folder)
    (folder / "channel.csv").unlink()
    assert "No table of channels" in Result(folder).notes


def test_the_json_of_eco_visio(tmp_path):
    def flow(name, counts):
        data = [
            {"timestamp": f"{time:%FT%T%z}", "counts": count, "status": ["raw"]}
            for time, count in counts.tz_localize(ZONE).items()
        ]
        return {"flowID": len(name), "flowName": name, "data": data}

    flows = [flow("Quay IN", WIDE["Quay"]), flow("Quay OUT", THIRD["Quay"])]
    flows[1]["data"][7]["status"] = ["raw", "modified"]
    found = read(tmp_path, json.dumps([*flows, flow("Park", WIDE["Park"])]))
    assert found.equals(WIDE.assign(Quay=WIDE["Quay"] + THIRD["Quay"]))
    assert found.rows.query("estimated")[["time", "sensor"]].to_numpy().tolist() == [
        [WIDE.index[7], "Quay"]
    ]


def test_the_json_of_telraam(tmp_path):
    quay = WIDE["Quay"].tz_localize(ZONE).tz_convert("UTC")
    report = [
        {"instance_id": -1, "segment_id": 9000001, "date": f"{time:%FT%T}.000Z", "direction": 1}
        | {"uptime": 0.8 * (time.hour > 3), "bike": 2.5, "car_speed_hist_0to70plus": [0, 100]}
        | {"pedestrian": 2 * n * (time.hour > 3), "pedestrian_lft": n * (time.hour > 3)}
        | {"pedestrian_rgt": n * (time.hour > 3), "timezone": ZONE}
        for time, n in quay.items()
    ]
    found = read(tmp_path, json.dumps({"status_code": 200, "message": "ok", "report": report}))
    assert found.equals(2 * WIDE["Quay"][quay.index.hour > 3].to_frame("9000001"))
    assert (found.rows["count"] == 2 * found.rows["direction_1"]).all()


def test_one_page_of_a_reply_is_pointed_out(tmp_path):
    records = json.loads(LONG.to_json(orient="records", date_format="iso"))
    for total, is_page in (5000, True), (len(records), False):
        found = read(tmp_path, json.dumps({"result": {"records": records, "total": total}}))
        assert (f"holds 192 of the {total:,} records" in found.notes) == is_page


@pytest.mark.parametrize(
    ("preamble", "line"),
    [
        (
            "Begin\n *Serial Number :08\n *Counter name :{}\n DELAY :025\n",
            "%y-%m-%d,%H:%M,{:05},00000",
        ),
        ("Site;{}\n" + "Setting;on\n" * 40, "%d.%m.%Y;%H:%M;{}"),
        ("# Location = {}\n# Started: 2024-05-13 00:00\nDate,Time,Count\n", "%F,%R,{}"),
        ("Site name: {}\n\nDate,Time,In,Out\n", "%F,%R,{},0"),
        ("Name: {}\n =START(yy-mm-dd,hh:mm):24-05-13,00:00\n", "%y-%m-%d,%R,{},0"),
        ("Name: {}\n", "%F %T  {}"),
    ],
)
def test_a_loggers_dump(tmp_path, preamble, line):
    blocks = [
        preamble.format(name) + "".join(f"{t:{line}}\n".format(n) for t, n in counts.items())
        for name, counts in WIDE.items()
    ]
    assert read(tmp_path, "END OF DATA\n\n".join(blocks)).equals(WIDE)


def test_a_dump_with_two_numbers_needs_a_choice(tmp_path):
    dump = "Name: Quay\n" + WIDE.to_csv(header=False)
    with pytest.raises(DataError) as error:
        read(tmp_path, dump)
    assert [total for _, total in offers(str(error.value))] == [*WIDE.sum(), WIDE.sum().sum()]


def test_a_damaged_line_of_a_dump_is_named(tmp_path):
    dump = "Name: Quay\n" + WIDE["Quay"].to_csv(header=False).replace("13 05:00", "13 ##:00")
    with pytest.raises(DataError, match="line 7"):
        read(tmp_path, dump)


def test_a_table_that_begins_with_an_empty_row_is_no_dump(tmp_path):
    quay = WIDE[["Quay"]].astype("Int64")
    quay.iloc[0] = None
    assert read(tmp_path, quay).equals(quay)


def test_a_header_below_a_long_preamble(tmp_path):
    assert read(tmp_path, "Setting: on\n" * 70 + WIDE.to_csv()).equals(WIDE)


def test_sheets_with_no_counts_stop_nothing_and_sheets_can_be_chosen(tmp_path):
    places = {"Zählstelle": list(WIDE), "Breitengrad": 51.1, "Längengrad": 11.2}
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame(places | {"Seit": "2014-03-01"}).to_excel(book, sheet_name="Orte", index=False)
        WIDE.groupby(WIDE.index.time).mean().rename_axis("time").to_excel(book, sheet_name="Mittel")
        WIDE[:48].to_excel(book, sheet_name="Teil 1")
        WIDE[48:].to_excel(book, sheet_name="Teil 2")
    assert Result(path).equals(WIDE)
    assert Result(path, sheets=["teil 2"]).equals(WIDE[48:])
    with pytest.raises(DataError, match=r"data\.sheets"):
        Result(path, sheets=["Teil 3"])


def test_one_citys_rows_out_of_a_states_file(tmp_path):
    other = LONG.assign(sensor=LONG["sensor"] + " Lane", count="broken", city="Ulm")
    state = pd.concat([LONG.assign(city="Bad Tölz"), other])
    assert read(tmp_path, state, rows=["City=bad*"]).equals(WIDE)
    assert read(tmp_path, state, rows=["city=bad*", "sensor=Quay"]).equals(WIDE[["Quay"]])
    assert read(
        tmp_path, pd.concat([WIDE.assign(zip=1), THIRD.assign(zip=2)]), rows="zip=2"
    ).equals(THIRD)
    for rows, why in ("city=Bonn", "no counts of 'city=Bonn'"), ("town=Ulm", "no column 'town'"):
        with pytest.raises(DataError, match=why):
            read(tmp_path, state, rows=rows)
    with pytest.raises(ConfigError, match="names no column"):
        read(tmp_path, state, rows="Ulm")


def test_unnamed_rows_are_left_out_only_if_they_are_totals(tmp_path):
    assert read(tmp_path, long(WIDE.assign(**{"": WIDE.sum(axis=1)}))).equals(WIDE)
    days = [pd.concat([day, day.sum().to_frame("").T]) for _, day in WIDE.resample("D")]
    assert read(tmp_path, pd.concat(days).rename_axis("time")).equals(WIDE)
    nameless = long(WIDE.assign(**{"": THIRD["Quay"]}))
    with pytest.raises(DataError, match="name the counter") as error:
        read(tmp_path, nameless)
    assert offers(str(error.value)) == [({"rows": ["sensor=*"]}, WIDE.sum().sum())]


def test_a_rows_id_is_not_taken_for_the_counter(tmp_path):
    wide = street(500, ["Quay", "Park"])
    table = long(wide).rename(columns={"sensor": "site"}).assign(counter=range(1000))
    began = time.process_time()
    with pytest.raises(DataError, match="seems to number the rows") as error:
        read(tmp_path, table)
    assert time.process_time() - began < 5
    assert offers(str(error.value)) == [({"skip_columns": ["counter"]}, wide.sum().sum())]
    crowd = pd.DataFrame({"time": "2024-05-13 08:00", "sensor": range(10_001), "count": 1})
    with pytest.raises(DataError, match="10,000 are the most"):
        read(tmp_path, crowd)


def test_a_layout_is_added_as_the_guide_for_contributors_says(tmp_path, monkeypatch):
    guide = (ROOT / "CONTRIBUTING.md").read_text().partition("## A new layout")[2]
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", guide, re.DOTALL))
    with pytest.raises(DataError):
        read(tmp_path, blocks["text"])

    (metadata := tmp_path / "site" / "tally-1.0.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: tally\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        blocks["toml"].replace("project.entry-points.", "").replace('"', "")
    )
    (tmp_path / "site" / "tally.py").write_text(blocks["python"])
    monkeypatch.syspath_prepend(tmp_path / "site")
    found = read(tmp_path, blocks["text"])
    assert found.totals == {"Quay": 17 + 21, "Park": 4}
    assert list(found.rows["estimated"]) == [False, False, True]
    with pytest.raises(DataError, match="line 4: count 'many'"):
        read(tmp_path, blocks["text"].replace("=21", "=many"))
    assert read(tmp_path, WIDE).equals(WIDE)
