"""Which clock a file is on."""

import numpy as np
import pandas as pd
import pytest

import pedtwin
from tests.data.exports import ZONE, long, pasted, read, street

WIDE = street(96, ["Quay", "Park"])
UTC = WIDE.index.tz_localize(ZONE).tz_convert(None)


def headed(**columns):
    return pd.DataFrame(columns).join(WIDE.reset_index(drop=True))


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        *((name, 0) for name in ("datetime_utc", "UTC Time", "Time (UTC)", "timestampUTC", "GMT")),
        ("Time (UTC+01:00)", 1),
        ("Zeit GMT-5", -5),
        ("Dutch time", 2),
        ("Time (GMT/BST)", 2),
        ("Time (UTC+01:00) Europe/Paris DST", 2),
    ],
)
def test_a_header_that_names_a_clock(tmp_path, header, hours):
    assert read(tmp_path, headed(**{header: UTC + pd.Timedelta(hours=hours)})).equals(WIDE)


def test_a_date_and_an_hour_in_utc(tmp_path):
    assert read(tmp_path, headed(date=UTC.date, **{"Hour (UTC)": UTC.hour})).equals(WIDE)
    assert read(tmp_path, headed(date_utc=UTC.date, hour=UTC.hour)).equals(WIDE)
    local = {"date": WIDE.index.date, "hour": WIDE.index.hour}
    assert read(tmp_path, headed(**local, timestamp_utc=UTC)).equals(WIDE)


def test_a_column_that_names_the_clock(tmp_path):
    assert read(tmp_path, headed(time=UTC, timezone="UTC")).equals(WIDE)
    assert read(tmp_path, headed(time=WIDE.index, timezone=ZONE)).equals(WIDE)


def test_the_time_of_an_upload_is_not_that_of_the_counts(tmp_path):
    assert read(tmp_path, headed(updated_utc=UTC[::-1], time=WIDE.index)).equals(WIDE)


@pytest.mark.parametrize("local", ["time", "Time (Local)", "local_datetime"])
def test_two_clocks_are_checked_against_each_other(tmp_path, local):
    table = headed(**{local: WIDE.index, "Time (UTC)": UTC})
    found = read(tmp_path, table)
    assert found.equals(WIDE)
    assert "data.timezone" not in found.notes
    assert "+1 h from it" in read(tmp_path, table, zone="Europe/London").notes


def commuters(seed, start, zone):
    """Return eight weeks of counts with two rush hours on the local clock, by UTC time."""
    times = pd.date_range(start, periods=8 * 168, freq="h", tz=zone, name="time")
    hour = times.hour.to_numpy()
    shape = (
        0.1 + (hour > 5) + 3 * np.exp(-((hour - 8) ** 2) / 2) + 2 * np.exp(-((hour - 17) ** 2) / 4)
    )
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.outer(shape * rng.gamma(20, 1 / 20, len(times)), [20, 60]))
    return pd.DataFrame(counts, times, ["Quay", "Park"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("start", ["2024-03-04", "2024-09-30"])
def test_a_day_that_jumps_when_the_clocks_change(tmp_path, start, seed):
    counts = commuters(seed, start, ZONE)
    assert "jumps" not in read(tmp_path, counts.tz_localize(None)).notes
    notes = read(tmp_path, unmarked := counts.tz_convert(None)).notes
    assert "jumps by an hour" in notes
    mended = read(tmp_path, unmarked, **pasted(notes, "data.file_timezone"))
    assert mended.equals(counts.tz_localize(None))
    assert "jumps" not in mended.notes
    mislabelled = counts.tz_localize(None).tz_localize("UTC")
    assert "jumps by an hour" in read(tmp_path, mislabelled, duplicates="first").notes
    assert read(tmp_path, mislabelled, file_timezone=ZONE).equals(counts.tz_localize(None))


@pytest.mark.parametrize("zone", ["Australia/Brisbane", "America/Phoenix"])
def test_a_night_that_falls_by_day(tmp_path, zone):
    counts = commuters(0, "2024-05-06", zone)[:168]
    assert "night fell by day" in read(tmp_path, counts.tz_convert(None), zone=zone).notes
    assert read(tmp_path, counts.tz_localize(None), zone=zone).notes == ""


@pytest.mark.parametrize(
    "reset", ["1970-01-01 00:00", "2000-01-01 00:00", "2010-06-07 08:00", "2023-01-01"]
)
@pytest.mark.parametrize("form", ["%F %R", "%d/%m/%Y %H:%M"])
def test_rows_from_a_reset_clock_are_left_out(tmp_path, reset, form):
    wide = street(96, ["Quay", "Park"], start="2024-05-06")
    strays = street(3, ["Quay", "Park"], start=reset)
    found = read(tmp_path, pd.concat([wide[:50], strays, wide[50:]]).to_csv(date_format=form))
    assert found.equals(wide)
    assert found.account["left_out"] == {"rows from a clock that was reset": strays.sum().sum()}


def test_an_earlier_study_is_no_reset_clock(tmp_path):
    both = pd.concat([street(168, ["Quay"], start="2015-06-01"), street(1000, ["Quay"])])
    assert read(tmp_path, long(both)).equals(both)


@pytest.mark.parametrize("start", ["2024-03-25", "2024-09-23"])
def test_clocks_that_change_by_half_an_hour_lose_no_season(tmp_path, start):
    wide = street(24 * 28, ["Quay", "Park"], start=start)
    wide = wide.drop(pd.Timestamp("2024-10-06 02:00"), errors="ignore")
    city = pedtwin.load_city(wide, "Australia/Lord_Howe")
    assert any("30 minutes later" in note for note in city.notes)
    is_read = ~np.isnan(city.counts[:, 0])
    assert list(city.counts[is_read, city.site.sensors.index("Quay")]) == list(wide["Quay"])
    assert list(city.week_hour[is_read] % 24) == list(wide.index.hour)
