"""The guard, and the weekly margins that rest on it."""

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.assurance import HONEST_ERROR, Calendar, weeks
from pedtwin.auditing.guard import Guard
from tests.findings.towns import ZONE, town


def checked(grid, guard=None, cuts=()):
    guard, calendar = guard or Guard(), Calendar.of(grid.index, ZONE, "DE")
    memory, parts = guard.blank(grid.shape[1]), []
    for rows in np.split(np.arange(len(grid)), cuts):
        hours = grid.to_numpy(np.float32)[rows], calendar.slot[rows], calendar.ordinary[rows]
        checks, memory = guard(*hours, memory)
        parts.append(checks)
    return type(checks)(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


@pytest.fixture(scope="module")
def grid():
    return town(10, weeks=10, start="2024-09-02")  # with a holiday, and an hour that comes twice


def test_it_flags_a_lie_in_sum_or_hour_by_hour_and_not_the_weather(grid):
    lying = grid.copy()
    lying.iloc[-168:] *= 0.6
    lying.iloc[-168:, 0] *= 0.72
    lying.iloc[-168:, 1] *= np.resize([0.4, 1.6], 168)
    ratios = checked(lying).ratios[-1]
    assert (ratios > 1).tolist() == [[True, False], [False, True], *[[False, False]] * 8]
    assert not checked(grid).flagged.any()


def test_its_ratios_are_the_windows_sums_and_do_not_depend_on_the_cuts(grid):
    whole = checked(grid)
    deviations = (grid.to_numpy() - whole.expected)[-168:]
    sums = np.stack([abs(deviations.sum(axis=0)), abs(deviations).sum(axis=0)], axis=-1)
    limits = whole.usual[-1, :, None] * Guard().limits
    np.testing.assert_allclose(whole.ratios[-1], sums / limits, rtol=1e-4)
    np.testing.assert_allclose(checked(grid, cuts=[1, 700, 701, 1333]).ratios, whole.ratios, 1e-5)


def test_withholding_an_hour_gains_no_more_than_reporting_the_expected_count(grid):
    lying = grid.copy()
    lying.iloc[-168:, 0] *= 1.2
    withheld, filled = lying.copy(), lying.copy()
    withheld.iloc[-100:, 0] = np.nan
    filled.iloc[-100:, 0] = checked(withheld).expected[-100:, 0]
    ratios = [checked(each).ratios[-1, 0] for each in (withheld, filled)]
    np.testing.assert_allclose(*ratios, atol=0.02)
    assert ratios[0][0] > 0.2


def test_a_lone_counter_does_not_vouch_for_itself(grid):
    lone = grid[["c0"]].copy()
    lone.iloc[-168:] *= 0.3
    assert checked(lone).flagged[-1].all()


def test_each_week_has_its_total_and_its_margin_or_a_flag(grid):
    lying = grid.copy()
    lying.iloc[-167:, 0] *= 0.5
    lying.iloc[-400:-200, 1] = np.nan
    table = weeks(lying, ZONE, "DE").set_index(["sensor", "week"])
    local = lying.tz_convert(ZONE)["2024-10-21":"2024-10-27"]
    assert table.loc[("c2", "2024-10-21"), ["hours", "count"]].tolist() == [169, local["c2"].sum()]
    assert table.loc["c2", "within"].isna().tolist() == [True] * 3 + [False] * 2 + [False] * 4
    assert not table["flagged"].any()  # the last week is not over

    longer = town(10, weeks=10, start="2024-06-03")
    longer.iloc[-168:, 0] *= 0.5
    last = weeks(longer, ZONE, None).query("week == '2024-08-05'").set_index("sensor")
    assert (last["flagged"].tolist(), pd.isna(last["within"]["c0"])) == ([True] + [False] * 9, True)
    margin = (Guard().limits[0] + HONEST_ERROR) * checked(longer).usual[-1, 3]
    assert last["within"]["c3"] == pytest.approx(margin / longer["c3"][-168:].sum(), abs=1e-3)


def test_a_record_with_no_whole_week_has_no_rows(grid):
    assert weeks(grid[:100], ZONE, None).empty
    assert weeks(grid[[]], ZONE, None).empty
