import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pedtwin.faults import Level, Undercount
from pedtwin.figures.comparison import Comparison
from pedtwin.figures.tables import Figures
from tests.figures.cities import history, level, local, row


def figures(grid, *faults, groups=None, **named):
    return Figures(history(grid, *faults, **named), pd.Series("", grid.columns), groups or {})


def test_counters_that_come_go_fail_or_step_leave_the_growth_exactly_as_it_is():
    grid = level("2021", "2023", counters=8) * np.arange(1, 9)
    # The second half of 2023 grows more, so a counter with only one half would mislead.
    rise = np.select([local(grid) >= "2023-07", local(grid) >= "2022"], [1.32, 1.1], 1)
    grid = grid.mul(rise, axis=0)
    before = figures(grid).growth
    july, may = row(grid, "2023-07"), row(grid, "2022-05")
    grid.iloc[row(grid, "2023-04") :, 0] = grid.iloc[: row(grid, "2022-09"), 1] = np.nan
    grid.iloc[: row(grid, "2023-02"), 2] = np.nan
    grid.iloc[july:, 3] *= 1.6
    grid.iloc[may:, 4] *= 0.7
    grid.iloc[july : july + 2000, 5] *= 0.5
    grid.iloc[row(grid, "2023") :, 6] *= 2
    after = figures(
        grid,
        Level(3, july, len(grid), size=1.6, is_break=True),
        Level(4, may, len(grid), size=0.7, is_break=True, cause="replaced"),
        Undercount(5, july, july + 2000, size=0.5),
        Level(6, row(grid, "2023"), len(grid), size=2, is_break=True, cause="moved"),
    )
    second = (181 * 1.1 + 183 * 1.32) / (364 * 1.1) - 1
    for table in before, after.growth:
        assert table["year"].tolist() == [2021, 2022, 2023]
        for column in "growth", "traffic":
            assert table[column][1:].tolist() == pytest.approx([0.1, second], abs=3e-4)
        assert table["index"].tolist() == pytest.approx([100, 110, 110 * (1 + second)], abs=0.05)

    own = after.counter_growth.set_index(["period", "sensor"])
    assert after.growth["counters"][2] == own.loc["2023", "growth"].count() == 6
    assert own.loc["2023", "weight"].sum() == pytest.approx(1, abs=1e-3)
    assert own.loc["2023", "left_out"].loc[["c2", "c6", "c7"]].tolist() == [
        "It has no counts a year before.",
        "It was moved on 1 Jan 2023.",
        "",
    ]
    assert own.loc["2023-08", "left_out"].loc[["c0", "c3", "c5"]].tolist() == [
        "It has no counts in this period.",
        "Its level changed on 1 Jul 2023.",
        "It has 0 days that can be compared, and 31 that await a verdict.",
    ]


@pytest.mark.parametrize(("verdict", "growth"), [("", np.nan), ("change", 0.4), ("fault", 0)])
def test_a_new_level_is_growth_only_if_a_person_says_that_it_is_real(verdict, growth):
    grid = level(counters=2)
    grid.iloc[row(grid, "2023") :, 0] = 140
    step = Level(0, row(grid, "2023"), len(grid), size=1.4, is_break=True)
    own = figures(grid, step, verdict=verdict).counter_growth.iloc[0]
    assert (own["sensor"], own["period"]) == ("c0", "2023")
    assert own["growth"] == pytest.approx(growth, abs=1e-3, nan_ok=True)


def test_a_month_a_group_and_the_year_to_date_compare_the_same_weekdays():
    grid = level(counters=4)
    grid = grid.mul(np.where(local(grid).day_of_week < 5, 3, 1), axis=0)[local(grid) < "2023-05-20"]
    grid.loc[local(grid) >= "2023", ["c0", "c1"]] *= [1.1, 1.3]
    found = figures(grid, groups={"West": ["c0", "c1"], "East": ["c2"]})
    table = found.group_growth.set_index(["group", "period"])
    assert table.loc["West", "growth"].tolist() == pytest.approx([1.43**0.5 - 1] * 6, abs=3e-3)
    assert table.loc["West", "traffic"].tolist() == pytest.approx([0.2] * 6, abs=3e-3)
    assert table.loc[("East", "2023-04"), "growth"] == 0
    assert found.growth.iloc[-1][["days", "until"]].tolist() == [139, "2023-05-19"]


def test_a_year_that_cannot_be_compared_ends_the_index():
    grid = level("2020", "2023", counters=1)
    start = row(grid, "2022")
    table = figures(grid, Level(0, start, len(grid), size=1.3, is_break=True)).growth
    assert table["counters"].tolist() == [0, 1, 0, 1]
    assert table["index"].tolist() == pytest.approx([100, 100, np.nan, np.nan], nan_ok=True)


def compared(logs):
    counts = np.ones((2, 100, len(logs))) * 500
    counts[0] *= np.exp(logs)
    return Comparison(counts, np.ones(counts.shape[1:], bool)).of(np.ones(len(logs), bool))


def test_a_few_counters_get_students_interval_and_one_wild_counter_of_many_moves_little():
    logs = np.array([0.01, 0.05, -0.02, 0.1])
    found, wanted = compared(logs), stats.ttest_1samp(logs, 0).confidence_interval(0.9)
    assert np.log1p([found.low, found.high]) == pytest.approx(wanted)
    wild = compared(np.r_[np.linspace(0, 0.04, 9), 1])
    assert wild.typical == pytest.approx(0.02, abs=0.005) and wild.traffic > 0.15


@pytest.mark.slow
def test_the_intervals_cover_as_claimed_when_counters_have_parts_of_the_year():
    rng, network, own = np.random.default_rng(0), [], []
    matched = np.ones((120, 15), bool)
    matched[:55, :2] = matched[65:, 2:4] = False
    for _ in range(600):
        weather = rng.lognormal(0, 0.2, (2, 120, 1))
        counts = 1000 * weather * rng.lognormal(0, 0.1, (2, 120, 15))
        counts[0] *= np.exp(0.05 + 0.03 * rng.standard_t(5, 15))
        comparison = Comparison(counts, matched)
        found = comparison.of(np.ones(15, bool))
        network.append(
            found.low <= np.exp(0.05) * weather[0].sum() / weather[1].sum() - 1 <= found.high
        )
        true = np.log(counts[0].sum(axis=0) / counts[1].sum(axis=0))
        own += list((abs(comparison.logs - true) <= comparison.reaches())[:4])
    assert [np.mean(network), np.mean(own)] == pytest.approx([0.9, 0.9], abs=0.035)
