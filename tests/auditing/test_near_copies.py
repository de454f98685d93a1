import numpy as np
import pytest

from tests.auditing.first_stage import faults_in, found_in
from tests.findings.towns import town

START, STOP = 1008, 1176


def pasted(edit, source=2, lag=168, start=START, stop=STOP, mean=300):
    """Return a town in which c2 has an edited copy."""
    grid = town(weeks=11, mean=mean)
    original = grid.iloc[start - lag : stop - lag, source].to_numpy()
    grid.iloc[start:stop, 2] = np.round(edit(original.copy()))
    return grid


def with_noise(share):
    return lambda counts: counts * np.random.default_rng(1).lognormal(0, share, len(counts))


@pytest.mark.parametrize("hours", [[12], [9, 15]])
def test_a_day_with_a_few_readings_changed_is_one_copy(hours):
    grid = pasted(lambda counts: counts + np.isin(range(24), hours), stop=START + 24)
    readings, (copy,) = faults_in(grid)
    assert (copy.start, copy.stop, copy.lag, copy.changed) == (START, START + 24, 168, len(hours))
    assert copy.is_certain
    assert f"with {len(hours)} reading" in copy.describe(readings)


@pytest.mark.parametrize(("source", "lag"), [(2, 168), (2, -504), (2, 240), (0, 0), (5, 0)])
@pytest.mark.parametrize("factor", [0.6, 1.25])
def test_a_scaled_copy_is_found_to_the_hour_with_its_factor(source, lag, factor):
    grid = pasted(lambda counts: factor * counts, source, lag, START + 10, STOP - 9)
    readings, (copy,) = faults_in(grid)
    assert (copy.counter, copy.other, copy.lag) == (2, source, lag)
    assert (copy.start, copy.stop) == pytest.approx((START + 10, STOP - 9), abs=1)
    assert copy.is_certain
    assert f"multiplied by {factor:.2f}, for" in copy.describe(readings)
    assert np.median(abs(copy.apply(readings) - copy.counts_in(readings))) < 0.6


@pytest.mark.parametrize(("source", "lag"), [(2, 168), (2, 504), (5, 0)])
def test_a_copy_with_more_noise_than_poissons_is_found_but_not_certain(source, lag):
    readings, (copy,) = faults_in(pasted(with_noise(0.03), source, lag, mean=5000))
    assert (copy.counter, copy.other, copy.lag) == (2, source, lag)
    assert (copy.start, copy.stop) == pytest.approx((START, STOP), abs=24)
    assert copy.noise == pytest.approx(0.03, abs=0.015)
    assert not copy.is_certain
    assert copy.describe(readings).startswith("Seems to have repeated")


def test_a_copy_with_less_noise_than_poissons_is_certain():
    _, (copy,) = faults_in(pasted(with_noise(0.01)))
    assert (copy.counter, copy.lag, copy.is_certain) == (2, 168, True)
    assert (copy.start, copy.stop) == pytest.approx((START, STOP), abs=6)


@pytest.mark.parametrize("seen", [0.6, 0.95])
def test_two_counters_that_see_the_same_people_are_no_copy(seen):
    grid, rng = town(weeks=26), np.random.default_rng(0)
    street = grid["c0"].to_numpy().astype(int)
    street[START : START + 96] *= rng.integers(1, 4, 96)  # a festival
    grid["c0"], grid["c1"] = rng.binomial(street, seen, (2, len(grid)))
    assert found_in(grid) == []


def test_two_weeks_with_the_same_new_habit_are_no_copy():
    grid = town(weeks=16, mean=3000)
    # In steady weather, two weeks are as near each other as a copy and its original.
    daily = grid.sum(axis=1).groupby(np.arange(len(grid)) // 24).transform("sum")
    grid = grid.div(daily / daily.mean(), axis=0).round()
    trains = slice(START, START + 336, 2)  # a timetable for every other hour
    grid.iloc[trains, 2] = (1.25 * grid.iloc[trains, 2]).round()
    assert found_in(grid) == []


@pytest.mark.parametrize("factor", [0.05, 0.2])
@pytest.mark.parametrize("rows", [slice(1000, 3000), slice(300, None)])
def test_counts_that_are_scaled_down_are_not_taken_for_calculated_ones(factor, rows):
    grid = town(weeks=30)
    grid.iloc[rows, 2] = (factor * grid.iloc[rows, 2]).round()
    assert found_in(grid) == []
