"""What an error offers has been tried, and what is skipped is in no total."""

import pandas as pd
import pytest

from pedtwin.errors import DataError
from tests.data.exports import long, offers, pasted, read, street

WIDE = street(72, ["Quay", "Park"])
LONG, BIKES = long(WIDE), street(72, ["Quay", "Park"], seed=1)
UNSETTLED = {
    "conflicts": pd.concat([LONG, long(BIKES)[:9]]),
    "lanes": pd.concat([LONG.assign(Kaista=1), long(BIKES).assign(Kaista=2)]),
    "classes": pd.concat([LONG.assign(mode="foot"), long(BIKES).assign(mode="bike")]),
    "unknown count": LONG.rename(columns={"count": "Määrä"}).assign(Muut=long(BIKES)["count"]),
    "unknown headers": LONG.set_axis(["Aika", "Paikka", "Määrä"], axis=1),
    "one counter": WIDE["Quay"].to_frame("count"),
    "running totals": WIDE.cumsum(),
    "day or month": WIDE[:9].to_csv(date_format="02/03/2024 %R"),
    "two choices": pd.concat([LONG, long(BIKES)[:9]]).rename(columns={"count": "Määrä"}),
}


@pytest.mark.parametrize("name", UNSETTLED)
def test_each_remedy_gives_the_total_that_the_error_says(tmp_path, name):
    with pytest.raises(DataError) as error:
        read(tmp_path, UNSETTLED[name])
    offered = offers(str(error.value))
    assert offered
    for options, total in offered:
        assert sum(read(tmp_path, UNSETTLED[name], **options).totals.values()) == total


def test_a_remedy_that_meets_another_fault_is_not_said_to_work(tmp_path):
    table = LONG.rename(columns={"count": "Määrä"}).astype({"Määrä": str})
    table.loc[100, "Määrä"] = "l2"
    with pytest.raises(DataError, match=r"is not enough.*line 102") as error:
        read(tmp_path, table)
    assert offers(str(error.value)) == []


def test_a_counter_that_is_listed_at_two_addresses_counts_once(tmp_path):
    again = LONG[LONG["sensor"] == "Park"].assign(address="7 Mill Lane")
    found = read(tmp_path, pd.concat([LONG.assign(address="42 Mill Lane"), again]))
    assert found.equals(WIDE)
    assert "each was counted once" in found.notes


def test_zeros_are_offered_only_where_they_would_change_the_total(tmp_path):
    table = pd.concat(
        [LONG.assign(direction="in"), LONG.assign(direction="out")], ignore_index=True
    )
    absent = read(tmp_path, table.drop(30))
    assert f"omits_zeros=true keeps their {table['count'][30]:,} counts" in absent.notes
    table["count"] = table["count"].mask(table.index == 30).astype("Int64")
    empty = read(tmp_path, table)
    assert "Masked 1" in empty.notes and "omits_zeros" not in empty.notes


@pytest.mark.parametrize("sides", [(" IN", " OUT"), ("",)])
def test_skipped_bicycles_are_taken_out_of_the_total(tmp_path, sides):
    columns = {"Track": len(sides) * BIKES["Quay"]}
    columns |= {f"Track Bicycle{side}": BIKES["Quay"] for side in sides if side}
    for name in WIDE:
        columns[name] = len(sides) * (WIDE[name] + BIKES[name])
        columns |= {f"{name} Pedestrian{side}": WIDE[name] for side in sides}
        columns |= {f"{name} Bicycle{side}": BIKES[name] for side in sides}
    table = pd.DataFrame(columns).drop(columns=[] if sides[0] else "Track")
    assert read(tmp_path, table, skip_columns="*Bicycle*").equals(len(sides) * WIDE)
    offered = pasted(read(tmp_path, table).notes, "data.skip_columns")
    assert offered == {"skip_columns": ["*Bicycle*"]}


def test_skipped_bicycles_are_taken_out_of_a_long_tables_total(tmp_path):
    table = long(WIDE + BIKES).assign(walkers=LONG["count"], bikes=long(BIKES)["count"])
    assert read(tmp_path, table, skip_columns="bikes").equals(WIDE)


def test_to_skip_the_directions_keeps_their_total(tmp_path):
    table = (WIDE + BIKES).join(WIDE.add_suffix(" IN")).join(BIKES.add_suffix(" OUT"))
    assert read(tmp_path, table, skip_columns=["* IN", "* OUT"]).equals(WIDE + BIKES)


def test_a_skipped_status_is_no_part_of_a_total(tmp_path):
    table = (WIDE + BIKES).join(WIDE.add_suffix(" IN")).join(BIKES.add_suffix(" OUT"))
    table["Quay IN status"] = 4 * (table.index.hour == 12)
    found = read(tmp_path, table, skip_columns="*status")
    assert found.equals(WIDE + BIKES)
    assert "estimated" not in found.rows
