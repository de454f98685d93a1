"""Which columns are counters, and whether a table is long or wide."""

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.errors import DataError
from pedtwin.reading.sums import find_sums
from tests.data.exports import long, pasted, read, street

WIDE = street(72, ["Quay", "Market", "Bridge", "Park"])


def with_parts(wide, *suffixes):
    columns = {}
    for name, counts in wide.items():
        shares = np.random.default_rng(1).multinomial(counts, [1 / len(suffixes)] * len(suffixes))
        columns |= {name: counts} | {name + s: shares[:, i] for i, s in enumerate(suffixes)}
    return pd.DataFrame(columns)


@pytest.mark.parametrize(
    ("suffixes", "hours"),
    [
        ((" IN", " OUT"), 1),
        ((" Fußgänger Richtung Dom", " Fußgänger Richtung Ring"), 2),
        ((" do centrum", " z centrum"), 4),
        ((" 上り", " 下り"), 72),
    ],
)
def test_a_total_beside_its_directions_is_one_counter(tmp_path, suffixes, hours):
    table = with_parts(WIDE[hours - 1 :: -1], *suffixes)
    found = read(tmp_path, table)
    assert found.equals(WIDE[:hours])
    quay = found.rows[found.rows["sensor"] == "Quay"]
    assert list(quay["direction_2"]) == list(table[f"Quay{suffixes[1]}"][::-1])
    assert len(read(tmp_path, table, keep_sums=True).totals) == 12


def test_parts_are_found_as_rows_too_and_with_more_than_two(tmp_path):
    assert read(tmp_path, long(with_parts(WIDE, " IN", " OUT"))).equals(WIDE)
    assert read(tmp_path, with_parts(WIDE, " a", " b", " c", " d")).equals(WIDE)


def test_directions_that_start_late_or_disagree_leave_the_total_alone(tmp_path):
    table = with_parts(WIDE, " IN", " OUT").astype("Int64")
    table.loc[table.index[:40], ["Quay IN", "Quay OUT"]] = None
    table["Park IN"] //= 2
    table.loc[table.index[50], "Market"] = None
    found = read(tmp_path, table)
    assert found.equals(WIDE)
    assert "'Park' do not add up" in found.notes


@pytest.mark.parametrize(
    "suffixes",
    [
        (" IN", " OUT"),
        (" (entrées)", " (sorties)"),
        (" Ri. Dom", " Ri. Ring"),
        (" IN_est", " OUT_ouest"),
    ],
)
def test_directions_with_no_total_are_added_up(tmp_path, suffixes):
    assert read(tmp_path, with_parts(WIDE, *suffixes).drop(columns=WIDE.columns)).equals(WIDE)


def test_a_single_counter_with_bare_directions(tmp_path):
    table = with_parts(WIDE[["Quay"]], "In", "Out").set_axis(["Total", "In", "Out"], axis=1)
    table = table.astype("Int64")
    table.iloc[:20, 1:] = None
    assert read(tmp_path, table).equals(WIDE["Quay"].to_frame("counter"))


@pytest.mark.slow
def test_a_wide_table_with_a_row_for_each_direction_and_class(tmp_path):
    kinds = {"foot": WIDE, "bike": WIDE // 3}
    table = pd.concat(w.assign(Richtung=d, mode=m) for m, w in kinds.items() for d in "NS")
    with pytest.raises(DataError, match="class in the column 'mode'") as error:
        read(tmp_path, table)
    assert read(tmp_path, table, **pasted(str(error.value), "data.classes")).equals(2 * WIDE)


def test_two_sides_of_a_street_stay_apart(tmp_path):
    sides = WIDE.set_axis(
        ["Mall (North)", "Mall (South)", "Mall", "Mall in front of the bank"], axis=1
    )
    assert read(tmp_path, sides).equals(sides)


def test_a_header_of_two_rows(tmp_path):
    parts = with_parts(WIDE[["Quay", "Park"]], " In", " Out").drop(columns=["Quay", "Park"])
    for header in "time,Quay,,Park,\n,In,Out,In,Out\n", ",Quay,,Park,\ntime,In,Out,In,Out\n":
        assert read(tmp_path, header + parts.to_csv(header=False)).equals(WIDE[["Quay", "Park"]])


@pytest.mark.parametrize("as_rows", [False, True])
def test_subtotals_and_sums_are_found_by_their_numbers_alone(tmp_path, as_rows):
    wide = street(200, [f"Gate {letter}" for letter in "ABCDEFGH"]).astype("Int64")
    wide.iloc[20:60, 2] = None
    table = wide.assign(Śródmieście=wide.iloc[:, [0, 2, 5]].sum(axis=1))
    table.insert(0, "Północ", wide.iloc[:, [3, 7]].sum(axis=1))
    table["Wszystkie"] = table.sum(axis=1)
    table.iloc[7, -2] += 40
    found = read(tmp_path, long(table) if as_rows else table)
    assert found.equals(wide)
    assert "'Wszystkie'" in found.notes


def test_a_few_rows_that_add_up_are_kept_and_mentioned(tmp_path):
    table = pd.DataFrame({"a": [10, 11, 12, 13], "b": 5, "c": [15, 16, 17, 18]}, WIDE.index[:4])
    found = read(tmp_path, table)
    assert found.equals(table)
    assert read(tmp_path, table, **pasted(found.notes, "data.skip")).equals(table[["a", "b"]])


def test_honest_counters_are_never_sums():
    rng = np.random.default_rng(0)
    for _ in range(300):
        hours, counters = rng.choice([1, 2, 3, 6, 24]), rng.integers(3, 9)
        # Their means add up, which gives chance its best shot.
        values = rng.poisson(
            rng.choice([0.5, 3, 30]) * rng.choice([1, 1, 2], counters), (hours, counters)
        )
        names = [f"Street {letter}" for letter in "abcdefghi"[:counters]]
        assert find_sums(names, values.astype(float), lambda _: False) == []


def test_counters_that_are_zero_constant_equal_or_rising_stay(tmp_path):
    odd = {"Shut": 0, "Quay North": 0, "Five": 5, "Also five": 5, "Ten": 10, "Twin": WIDE["Quay"]}
    table = WIDE.assign(**odd, Station=WIDE["Park"] + 1, **{"Quality Street": 3})
    for hours in 1, 3, 72:
        assert read(tmp_path, table[:hours]).equals(table[:hours])
    rising = pd.DataFrame(
        {"a": range(12), "b": range(5, 17), "c": range(5, 29, 2)}, WIDE.index[:12]
    )
    assert read(tmp_path, rising).equals(rising)


def test_the_location_table_settles_what_a_sum_is(tmp_path):
    table, places = WIDE.assign(Waterside=WIDE["Quay"] + WIDE["Bridge"]), tmp_path / "places.csv"
    for listed in ["Waterside", "Market", "Park"], list(WIDE), list(table):
        pd.DataFrame({"id": listed, "lat": 1, "lon": 2}).to_csv(places)
        assert read(tmp_path, table, sensors=places).equals(table[listed])


def test_flags_ids_and_the_calendar_are_no_counters(tmp_path):
    flags, times = (np.arange(72) % 9 == 0).astype(int), WIDE.index
    others = {
        "Quay jelző": flags,
        "Park jelző": 4 * flags,
        "Market-status": np.where(flags, "edited", "0"),
    }
    others |= {"Év": times.year, "Tunti": times.hour, "Eszköz": 300037931, "Wind km/h": 3.5}
    others |= {"Quay so far": WIDE["Quay"].cumsum()}
    table = WIDE.assign(**others).reset_index()
    table.insert(0, "Sorszám", range(1, 73))
    found = read(tmp_path, table)
    assert found.equals(WIDE)
    assert [name for name in others if repr(name) not in found.notes] == []
    assert found.account["left_out"]["status flags"] == 5 * flags.sum()
    assert set(read(tmp_path, table, keep_columns=["*", "Tunti"]).totals) == {*WIDE, "Tunti"}


@pytest.mark.parametrize("header", ["{}-status", "{} flag", "Status [{}]"])
@pytest.mark.parametrize("mark", ["4", "edited"])
def test_a_flag_with_a_located_counters_id_is_still_a_flag(tmp_path, header, mark):
    ids, places = [300037931 + at for at in range(WIDE.shape[1])], tmp_path / "places.csv"
    pd.DataFrame({"id": ids, "lat": 1, "lon": 2}).to_csv(places, index=False)
    table = WIDE.set_axis([f"{i} ({name})" for i, name in zip(ids, WIDE, strict=True)], axis=1)
    flags = {header.format(i): np.where(np.arange(72) % 9 == 0, mark, "0") for i in ids}
    found = read(tmp_path, table.assign(**flags), sensors=places)
    assert found.equals(WIDE.set_axis(list(map(str, ids)), axis=1))


def test_a_mean_and_the_id_of_a_short_file_are_no_counters(tmp_path):
    assert read(tmp_path, WIDE.assign(Keskiarvo=WIDE.mean(axis=1).round())).equals(WIDE)
    assert read(tmp_path, WIDE[:5].assign(Gerätenummer=4410)).equals(WIDE[:5])
    found = read(tmp_path, WIDE[:5].assign(Laite=4410))
    assert pasted(found.notes, "data.skip") == {"skip_columns": ["Laite"]}


def test_a_column_that_stops_the_read_can_be_left_out(tmp_path):
    table = WIDE.assign(Nopeus=WIDE["Quay"] / 7)
    with pytest.raises(DataError, match="fractions in 'Nopeus' alone") as error:
        read(tmp_path, table)
    assert read(tmp_path, table, **pasted(str(error.value), "data.skip")).equals(WIDE)


def test_classes_may_hide_in_the_directions(tmp_path):
    labels = "walkers in", "walkers out", "bikes in", "bikes out"
    table = pd.concat(long(WIDE).assign(direction=label) for label in labels)
    with pytest.raises(DataError, match="class in the column 'direction'") as error:
        read(tmp_path, table)
    assert read(tmp_path, table, **pasted(str(error.value), "data.classes")).equals(2 * WIDE)


def test_columns_can_be_chosen(tmp_path):
    assert read(tmp_path, WIDE, keep_columns=["quay", "*ark*"]).equals(WIDE.drop(columns="Bridge"))
    found = read(tmp_path, WIDE, skip_columns=["Quay", "Quai"])
    assert found.equals(WIDE.drop(columns="Quay"))
    assert list(found.account["left_out"].values()) == [WIDE["Quay"].sum()]
    assert "is called 'Quai'" in found.notes
    with pytest.raises(DataError, match="has none of 'Quai'"):
        read(tmp_path, WIDE, keep_columns="Quai")


@pytest.mark.parametrize("named", [{}, {"direction_1": "channel_1", "direction_2": "channel_2"}])
def test_all_channels_are_added_up(tmp_path, named):
    table = WIDE.set_axis([f"channel_{n}" for n in range(1, 5)], axis=1).astype("Int64")
    table.iloc[:10, 2:] = table.iloc[30, 3] = None
    found = read(tmp_path, table.assign(counter_id=5), columns=named)
    assert found.equals(table.sum(axis=1).drop(table.index[30]).to_frame("5"))


@pytest.mark.parametrize(
    "header",
    [
        "Date and Time (Local),Installation ID,Pedestrian Total",
        "iso_timestamp,counter_site,channels_all",
        "Zeitstempel,Zählstelle,Anzahl",
        "Date et heure de comptage,Nom du compteur,Comptage horaire",
        "FECHA,IDENTIFICADOR,PEATONES",
    ],
)
def test_the_usual_headers_of_other_publishers(tmp_path, header):
    assert read(tmp_path, long(WIDE).set_axis(header.split(","), axis=1)).equals(WIDE)


@pytest.mark.parametrize(
    "ids", [list(WIDE), ["4410", "4411", "4412", "4413"], ["O'Neill 1", "x2", "x3", "x4"]]
)
def test_an_unknown_long_table_is_refused_with_options_that_work(tmp_path, ids):
    wide = WIDE.set_axis(ids, axis=1)
    table = (
        long(wide).set_axis(["Ajankohta", "Laitteen nro", "Kävelijät"], axis=1).assign(Nopeus=4.5)
    )
    with pytest.raises(DataError, match="no sensor column") as error:
        read(tmp_path, table)
    assert read(tmp_path, table, **pasted(str(error.value), "data.columns.sensor", 2)).equals(wide)


def test_counters_that_follow_each_other_are_not_taken_for_one(tmp_path):
    table = pd.DataFrame({"Paikka": ["Quay"] * 36 + ["Park"] * 36, "Määrä": WIDE["Quay"]})
    with pytest.raises(DataError, match=r"data\.columns\.sensor=Paikka"):
        read(tmp_path, table)


@pytest.mark.parametrize("column", ["class", "Laji"])
def test_a_row_for_each_class_needs_a_choice(tmp_path, column):
    kinds = {"walker": WIDE, "bike": WIDE // 3, "pram": WIDE // 9}
    table = pd.concat(long(wide).assign(**{column: kind}) for kind, wide in kinds.items())
    with pytest.raises(DataError, match=f"class in the column '{column}'") as error:
        read(tmp_path, table, duplicates="sum")
    assert read(tmp_path, table, **pasted(str(error.value), "data.classes")).equals(WIDE)
    assert read(tmp_path, table, classes=["Walker", "pram"]).equals(WIDE + WIDE // 9)
    with pytest.raises(DataError, match="no counts of 'horse'"):
        read(tmp_path, table, classes="horse")


@pytest.mark.slow
def test_a_column_that_explains_repeats_is_named(tmp_path):
    table = pd.concat([long(WIDE).assign(Kaista=1), long(WIDE // 2).assign(Kaista=2)])
    with pytest.raises(DataError, match="differ in the column 'Kaista'") as error:
        read(tmp_path, table)
    message = str(error.value)
    assert read(tmp_path, table, **pasted(message, "data.duplicates")).equals(WIDE + WIDE // 2)
    assert read(tmp_path, table, **pasted(message, "data.columns.direction")).equals(
        WIDE + WIDE // 2
    )
    assert read(tmp_path, table, **pasted(message, "data.columns.class", 2)).equals(WIDE)


def test_load_city_takes_the_same_options():
    wide = street(24 * 7, ["Quay", "Park"])
    frame = pd.concat([long(wide.cumsum()).assign(Laji="a"), long(wide).assign(Laji="b")])
    options = {"columns": {"class": "Laji"}, "classes": ["a"], "merge": [["Park", "Z"]]}
    city = pedtwin.load_city(frame, "UTC", running_totals=True, **options)
    assert city.site.sensors == ("Quay", "Z")
    np.testing.assert_array_equal(city.counts[1:], wide[1:])
