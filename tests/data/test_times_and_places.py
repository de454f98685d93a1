import numpy as np
import pandas as pd
import pytest

from pedtwin.errors import DataError
from pedtwin.reading.locations import read_sensors
from pedtwin.reading.options import ReadOptions
from tests.data.exports import pasted, read, street

WIDE = street(48, ["Quay", "Park"], start="2024-03-13")
TIMES = WIDE.index


def headed(**columns):
    return pd.DataFrame(columns, TIMES).join(WIDE).reset_index(drop=True)


@pytest.mark.parametrize("header", ["", "Kellonaika"])
@pytest.mark.parametrize("pattern", ["%H:%M", "%H"])
def test_a_clock_column_is_found_by_its_values(tmp_path, header, pattern):
    table = headed(**{"Päivä": TIMES.strftime("%d.%m.%Y"), header: TIMES.strftime(pattern)})
    assert read(tmp_path, "Laskurit,2024\n" + table.to_csv(index=False)).equals(WIDE)


def test_times_of_day_with_no_dates_are_named(tmp_path):
    with pytest.raises(DataError, match="has no dates"):
        read(tmp_path, ",Mon,,Tue,\nTime,In,Out,In,Out\n08:00,1,2,3,4\n")


@pytest.mark.parametrize(
    "pattern",
    [
        "%d. März %Y %H:%M",
        "Mi., %d. Mrz %Y %H:%M Uhr",
        "mercredi %d mars %Y à %Hh%M",
        "mar, %d de marzo de %Y %H:%M",
        "%d-mrt-%y %H:%M",
        "ke %d maalis %Y %H:%M",
        "%d marca %Y %H:%M",
        "%d марта %Y г., %H:%M",
        "%Y. március %d. %H:%M",
        "Mi %d.%m.%Y %H:%M",
        "%Y年%m月%d日 %H時%M分",
    ],
)
def test_dates_in_other_languages(tmp_path, pattern):
    assert read(tmp_path, headed(Quand=[f"{time:{pattern}}" for time in TIMES])).equals(WIDE)


def test_a_month_that_differs_between_languages_needs_an_option(tmp_path):
    table = "time,Quay\n13 listopada 2024 08:00,5\n"
    with pytest.raises(DataError, match=r"November \(pl\) or October \(hr\).*data\.language"):
        read(tmp_path, table)
    months = [read(tmp_path, table, language=code).rows["time"][0].month for code in ("pl", "hr")]
    assert months == [11, 10]


@pytest.mark.parametrize("decimals", [2, 5, 10])
def test_a_spreadsheets_day_numbers(tmp_path, decimals):
    days = (45364 + np.arange(48) / 24).round(decimals)  # 45292 is New Year's Day of 2024
    assert read(tmp_path, headed(Date=days).to_csv(sep=";", decimal=",", index=False)).equals(WIDE)
    assert read(tmp_path, headed(Date=days.astype(int), Time=(days % 1).round(10))).equals(WIDE)
    assert read(tmp_path, headed(Päivä=days)).equals(WIDE)


def test_hours_past_midnight_belong_to_the_next_day(tmp_path):
    def service_days(first):
        early = TIMES - pd.Timedelta(hours=first)
        return headed(date=early.date, time=[f"{hour + first}:00" for hour in early.hour])

    assert read(tmp_path, service_days(4)).equals(WIDE)
    with pytest.raises(DataError, match="time_marks=service_day"):
        read(tmp_path, service_days(1))
    assert read(tmp_path, service_days(1), time_marks="service_day").equals(WIDE)
    with pytest.raises(DataError, match="line 3"):
        read(tmp_path, "time,a\n2024-03-13 08:00,1\n2024-03-13 29:00,1\n")


def test_a_clock_with_no_colon(tmp_path):
    assert read(tmp_path, headed(date=TIMES.date, time=100 * TIMES.hour)).equals(WIDE)


def test_hours_and_minutes_in_columns_of_their_own(tmp_path):
    table = "date,hour,minute,Quay\n" + "".join(f"2024-03-13,8,{m},2\n" for m in (0, 20, 40))
    assert read(tmp_path, table).totals == {"Quay": 6}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        # By definition, UTM zone 32 has the easting 500,000 m on the meridian 9° E.
        ("id,x,y\na,500000,5538630.7", {"crs": "EPSG:32632"}),
        ("id;Rechtswert;Hochwert\na;500000,0;5538630,7", {"crs": "25832"}),
        ("id,x,y\na,5538630.7,500000", {"crs": "EPSG:32632", "swap_coordinates": True}),
        ("id,geom\na,POINT (9 50)", {}),
        ("id,lat,lon\n,deg,deg\na,50,9\nTotal,50,9", {}),
        ("id,WKT\na,SRID=32632;POINT Z(500000 5538630.7 80)", {}),
        ("id,shape\na,POINT(500000 5538630.7)", {"crs": "EPSG:32632"}),
        ("Standort;GeoPunkt\na;50.0, 9.0", {}),
        ('id;geo_shape\na;"{""coordinates"": [9.0, 50.0], ""type"": ""Point""}"', {}),
    ],
)
def test_positions_in_other_forms(tmp_path, table, options):
    (tmp_path / "places.csv").write_text(table)
    found = read_sensors(tmp_path / "places.csv", ReadOptions(**options))
    assert found[["sensor", "latitude", "longitude"]].to_numpy().tolist() == [
        ["a", pytest.approx(50, abs=1e-5), pytest.approx(9, abs=1e-5)]
    ]


def test_metres_need_their_system_and_a_wrong_one_is_noticed(tmp_path):
    path = tmp_path / "places.csv"
    path.write_text("id,easting,northing\na,500000,5538630.7")
    with pytest.raises(DataError, match="name their system") as error:
        read_sensors(path)
    found = read_sensors(path, ReadOptions(**pasted(str(error.value), "data.crs")))
    assert found["longitude"][0] == pytest.approx(9)
    with pytest.raises(DataError, match="outside the area of EPSG:27700"):
        read_sensors(path, ReadOptions(crs="EPSG:27700"))
