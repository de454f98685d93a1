import numpy as np
import pytest

from pedtwin.faults import Estimate
from tests.auditing.first_stage import faults_in, readings_of
from tests.findings.towns import town

START = 1176


def averaged(grid, weeks, days, level=lambda: 1):
    """Fill days of c1 with the mean of earlier weeks, as a publisher would."""
    for first in range(START, START + 24 * days, 24):
        earlier = [grid.iloc[first - 168 * week :, 1][:24] for week in range(1, weeks + 1)]
        grid.iloc[first : first + 24, 1] = np.round(level() * np.mean(earlier, axis=0))
    return grid


@pytest.mark.parametrize(("weeks", "days"), [(2, 3), (3, 1), (4, 20), (6, 7)])
def test_an_average_of_earlier_weeks_is_found_with_their_number(weeks, days):
    rng = np.random.default_rng(0)
    grid = averaged(town(weeks=11), weeks, days, lambda: rng.uniform(0.8, 1.2))
    readings, (found,) = faults_in(grid)
    assert (found.kind, found.counter, found.weeks) == ("estimate", 1, weeks)
    assert (found.start, found.stop) == (START, START + 24 * days)
    assert found.is_certain
    assert f"average of the {weeks} weeks before" in found.describe(readings)


def test_fixed_hourly_shares_are_found_from_their_first_week_but_are_not_certain():
    grid, stop = town(weeks=11), START + 24 * 16
    shares = np.resize(town(weeks=1, seed=5)["c1"], stop - START)
    levels = np.random.default_rng(0).uniform(0.7, 1.3, 16).repeat(24)
    grid.iloc[START:stop, 1] = np.round(shares * levels)
    _, (found,) = faults_in(grid)
    assert (found.kind, found.start, found.stop) == ("estimate", START, stop)
    assert not found.is_certain


def test_a_line_drawn_across_an_outage_is_found():
    grid = town(weeks=11)
    line = np.linspace(grid.iloc[1020, 1], grid.iloc[1050, 1], 31)
    grid.iloc[1020:1051, 1] = line.round()
    readings, (found,) = faults_in(grid)
    assert (found.kind, found.start, found.stop, found.line) == ("estimate", 1021, 1050, True)
    np.testing.assert_allclose(found.apply(readings), line[1:-1])


def test_an_estimate_applies_the_publishers_recipe():
    fault = Estimate(1, START, START + 24 * 10, weeks=3)
    published = averaged(town(weeks=11), 3, 10).iloc[fault.rows, 1]
    np.testing.assert_allclose(fault.apply(readings_of(town(weeks=11))), published, atol=0.7)
