"""Whole histories, whose faults are written here and not by the classes that undo them."""

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.analysis import analyse, counter_years, level_shifts
from pedtwin.auditing.repair import repair
from pedtwin.auditing.table import fault_of, is_break
from tests.findings.towns import ZONE, local_hours, town

DAY = pd.Timedelta(days=1)


def thinned(truth, factors, sensor="c2"):
    """Return `truth` with each pedestrian at `sensor` counted `factors` [T] times, on average."""
    rng, counts = np.random.default_rng(1), truth[sensor].to_numpy(int)
    whole, part = np.divmod(factors, 1)
    return truth.assign(**{sensor: whole * counts + rng.binomial(counts, part)})


def during(grid, *stages):
    """Return [T] the factor of each of `stages` from its first day up to its last, and else 1."""
    factors = np.ones(len(grid))
    for first, last, factor in stages:
        rows = slice(24 * first, None if last is None else 24 * last)
        factors[rows] = np.broadcast_to(factor, len(grid))[rows]
    return factors


def story(grid, sensor="c2", **options):
    found = analyse(grid, ZONE, **options).findings
    return found[(found["sensor"] == sensor) & (found["strength"] > 4.5)].sort_values("start")


def days_of(found, grid):
    """Return each finding's kind, and its first and last day as `during` counts them."""
    ends = ((found[name] - grid.index[0]) / DAY for name in ("start", "end"))
    return [
        (kind, round(a), None if np.isnan(b) else round(b))
        for kind, a, b in zip(found["kind"], *ends, strict=True)
    ]


def confirmed(grid, found):
    return pd.DataFrame(repair(grid, ZONE, found, confirmed=found).counts, grid.index, grid.columns)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "factor"), [(65, 0.5), (200, 0.7), (360, 0.4), (330, 1.7)])
def test_a_long_fault_is_one_row_and_confirming_it_gives_the_total(days, factor):
    truth = town(weeks=110)
    grid = thinned(truth, during(truth, (150, 150 + days, factor)))
    found = story(grid)
    assert days_of(found, grid) == [("undercount" if factor < 1 else "overcount", 150, 150 + days)]
    rows = slice(24 * 150, 24 * (150 + days))
    assert confirmed(grid, found)["c2"][rows].sum() == pytest.approx(
        truth["c2"][rows].sum(), rel=0.03
    )


def test_a_failure_in_stages_is_one_story_and_its_recovery_is_no_finding():
    truth = town(weeks=60)
    grid = thinned(truth, during(truth, (100, 140, 0.7), (140, 190, 0.3), (190, 220, 0)))
    found = story(grid)
    stages = [("undercount", 100, 140), ("undercount", 140, 190), ("gap", 190, 220)]
    assert days_of(found, grid) == stages
    assert list(found["size"]) == pytest.approx([0.7, 0.3, 0], abs=0.03)
    assert found["incident"].notna().all()
    assert found["incident"].nunique() == 1


def test_sound_days_within_a_long_fault_are_left_alone():
    truth = town(weeks=52)
    grid = thinned(truth, during(truth, (200, 260, 0.5), (265, None, 0.5)))
    assert days_of(story(grid), grid) == [("undercount", 200, 260), ("level", 265, None)]


@pytest.mark.slow
def test_a_break_runs_to_the_next_and_a_fault_within_it_is_measured_against_its_level():
    truth = town(weeks=130)
    factors = during(truth, (200, 600, 0.75), (600, None, 1.15), (350, 380, 0.75 * 0.5))
    grid = thinned(truth, factors)
    found = story(grid)
    assert days_of(found, grid) == [
        ("level", 200, 600),
        ("undercount", 350, 380),
        ("level", 600, None),
    ]
    assert [is_break(fault_of(row)) for row in found.to_dict("records")] == [True, False, True]
    assert list(found["size"]) == pytest.approx([0.75, 0.5, 1.15 / 0.75], rel=0.05)
    flagged = repair(grid, ZONE, found).table().query("flag == 'suspect'")
    assert len(flagged) == pytest.approx(30 * 24, abs=12)
    shifts = level_shifts(grid, ZONE).sort_values("day")
    assert list(shifts["ratio"]) == pytest.approx([0.75, 0.5, 2, 1.15 / 0.75], rel=0.05)


@pytest.mark.slow
def test_a_partial_recovery_from_years_at_a_low_level_is_no_overcount():
    truth = town(weeks=300)
    stages = (1120, 1860, 0.42), (1860, 1990, 0.78), (1990, None, 0.4)
    found = story(thinned(truth, during(truth, *stages)))
    assert "overcount" not in set(found["kind"])
    assert days_of(found, truth)[0][1] == 1120


def test_the_sound_ends_of_a_year_are_no_season_and_no_overcounts():
    truth = town(weeks=55)
    grid = thinned(truth, during(truth, (45, 300, 0.42)))
    assert days_of(story(grid), grid) == [("undercount", 45, 300)]


def test_a_slightly_busy_spell_between_two_losses_is_their_recovery():
    truth = town(weeks=52)
    grid = thinned(truth, during(truth, (100, 120, 0.5), (120, 138, 1.13), (138, 160, 0.5)))
    found = analyse(grid, ZONE).findings.query("sensor == 'c2'").sort_values("start")
    assert days_of(found, grid) == [("undercount", 100, 120), ("undercount", 138, 160)]


def test_a_rise_for_half_of_a_short_record_is_the_fault_and_its_end_no_recovery():
    truth = town(weeks=17)
    grid = thinned(truth, during(truth, (28, 89, 1.75)))
    assert days_of(story(grid), grid) == [("overcount", 28, 89)]


def test_a_sudden_loss_that_is_uneven_over_the_day_is_no_fade():
    truth = town(weeks=52)
    uneven = np.where(np.isin(local_hours(truth), [3, 11, 14, 21]), 0.03, 0.24)
    grid = thinned(truth, during(truth, (100, 230, uneven)))
    assert days_of(story(grid), grid) == [("undercount", 100, 230)]


@pytest.mark.parametrize("lag", [2, 5, 9])
def test_a_clock_that_stays_wrong_is_no_change_of_level(lag):
    truth = town(weeks=60)
    grid = truth.copy()
    grid.iloc[24 * 300 :, 2] = truth["c2"].shift(lag).iloc[24 * 300 :]
    found = story(grid)
    # The first late hours repeat those before them, and may be listed as a copy.
    assert days_of(found.query("kind != 'copy'"), grid) == [("clock", 300, None)]
    assert (confirmed(grid, found)["c2"] != truth["c2"]).sum() <= 3 * lag


def test_a_wrong_clock_during_a_long_undercount_is_told_and_both_are_undone():
    truth = town(weeks=80)
    grid, rows = thinned(truth, during(truth, (150, 350, 0.5))), slice(24 * 220, 24 * 250)
    grid.iloc[rows, 2] = grid["c2"].shift(2).iloc[rows]
    found = story(grid)
    assert [kind for kind, _, _ in days_of(found, grid)] == ["undercount", "clock", "undercount"]
    assert found["summary"].iloc[1].startswith("Ran 2 hours late and counted")
    repaired, true = confirmed(grid, found)["c2"][rows], truth["c2"][rows]
    assert repaired.sum() == pytest.approx(true.sum(), rel=0.06)
    assert abs(repaired - true).sum() < 0.1 * true.sum()


def test_a_wrong_clock_of_months_is_found_though_it_begins_with_a_lockdown():
    truth = town(weeks=60, city=np.where((np.arange(420) // 12) == 12, 0.1, 1))
    grid, rows = truth.copy(), slice(24 * 143, 24 * 250)
    grid.iloc[rows, 2] = truth["c2"].shift(1).iloc[rows]
    ((kind, first, last),) = days_of(story(grid), grid)
    assert (kind, first, last) == ("clock", pytest.approx(143, abs=1), pytest.approx(250, abs=1))


@pytest.mark.parametrize("seed", range(3))
def test_dropouts_are_found_though_many_of_their_days_have_none(seed):
    truth = town(weeks=40, seed=seed)
    lost = np.random.default_rng(seed).random(len(truth)) < 0.05
    grid = thinned(truth, during(truth, (100, 125, np.where(lost, 0.5, 1))))
    ((kind, first, last),) = days_of(story(grid), grid)
    assert (kind, first, last) == ("dropouts", pytest.approx(100, abs=5), pytest.approx(125, abs=5))


def test_a_low_first_month_is_the_fault_and_not_the_years_after_it():
    truth = town(weeks=80)
    grid = thinned(truth, during(truth, (0, 35, 0.55)))
    assert days_of(story(grid), grid) == [("undercount", 0, 35)]


def test_months_of_three_blind_hours_change_only_those_hours():
    truth = town(weeks=52)
    blind = np.isin(local_hours(truth), [15, 16, 17])
    grid = thinned(truth, during(truth, (100, 220, np.where(blind, 0.4, 1))))
    repaired = confirmed(grid, story(grid))["c2"]
    assert repaired[~blind].tolist() == truth["c2"][~blind].tolist()
    assert repaired[blind].sum() == pytest.approx(truth["c2"][blind].sum(), rel=0.02)


def test_months_of_a_wrong_clock_are_undone_exactly():
    truth = town(weeks=52)
    grid, rows = truth.copy(), slice(24 * 100 + 12, 24 * 250 + 12)
    grid.iloc[rows, 2] = truth["c2"].shift(2).iloc[rows]
    assert (confirmed(grid, story(grid))["c2"] != truth["c2"]).sum() <= 8


def test_a_lost_direction_is_repaired_hour_by_hour_from_the_totals():
    truth = town(weeks=52)
    hour = local_hours(truth)
    grid = thinned(truth, during(truth, (100, 190, 0.5 + 0.22 * np.cos((hour - 8) * np.pi / 12))))
    found = story(grid)
    assert days_of(found, grid) == [("direction", 100, 190)]
    mornings = np.isin(hour, [7, 8, 9]) & (during(truth, (100, 190, 0)) == 0)
    repaired = confirmed(grid, found)["c2"]
    assert repaired[mornings].sum() == pytest.approx(truth["c2"][mornings].sum(), rel=0.04)


@pytest.mark.slow
def test_term_times_are_no_fault_though_one_such_summer_is():
    truth = town(weeks=156)
    summers = [(first, first + 45, 0.6) for first in (190, 555, 920)]
    assert story(thinned(truth, during(truth, *summers))).empty
    once = thinned(truth, during(truth, summers[1]))
    assert days_of(story(once), once) == [("undercount", 555, 600)]


def test_a_wet_fortnight_is_no_fault_where_the_weather_is_given():
    truth, rng = town(weeks=52), np.random.default_rng(2)
    is_wet = rng.random(7 * 52) < 0.1
    is_wet[190:224], is_wet[200:214] = False, True
    wet = np.repeat(is_wet, 24)
    grid = thinned(truth, np.where(wet, 0.55, 1))
    weather = pd.DataFrame({"temperature": 12.0, "precipitation": 0.8 * wet}, grid.index)
    assert ("undercount", 200, 214) in days_of(story(grid), grid)
    assert story(grid, weather=weather).empty


def test_a_curfew_is_no_counters_fault():
    truth = town(weeks=40)
    night = (local_hours(truth) >= 20) | (local_hours(truth) < 5)
    grid = truth
    for sensor, factor in zip(truth.columns, np.linspace(0.3, 0.55, 8), strict=True):
        grid = thinned(grid, during(truth, (100, 150, np.where(night, factor, 1))), sensor)
    assert analyse(grid, ZONE).findings.query("strength > 4.5").empty


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.3, 3, 300, 5000])
def test_sound_counters_get_few_findings_and_no_strong_one(mean):
    grid = town(10, weeks=104, mean=mean, seed=3)
    found = analyse(grid, ZONE).findings
    assert len(found) <= counter_years(grid)
    assert not (found["strength"] > 6).any()


@pytest.mark.parametrize("seed", range(4))
def test_faults_never_overlap_and_each_size_is_that_of_the_expected_counts(seed):
    rng, grid = np.random.default_rng(seed), town(6, weeks=60, seed=seed)
    for sensor in grid.columns[:3]:
        for _ in range(4):  # upon one another
            first, factor = int(rng.integers(20, 380)), rng.choice([0.3, 0.6, 1.6])
            hours = np.isin(local_hours(grid), range(9, 13)) | (rng.random() < 0.7)
            stage = first, first + int(rng.integers(3, 90)), np.where(hours, factor, 1)
            grid = thinned(grid, during(grid, stage), sensor)
    analysis = analyse(grid, ZONE, load=40)
    found = analysis.findings.assign(end=analysis.findings["end"].fillna(grid.index[-1] + DAY))
    found = found[~found["parameters"].str.contains("is_break") & (found["kind"] != "gap")]
    assert len(found) >= 6
    for _, own in found.sort_values("start").groupby("sensor"):
        assert not (own["start"] < own["end"].shift()).any()
    for row in found[found["kind"].isin(["undercount", "overcount", "level"])].itertuples():
        hours = (grid.index >= row.start) & (grid.index < row.end)
        sums = [table.loc[hours, row.sensor].sum() for table in (grid, analysis.expected)]
        assert row.size == pytest.approx(sums[0] / sums[1], rel=1e-3)


def test_a_gap_within_a_fault_is_filled_at_its_level_until_it_is_confirmed():
    truth = town(weeks=30)
    grid, week = thinned(truth, during(truth, (80, 140, 0.5))), slice(24 * 105, 24 * 112)
    grid.iloc[week, 2] = np.nan
    found, true = analyse(grid, ZONE).findings, truth["c2"][week].sum()
    assert repair(grid, ZONE, found).counts[week, 2].sum() == pytest.approx(true / 2, rel=0.06)
    assert confirmed(grid, found)["c2"][week].sum() == pytest.approx(true, rel=0.06)
