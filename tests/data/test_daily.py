"""Daily totals, as an audit reads them."""

import pandas as pd
import pytest

from pedtwin._core.console import collect_notes
from pedtwin.errors import DataError
from pedtwin.reading import account
from pedtwin.reading.counts import read_records
from pedtwin.reading.options import ReadOptions
from tests.data.exports import ZONE, long, street

DAYS = street(40, ["Quay", "Park"], start="2024-03-04", step="D") + 900


def read(folder, *texts, zone=ZONE, **options):
    """Return the totals by local day and counter, the number of hourly rows, and the notes."""
    for number, text in enumerate(texts):
        (folder / f"{number}.csv").write_text(text)
    with collect_notes() as notes, account.keep_account() as books:
        rows = read_records(folder, zone, ReadOptions(**options), None, days=True)
    assert books.unexplained == 0 and books.kept == round(rows["count"].sum())
    day = rows["time"].dt.tz_convert(zone).dt.strftime("%F")
    totals = rows.groupby([day, rows["sensor"].astype(str)])["count"].sum().round().to_dict()
    return totals, (~rows["is_daily"]).sum(), " ".join(notes)


def by_day(wide):
    return wide.groupby(wide.index.strftime("%F")).sum().stack().to_dict()


@pytest.mark.parametrize("zone", [ZONE, "America/Havana", "Asia/Kolkata"])
@pytest.mark.parametrize("stamp", ["%F", "%d/%m/%Y", "%FT%TZ", "%F 12:00"])
def test_a_total_stays_on_its_date_in_any_zone_and_across_a_change_of_the_clocks(
    tmp_path, zone, stamp
):
    assert read(tmp_path, DAYS.to_csv(date_format=stamp), zone=zone)[:2] == (by_day(DAYS), 0)


@pytest.mark.parametrize("in_one_file", [True, False])
def test_days_may_come_before_hours(tmp_path, in_one_file):
    hours = street(96, ["Quay", "Park"], start="2024-04-13")
    tables = [pd.concat([DAYS, hours])] if in_one_file else [DAYS, hours]
    found = read(tmp_path, *(long(each).to_csv(index=False) for each in tables))
    assert found[:2] == (by_day(DAYS) | by_day(hours), hours.size)


@pytest.mark.parametrize("days", [1, 2])
def test_a_midnight_or_two_alone_are_days(tmp_path, days):
    assert read(tmp_path, DAYS[:days].to_csv(date_format="%F %R"))[:2] == (by_day(DAYS[:days]), 0)


def test_a_day_that_has_both_keeps_its_hours(tmp_path):
    hours = street(48, ["Quay"], start="2024-03-11")
    totals, hourly, notes = read(tmp_path, DAYS.to_csv(), hours.to_csv())
    assert (totals, hourly) == (by_day(DAYS) | by_day(hours), 48)
    assert "Left out 2 daily totals" in notes


def test_the_rows_of_a_days_directions_are_added_up(tmp_path):
    rows = pd.concat(long(DAYS + more).assign(direction=way) for more, way in ((0, "N"), (7, "S")))
    assert read(tmp_path, rows.to_csv(index=False))[0] == by_day(2 * DAYS + 7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DAYS[::7].to_csv(), "daily or coarser"),
        (DAYS[::7].to_csv(date_format="%F %R"), "daily or coarser"),
        (street(96, ["Quay"]).to_csv(date_format="%F"), "data.columns.hour"),
        (DAYS.cumsum().to_csv(), "running total"),
        (pd.concat([DAYS, DAYS[-1:] + 1]).to_csv(), "data.duplicates"),
    ],
    ids=["weeks", "weeks at midnight", "hours with no clock", "running totals", "two for a day"],
)
def test_what_is_no_daily_total_is_refused(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, text)
