import numpy as np
import pandas as pd
import pytest

from pedtwin.faults import Blind
from tests.auditing.first_stage import exact_of, faults_in, found_in
from tests.findings.towns import ZONE, local_hours, town


@pytest.mark.parametrize("mean", [0.3, 3, 30, 300, 5000])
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


def test_a_zero_in_a_busy_hour_is_a_gap_even_alone():
    grid = town(6, weeks=10)
    noons = np.flatnonzero(local_hours(grid) == 13)[[3, 14, 15, 40, 61]]
    grid.iloc[noons, 1] = 0
    assert found_in(grid) == [(1, "gap", row, row + 1) for row in noons]


def test_a_zero_amid_a_storm_or_at_a_quiet_counter_is_no_gap():
    grid = town(6, weeks=10)
    grid["c0"] = town(1, weeks=10, mean=3, seed=1)["c0"]
    noon = np.flatnonzero(local_hours(grid) == 13)[20]
    grid.iloc[noon, 0] = 0
    grid.iloc[noon - 2 : noon + 3, 1] = [9, 4, 0, 2, 11]
    assert found_in(grid) == []


def test_zeros_in_the_same_hours_of_each_day_give_way_to_a_fault_that_explains_them():
    grid = town(6, weeks=10)
    noons = np.flatnonzero(local_hours(grid) == 13)
    grid.iloc[noons[[*range(20, 26), 50]], 1] = 0
    exact = exact_of(grid)
    blind = Blind(1, noons[20], noons[25] + 1, hours=(13,))
    assert [fault.start for fault in exact.beside([blind])] == [noons[50]]
    assert (exact.usable[noons[20:26], 1] == 0).all()
    assert np.isnan(exact.usable[noons[50], 1])


def test_findings_of_one_counter_do_not_overlap():
    grid = town(6, weeks=12)
    ceiling = grid["c2"].quantile(0.7).round()
    grid.iloc[300:1500, 2] = grid.iloc[300:1500, 2].clip(upper=ceiling)
    grid.iloc[600:650, 2] = grid.iloc[820:823, 4] = np.nan
    grid.iloc[800:820, 4] = grid.iloc[823:900, 4] = 77
    found = found_in(grid)
    assert [kind for _, kind, _, _ in found] == ["cap", "cap", "gap", "stuck"]
    assert (found[0][3], found[1][2], found[2][2:], found[3][2:]) == (
        600,
        650,
        (600, 650),
        (800, 900),
    )


@pytest.mark.parametrize("silence", [0, np.nan])
def test_a_counter_begins_at_its_first_real_count(silence):
    grid = town(4, weeks=20)
    grid.iloc[:50, 0] = np.nan
    grid.iloc[50:2000, 0] = silence
    grid.iloc[[50, 400, 1300], 0] = 2, 1, 250
    readings, (stray,) = faults_in(grid)
    assert (stray.kind, stray.flag, stray.start, stray.stop) == ("stray", "absent", 50, 2000)
    assert np.isnan(stray.undo(readings)).all()
    assert "only 253 stray counts" in stray.describe(readings)


def test_a_ceiling_far_above_the_expected_counts_is_no_cap():
    grid = town(6, weeks=10)
    busy = grid["c0"][-120:] > grid["c0"].median()
    grid.loc[busy.index[busy], "c0"] = 1.5 * grid["c0"].max()
    assert "cap" not in [kind for _, kind, _, _ in found_in(grid)]


def test_a_closed_weekend_or_a_quiet_season_at_the_start_is_no_stray():
    grid = town(4, weeks=30, start="2024-01-06")
    grid.loc[grid.index.tz_convert(ZONE).day_of_week >= 5, "c0"] = 0
    season = np.geomspace(1e-4, 1, len(grid))
    grid["c1"] = np.random.default_rng(0).binomial(grid["c1"].astype(int), season)
    assert "stray" not in {kind for _, kind, _, _ in found_in(grid)}
