import numpy as np
import pandas as pd
import pytest

from pedtwin.faults import Gap, Level, Reversed, Stuck, Undercount
from pedtwin.figures.counters import counter_states
from pedtwin.figures.steps import step_effects
from pedtwin.figures.totals import totals
from tests.figures.cities import history, level, local, row
from tests.findings.towns import town


def figures(*given, **named):
    return totals(history(*given, **named)).set_index(["sensor", "period"])


def test_the_patterns_equal_a_calculation_from_the_hours():
    grid = town(2, weeks=60, start="2022-12-05")
    grid.loc[local(grid) < "2023-01-13", "c1"] = np.nan  # so that its weekdays are uneven
    table = figures(grid)
    for sensor, period in ("c0", "2023"), ("c1", "2023"), ("c1", "2023-01"), ("c0", "2023-10"):
        hours = grid[sensor].set_axis(local(grid)).sort_index().loc[period].dropna()
        days, ours = hours.resample("D").sum(), table.loc[sensor, period]
        cells = days.groupby([days.index.day_of_week, days.index.month]).mean()
        by_hour = hours.groupby(hours.index.hour).mean()
        assert ours["aashto"] == pytest.approx(cells.groupby(level=0).mean().mean(), abs=0.006)
        assert abs(ours["aashto"] - ours["repaired"]) > 1
        assert (ours["total"], ours["days"]) == (days.sum(), len(days))
        assert ours["weekday"] == pytest.approx(days[days.index.day_of_week < 5].mean(), abs=0.006)
        assert ours["weekend"] == pytest.approx(days[days.index.day_of_week > 4].mean(), abs=0.006)
        assert (ours["peak_hour"], ours["peak"]) == (by_hour.idxmax(), round(by_hour.max(), 2))
        assert (ours["busiest_day"], ours["busiest"]) == (f"{days.idxmax():%F}", days.max())
    assert table.loc[("c0", ["2022", "2024"]), "aashto"].isna().all()


def test_the_split_leaves_out_the_hours_in_which_the_directions_changed_places():
    grid = level("2023", counters=2)
    parts, turned = np.tile([70.0, 30.0], (len(grid), 1)), row(grid, "2023-10")
    parts[turned:] = [30, 70]
    table = figures(grid, Reversed(0, turned, len(grid)), channels={0: parts})["direction_1"]
    assert table["c0", "2023"] == 0.7
    assert np.isnan([table["c0", "2023-11"], table["c1", "2023"]]).all()


@pytest.mark.parametrize(
    ("until", "grade"),
    [("2023-03-15", "publish"), ("2023-05", "publish with a caveat"), ("2024", "do not publish")],
)
def test_the_interval_and_the_grade_allow_for_a_finding_until_it_has_a_verdict(until, grade):
    grid = level("2023")
    fault = Undercount(0, row(grid, "2023-03"), row(grid, until), size=0.5)
    grid.iloc[fault.rows, 0] = 50
    waiting, confirmed, real = (
        figures(grid, fault, verdict=verdict).loc["c0", "2023"]
        for verdict in ("", "fault", "change")
    )
    share = fault.length / len(grid)
    assert (waiting["grade"], waiting["suspect"]) == (grade, pytest.approx(share, abs=1e-4))
    assert waiting["low"] == waiting["repaired"] == pytest.approx(2400 * (1 - share / 2), abs=0.01)
    assert 2400 < waiting["high"] < 2400 * (1 + share / 5)
    assert ("Findings with no verdict" in waiting["caveat"]) == (grade != "publish")
    assert (confirmed["low"], confirmed["high"], confirmed["suspect"]) == (2400, 2400, 0)
    assert confirmed["grade"] == ("publish" if share < 0.25 else "publish with a caveat")
    assert (real["high"], real["grade"]) == (waiting["repaired"], "publish")


def test_a_new_level_gives_later_years_a_caveat_until_it_is_undone_or_the_device_is_new():
    grid = level("2021", "2023", counters=3)
    rise, later = row(grid, "2021-07"), row(grid, "2023")
    grid.iloc[rise:] = 150
    grid.iloc[later:, 1] = 100
    table = figures(
        grid,
        Level(0, rise, len(grid), size=1.5, is_break=True),
        *(Level(counter, rise, later, size=1.5, is_break=True) for counter in (1, 2)),
        Level(1, later, len(grid), size=1 / 1.5, is_break=True),
        Level(2, later, len(grid), size=1, is_break=True, cause="replaced"),
    )
    assert set(table.xs("2022", level="period")["grade"]) == {"publish with a caveat"}
    last = table.xs("2023", level="period")
    assert last["grade"].tolist() == ["publish with a caveat", "publish", "publish"]
    assert last.loc["c0", "low"] <= 2400 and last.loc["c0", "high"] == 3600
    assert last.loc["c0", "caveat"].startswith("New levels with no verdict")


def test_a_part_of_a_year_or_a_long_outage_lowers_the_grade():
    grid = level("2023", counters=4)
    grid.loc[local(grid) < "2023-03", "c0"] = grid.loc[local(grid) < "2023-08", "c1"] = np.nan
    grid.loc[(local(grid) >= "2023-02") & (local(grid) < "2023-10"), "c2"] = np.nan
    year = figures(grid).xs("2023", level="period")
    assert year["grade"].tolist() == ["publish with a caveat", *["do not publish"] * 2, "publish"]
    assert year.loc["c0", "caveat"] == "It covers 306 of 365 days."
    assert year.loc["c2", "caveat"].startswith("66% of its hours are estimated")


def test_a_short_trickle_with_an_outage_inside_moves_a_year_by_its_length():
    truth = level(count=1000.0)
    grid, fault = (
        truth.copy(),
        Undercount(0, *(row(truth, f"2023-05-{d}") for d in (10, 20)), 9, 1e-3),
    )
    grid.iloc[fault.rows, 0] = 1
    grid.iloc[fault.start + 48 : fault.stop - 48, 0] = np.nan
    (step,) = step_effects(history(grid, fault, expected=truth)).itertuples()
    assert -10 / 365 - 1e-4 < step.change < 0
    assert step.change_without == pytest.approx(0, abs=1e-4)


def test_each_counter_has_a_status_a_date_and_a_reason():
    grid, end = level("2023", counters=8), 8760
    march, september, december = (row(grid, day) for day in ("2023-03", "2023-09", "2023-12"))
    grid.iloc[december:, 1], grid.iloc[december:, 2], grid.iloc[december:, 3] = 50, 0, 77
    grid.iloc[september:, 4] = grid.iloc[-20:, 5] = grid["c6"] = np.nan
    faults = [
        Undercount(0, march, row(grid, "2023-04"), size=0.5),
        Level(1, december, end, size=0.5),
        Gap(2, december, end, size=0),
        Stuck(3, december, end, reading=77),
        Gap(4, september, end),
        Gap(5, end - 20, end),
        Level(7, september, end, size=1.2, is_break=True),
    ]
    names = pd.Series("Quay", grid.columns)
    table = counter_states(history(grid, *faults), names)
    assert table[["status", "since"]].to_numpy().tolist() == [
        ["sound", "2023-04-01"],
        ["check", "2023-12-01"],
        ["broken", "2023-12-01"],
        ["broken", "2023-12-01"],
        ["retired", "2023-09-01"],
        ["sound", "2023-01-01"],
        ["retired", ""],
        ["check", "2023-09-01"],
    ]
    usable = [*[1 - 31 / 365] * 4, 1, 1 - 20 / end, 0, 1]
    assert table["usable"].tolist() == pytest.approx(usable, abs=2e-4)
    assert table["reason"][1] == "Counted 50% less than expected since 1 Dec 2023."
    assert "awaited on 1 earlier finding" in table["reason"][0]
    for verdict, status in ("fault", "broken"), ("change", "sound"):
        ruled = counter_states(history(grid, faults[1], verdict=verdict), names)
        assert ruled["status"][1] == status
