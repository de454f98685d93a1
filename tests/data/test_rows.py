"""Steps, running totals, repeats, and rows that belong together."""

import numpy as np
import pandas as pd
import pytest

from pedtwin.errors import DataError
from tests.data.exports import ZONE, long, pasted, read, street

WIDE = street(96, ["Quay", "Park"])
QUARTERS = street(4 * 96, ["Quay", "Park"], step="15min")
HOURLY = QUARTERS.resample("h").sum()


def directed(wide, *labels):
    return pd.concat(long(wide).assign(direction=label) for label in labels)


@pytest.mark.parametrize(
    ("step", "stamp", "cause"),
    [
        ("D", "%d/%m/%Y", "daily"),
        ("D", "%F %T", "daily"),
        ("D", "%FT%TZ", "daily"),
        ("D", "%F 12:00", "daily"),
        ("W", "%F %R", "daily or coarser"),
        ("3h", "%F %R", "several hours"),
    ],
)
def test_coarse_counts_are_refused(tmp_path, step, stamp, cause):
    table = street(40, ["Quay"], start="2024-03-14", step=step)
    with pytest.raises(DataError, match=f"{cause}.*hourly or finer"):
        read(tmp_path, table.to_csv(date_format=stamp))


def test_daily_counts_among_hourly_ones_are_left_out(tmp_path):
    days = street(9, ["Quay", "Hill"], start="2024-05-04", step="D") + 900
    for found in read(tmp_path, pd.concat([long(days), long(WIDE)])), read(tmp_path, days, WIDE):
        assert found.equals(WIDE)
        assert "daily" in found.notes
    padded = days.resample("h").sum()
    assert "may be daily totals" in read(tmp_path, padded).notes


def test_a_running_total_is_refused_and_then_differenced(tmp_path):
    totals = WIDE.cumsum() + 5000
    with pytest.raises(DataError, match="only ever rise, as a running total") as error:
        read(tmp_path, totals)
    options = pasted(str(error.value), "data.running_totals")
    assert read(tmp_path, totals + 2**30, **options).equals(WIDE[1:])
    assert read(tmp_path, totals, **options, time_marks="end").equals(WIDE[1:].shift(-1, "h"))
    assert read(tmp_path, totals, running_totals=False).equals(totals)
    assert (
        read(tmp_path, totals.assign(Park=WIDE["Park"]), **options).totals["Park"]
        == WIDE["Park"].sum()
    )


def test_a_few_readings_of_a_running_total_are_pointed_out(tmp_path):
    assert "like running totals" in read(tmp_path, WIDE[:8].cumsum() + 90_000).notes
    assert read(tmp_path, WIDE[4:12]).notes == ""


def test_gaps_resets_and_dropouts_of_a_running_total_are_missing(tmp_path):
    quay = WIDE[["Quay"]]
    totals = quay.cumsum() + 5000
    totals.iloc[60:] -= totals.iloc[60]
    totals.iloc[30:33] = 0
    found = read(tmp_path, totals.drop(quay.index[10]), running_totals=True)
    assert found.equals(quay.drop(quay.index[[0, 10, 11, 30, 31, 32, 33, 60]]))


def test_a_total_that_starts_afresh_each_day(tmp_path):
    totals = QUARTERS.groupby(QUARTERS.index.date).cumsum()
    assert read(tmp_path, totals, running_totals=True).equals(HOURLY)
    with pytest.raises(DataError, match="running total"):
        read(tmp_path, totals)
    assert "running totals" in read(tmp_path, WIDE.groupby(WIDE.index.date).cumsum()).notes


def test_equal_lanes_are_added_and_overlapping_files_are_not(tmp_path):
    lanes = pd.concat([long(WIDE)] * 2)
    assert read(tmp_path, lanes, duplicates="sum").equals(2 * WIDE)
    assert read(tmp_path, lanes, lanes[lanes["time"] > "2024-05-15"], duplicates="sum").equals(
        2 * WIDE
    )
    assert read(tmp_path, WIDE, WIDE // 20 * 20, duplicates="sum").equals(WIDE + WIDE // 20 * 20)


def test_repeats_are_settled_within_a_direction(tmp_path):
    table = pd.concat([directed(WIDE, "in", "out"), directed(WIDE + 1, "in")])
    with pytest.raises(DataError, match=r"data\.duplicates"):
        read(tmp_path, table)
    assert read(tmp_path, table, duplicates="sum").equals(3 * WIDE + 1)
    assert read(tmp_path, table, duplicates="first").equals(2 * WIDE)


@pytest.mark.parametrize("layout", ["plain", "newest first", "copied", "lanes", "lane after lane"])
def test_both_passes_of_the_repeated_hour_are_kept(tmp_path, layout):
    times = pd.date_range("2024-10-27", periods=24, freq="15min", tz=ZONE).tz_localize(None)
    counts = np.r_[[3] * 8, 1, 2, 3, 4, 1, 2, 3, 9, [3] * 8]
    table = pd.DataFrame({"time": times, "sensor": "a", "count": counts})
    twice = pd.concat([table, table])
    tables = {"plain": table, "newest first": table[::-1], "lanes": twice.sort_index()}
    remedy = "sum" if "lane" in layout else "error"
    found = read(tmp_path, tables.get(layout, twice), duplicates=remedy)
    assert list(found.rows["count"] / (1 + (remedy == "sum"))) == [12, 12, 10, 15, 12, 12]


def test_a_row_that_the_first_pass_lacks_is_not_taken_from_the_second(tmp_path):
    times = pd.date_range("2024-10-27 01:00", periods=12, freq="15min", tz=ZONE).tz_localize(None)
    table = pd.DataFrame({"time": times, "sensor": "a", "count": [1] * 4 + [2] * 4 + [3] * 4})
    assert list(read(tmp_path, table.drop(5)).rows["count"]) == [4, 12]


def test_lanes_with_one_row_for_the_repeated_hour_stay_in_its_first_pass(tmp_path):
    wide = street(6, ["a"], start="2024-10-27")
    assert read(tmp_path, pd.concat([long(wide), long(wide + 1)]), duplicates="sum").equals(
        2 * wide + 1
    )


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("marks", ["start", "end"])
def test_each_counter_has_its_own_step_which_may_change(tmp_path, as_rows, marks):
    def every(step, counts):
        return counts.resample(step, label="left" if marks == "start" else "right").sum()

    quay, park = QUARTERS["Quay"], QUARTERS["Park"]
    table = (
        pd.DataFrame(
            {
                "Quay": pd.concat([every("h", quay[:-8]), every("15min", quay[-8:])]),
                "Park": pd.concat([every("15min", park[:100]), every("30min", park[100:])]),
                "Hill": every("h", park + 1),
            }
        )
        .astype("Int64")
        .rename_axis("time")
    )
    found = read(tmp_path, long(table).dropna() if as_rows else table, time_marks=marks)
    assert found.equals(HOURLY.assign(Hill=HOURLY["Park"] + 4))


def test_lost_rows_do_not_pass_for_a_longer_step(tmp_path):
    halves = QUARTERS.resample("30min").sum()
    rows = long(halves).sample(frac=0.8, random_state=0)
    whole = rows.groupby([rows["time"].dt.floor("h"), "sensor"]).size().unstack() == 2
    assert read(tmp_path, rows).equals(HOURLY.where(whole))


def test_direction_labels_may_change(tmp_path):
    old, new = (
        directed(WIDE[:50], "North", "South"),
        directed(WIDE[49:], "to South", "towards North"),
    )
    for table in old, new:
        table.loc[table["direction"].str.contains("North"), "count"] += 1
    found = read(tmp_path, old, new)
    assert found.equals(2 * WIDE + 1)
    assert (found.rows["direction_1"] - found.rows["direction_2"] == 1).all()


@pytest.mark.parametrize("label", ["Beide", "Kaikki"])
def test_a_row_for_both_directions_is_not_a_third(tmp_path, label):
    table = pd.concat(
        [directed(WIDE, "a"), directed(WIDE // 2, "b"), directed(WIDE + WIDE // 2, label)]
    )
    assert read(tmp_path, table).equals(WIDE + WIDE // 2)


def test_further_directions_are_added_up(tmp_path):
    table = pd.concat([directed(WIDE, "N", "S", "E"), directed(WIDE[5::20], "unknown")])
    assert read(tmp_path, table).equals((3 * WIDE).add(WIDE[5::20], fill_value=0))


def test_an_absent_direction_is_missing_unless_zeros_are_omitted(tmp_path):
    table = pd.concat([directed(WIDE, "in"), directed(WIDE[:-1], "out")])
    assert read(tmp_path, table).equals(2 * WIDE[:-1])
    assert read(tmp_path, table, omits_zeros=True).equals(pd.concat([2 * WIDE[:-1], WIDE[-1:]]))


@pytest.mark.parametrize(
    ("old", "new", "joined"),
    [
        ("71 (Quay)", "71 (Old quay)", "71"),
        ("Quay St", "Quay Street", "Quay St"),
        ("12 Quay St", "12 Park St", None),
    ],
)
def test_a_header_that_changes_between_files(tmp_path, old, new, joined):
    quay = WIDE["Quay"]
    found = read(tmp_path, quay[:48].to_frame(old), quay[48:].to_frame(new))
    assert set(found.totals) == ({joined} if joined else {old, new})


def test_a_replacement_is_pointed_out_and_can_be_joined(tmp_path):
    table = long(WIDE).assign(sensor_name=lambda rows: rows["sensor"])
    is_new = (table["sensor"] == "Quay") & (table["time"] >= "2024-05-15")
    table["sensor"] = table["sensor"].map({"Quay": "7", "Park": "8"}).mask(is_new, "107")
    found = read(tmp_path, table)
    assert set(found.totals) == {"7", "8", "107"}
    joined = read(tmp_path, table, **pasted(found.notes, "data.merge"))
    assert joined.equals(WIDE.set_axis(["107", "8"], axis=1))


def test_a_name_that_two_counters_share_stops_nothing(tmp_path):
    places = tmp_path / "places.csv"
    places.write_text("id,name,lat,lon\n123,Quay,1,2\n124,Quay,1,2\n9,Park,1,2\n")
    found = read(tmp_path, WIDE, sensors=places)
    assert found.equals(WIDE.set_axis(["Quay", "9"], axis=1))
    chosen = read(tmp_path, WIDE, sensors=places, **pasted(found.notes, "data.merge"))
    assert chosen.equals(WIDE.set_axis(["123", "9"], axis=1))
