import numpy as np
import pandas as pd
import pytest

from pedtwin.faults import Level
from pedtwin.figures.short_counts import Permanent
from tests.figures.cities import ZONE, history, level, local, row


@pytest.fixture(scope="module")
def grid():
    """The even counters see commuters, with mild seasons, and the odd ones see strollers."""
    rng, grid = np.random.default_rng(0), level("2023", counters=12)
    times, is_leisure = local(grid), np.arange(12) % 2 == 1
    hour, day = times.hour.to_numpy()[:, None], times.day_of_year.to_numpy()
    shape = 0.05 + np.exp(-(((hour - np.where(is_leisure, 15, 8)) / 3) ** 2))
    season = -np.where(is_leisure, 0.7, 0.1) * np.cos(2 * np.pi * day / 365)[:, None]
    noise = rng.normal(0, 0.2, (366, 1)) + rng.normal(0, 0.05, (366, 12))
    return grid * 0 + rng.poisson(200 * shape * np.exp(season + noise[day]))


def between(grid, first, stop):
    return grid[row(grid, first) : row(grid, stop)]


def expand(reference, short, *faults):
    return Permanent(history(reference, *faults)).expand(short, None, ZONE).set_index("sensor")


def test_a_july_week_is_expanded_by_the_counters_that_resemble_it(grid):
    week, true = between(grid, "2023-07-03", "2023-07-10"), 24 * grid[["c0", "c1"]].mean()
    found = expand(grid.iloc[:, 2:], week[["c0", "c1"]])
    assert found["average"].tolist() == pytest.approx(true.tolist(), rel=0.04)
    assert ((found["low"] < true) & (true < found["high"])).all()
    assert (found["high"] / found["low"]).max() < 1.15
    assert (
        found[["year", "days", "counters", "note"]].to_numpy().tolist() == [[2023, 7, 10, ""]] * 2
    )
    common = 24 * week[["c0", "c1"]].mean() * (grid.mean() / week.mean())[2:].median()
    assert (abs(common / true - 1) > 0.15).all()


def test_a_counter_that_stepped_in_the_year_is_no_reference(grid):
    reference, step = grid.iloc[:, 2:].copy(), row(grid, "2023-08")
    reference.iloc[step:, [0, 2]] *= 2
    steps = [Level(counter, step, len(grid), size=2, is_break=True) for counter in (0, 2)]
    found = expand(reference, between(grid, "2023-07-03", "2023-07-10")[["c0"]], *steps)
    assert found["average"].item() == pytest.approx(24 * grid["c0"].mean(), rel=0.04)
    assert found["counters"].item() == 8


def test_what_cannot_be_expanded_or_is_not_a_whole_year_says_so(grid):
    short = pd.DataFrame(np.nan, grid.index, ["late", "brief", "silent"])
    short["late"] = between(grid, "2023-12-04", "2023-12-11")["c0"]
    short["brief"] = between(grid, "2023-05-04 08:00", "2023-05-04 11:00")["c0"]
    short["silent"] = between(grid, "2023-05-01", "2023-05-08")["c0"]
    short.loc[between(grid, "2023-05-07", "2023-05-08").index, "silent"] = 0
    reference = between(grid, "2023", "2023-11").iloc[:, 2:]
    found = expand(reference, short)
    assert found["average"].isna().tolist() == [True, True, False]
    assert "add their counts" in found["note"]["late"] and "6 hours" in found["note"]["brief"]
    assert "304 days from 2023-01-01 to 2023-10-31" in found["note"]["silent"]
    assert found["days"]["silent"] == 6
    assert found["average"]["silent"] == pytest.approx(
        24 * grid["c0"][: len(reference)].mean(), rel=0.05
    )
    lone = expand(reference[["c2"]], short[["silent"]]).iloc[0]
    assert lone["average"] > 0 and np.isnan(lone["low"]) and "three permanent" in lone["note"]
