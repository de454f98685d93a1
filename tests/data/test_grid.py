from itertools import groupby

import numpy as np
import pandas as pd
import pytest

from pedtwin.data.grid import hourly_grid

ABSENT, NAN = None, np.nan


def grid_of(values, start="2024-01-01", timezone="UTC", **options):
    hours = pd.date_range(start, periods=len(values), freq="h", tz="UTC")
    rows = [(hour, "a", v) for hour, v in zip(hours, values, strict=True) if v is not ABSENT]
    options = {"omits_zeros": False, "max_gap_hours": 6, "zero_run_hours": None} | options
    grid = hourly_grid(pd.DataFrame(rows, columns=["time", "sensor", "count"]), timezone, **options)
    assert list(grid.index) == list(hours)
    return grid["a"].to_numpy()


@pytest.mark.parametrize(
    ("gap", "omits_zeros", "filled"), [(6, True, 0), (7, True, NAN), (1, False, NAN)]
)
def test_absent_rows(gap, omits_zeros, filled):
    grid = grid_of([3, *[ABSENT] * gap, 4], omits_zeros=omits_zeros)
    np.testing.assert_equal(grid, [3, *[filled] * gap, 4])


def test_a_row_that_says_missing_never_becomes_zero():
    np.testing.assert_equal(grid_of([3, NAN, ABSENT, 4], omits_zeros=True), [3, NAN, 0, 4])


def test_the_repeated_hour_is_missing_and_not_quiet():
    # 15:00 and 16:00 UTC are both 02:00 in Melbourne.
    values = [5, ABSENT, ABSENT, 6]
    grid = grid_of(values, "2022-04-02 15:00", "Australia/Melbourne", omits_zeros=True)
    np.testing.assert_equal(grid, [5, NAN, 0, 6])


@pytest.mark.parametrize("seed", range(10))
def test_zero_runs_match_a_plain_loop(seed):
    values = np.random.default_rng(seed).choice([0, 7, NAN], 200, p=[0.7, 0.2, 0.1])
    expected = []
    for _, group in groupby(values, key=lambda value: value == 7):
        run = list(group)
        expected += [NAN] * len(run) if run.count(0) >= 4 else run
    np.testing.assert_equal(grid_of(values, zero_run_hours=4), expected)
