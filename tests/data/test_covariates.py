import numpy as np
import pandas as pd
import pytest

from pedtwin._core import clock
from pedtwin._core.console import collect_notes
from pedtwin.data.covariates import COVARIATES, build_covariates, mention_regions
from pedtwin.errors import ConfigError

MELBOURNE = "Australia/Melbourne"


def covariates(start, periods, region=None, weather=None, events=None):
    hours = pd.date_range(start, periods=periods, freq="h", tz="UTC")
    return pd.DataFrame(
        build_covariates(hours, MELBOURNE, region, weather, events), columns=COVARIATES
    )


@pytest.mark.parametrize(
    ("start", "local"), [("2022-04-02 14:00", [1, 2, 2, 3]), ("2022-10-01 14:00", [0, 1, 3, 4])]
)
def test_calendar_follows_local_time_across_both_clock_changes(start, local):
    hours = pd.date_range(start, periods=4, freq="h", tz="UTC")
    assert list(clock.week_hour(hours, MELBOURNE)) == [6 * 24 + hour for hour in local]
    table = covariates(start, 4)
    np.testing.assert_allclose(table["hour_sin"], np.sin(np.array(local) * np.pi / 12), atol=1e-6)
    np.testing.assert_allclose(table["weekday_cos"], np.cos(6 * 2 * np.pi / 7), atol=1e-6)


def test_a_holiday_starts_at_local_midnight_and_knows_its_state():
    eve_of_melbourne_cup = "2022-10-31 12:00"
    assert list(covariates(eve_of_melbourne_cup, 2, "AU-VIC")["holiday"]) == [0, 1]
    assert list(covariates(eve_of_melbourne_cup, 2, "AU-NSW")["holiday"]) == [0, 0]
    with pytest.raises(ConfigError, match=r"data\.holidays"):
        covariates(eve_of_melbourne_cup, 2, "Victoria")


@pytest.mark.parametrize(
    ("region", "country", "day"),
    [
        ("ES-Barcelona", "ES", "2024-09-24"),
        ("ch-stadt zurich", "CH", "2024-01-02"),
        ("AU-Brisbane", "AU", "2024-08-14"),
        ("gb-eng", "GB", "2024-04-01"),
    ],
)
def test_a_region_is_found_however_its_name_is_written(region, country, day):
    assert list(covariates(day, 1, region)["holiday"]) == [1]
    assert list(covariates(day, 1, country)["holiday"]) == [0]


def test_a_bare_country_whose_regions_have_more_holidays_is_pointed_out():
    with collect_notes() as notes:
        for region in "GB", "GB-ENG", "IE":
            mention_regions(region, 2024)
    assert len(notes) == 1
    assert "Easter Monday" in notes[0] and "GB-ENG" in notes[0]


def test_rain_belongs_to_the_hour_before_its_stamp_and_gaps_are_flagged():
    times = pd.date_range("2024-01-01 00:00", periods=2, freq="h", tz="UTC")
    weather = pd.DataFrame({"temperature": [25.0, 5.0], "precipitation": [9.0, np.e - 1]}, times)
    table = covariates("2024-01-01", 3, weather=weather)
    np.testing.assert_allclose(table["rain"], [1, 0, 0])
    assert list(table["rain_known"]) == [1, 0, 0]
    assert list(table["temperature"]) == [1, -1, 0]
    assert list(table["temperature_known"]) == [1, 1, 0]


def test_an_event_marks_every_hour_that_it_touches():
    start, end = pd.Timestamp("2024-01-01 01:30Z"), pd.Timestamp("2024-01-01 03:00Z")
    table = covariates("2024-01-01", 4, events=pd.DataFrame({"start": [start], "end": [end]}))
    assert list(table["event"]) == [0, 1, 1, 0]
