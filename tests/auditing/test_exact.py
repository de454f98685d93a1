import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.exact import exact_findings
from pedtwin.auditing.expectation import expect
from pedtwin.data.days import LocalDays
from pedtwin.faults import Readings
from tests.findings.towns import ZONE, town


def found_in(grid):
    days = LocalDays(grid.index, ZONE)
    readings = Readings(grid.to_numpy(np.float32), days, list(grid.columns))
    found = exact_findings(readings, lambda t: days.unfold(expect(days.fold(t)).counts)).found
    return sorted((one.counter, one.kind, one.start, one.stop) for one in found)


@pytest.mark.parametrize("mean", [0.3, 3, 30, 3000])
def test_chance_makes_no_copy_stuck_reading_cap_or_outage(mean):
    assert found_in(town(10, weeks=52, mean=mean)) == []


@pytest.mark.parametrize("lag", [24, 168, -168, 37, -1000])
@pytest.mark.parametrize("source", [2, 5])
def test_a_copy_is_found_to_the_hour_and_told_from_its_original(lag, source):
    grid, start = town(weeks=14), 1000
    stop = start + min(abs(lag), 100)
    grid.iloc[start:stop, 2] = grid.iloc[start - lag : stop - lag, source].to_numpy()
    assert found_in(grid) == [(2, "copy", start, stop)]


def test_a_week_pasted_twice_into_every_counter_is_one_copy_each():
    grid = town(4, weeks=10)
    grid.iloc[840:1176] = np.tile(grid.iloc[672:840], (2, 1))
    assert found_in(grid) == [(counter, "copy", 840, 1176) for counter in range(4)]


def test_a_week_that_every_counter_repeats_is_listed_on_both_sides():
    grid = town(4, weeks=10)
    grid.iloc[672:840] = grid.iloc[840:1008].to_numpy()
    assert found_in(grid) == [(c, "copy", a, a + 168) for c in range(4) for a in (672, 840)]


def test_gaps_outages_stuck_readings_and_spikes_are_found_to_the_hour():
    grid = town(6, weeks=10)
    grid.iloc[:300, 0] = np.nan  # not installed yet
    grid.iloc[500:503, 0] = grid.iloc[1600:, 1] = np.nan
    grid.iloc[610:618, 2] = grid.iloc[400:900, 3] = 0
    grid.iloc[700, 3], grid.iloc[800, 5] = 400, 60_000
    grid.iloc[200:440, 4] = 123
    assert found_in(grid) == [
        (0, "gap", 500, 503),
        (1, "gap", 1600, len(grid)),
        (2, "gap", 610, 618),
        (3, "gap", 400, 700),
        (3, "gap", 701, 900),
        (3, "spike", 700, 701),
        (4, "stuck", 200, 440),
        (5, "spike", 800, 801),
    ]


def test_a_gate_shut_on_sundays_and_the_repeated_hour_are_no_gaps():
    grid = town(4, weeks=12, start="2024-09-02")
    grid.loc[grid.index.tz_convert(ZONE).day_of_week == 6, "c0"] = 0
    grid.loc[pd.Timestamp("2024-10-27 01:00Z")] = np.nan
    assert found_in(grid) == []
