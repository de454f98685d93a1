import numpy as np
import pandas as pd

from pedtwin.auditing import imputation
from pedtwin.data.days import Periods


def counts_over_a_clock_change():
    hours = pd.date_range("2024-09-23", periods=8 * 168, freq="h", tz="UTC")
    rate = np.outer(60 + 50 * np.sin(2 * np.pi * hours.hour / 24), range(1, 6))
    counts = np.random.default_rng(0).poisson(rate).astype(np.float32)
    counts[700:900, 1] = counts[1000:1003, 4] = np.nan
    return counts, Periods(hours, "Europe/Berlin")


def test_a_profile_is_the_weighted_mean_of_the_same_hour_in_other_weeks():
    counts, days = counts_over_a_clock_change()
    week, slot = days.day // 7, 24 * (days.day % 7) + days.hour
    apart = abs(week[:, None] - week)
    weights = (slot[:, None] == slot) * (apart > 0) * np.exp(-apart / 3)
    expected = (weights @ np.nan_to_num(counts)) / (weights @ np.isfinite(counts))
    np.testing.assert_allclose(imputation._profiles(counts, days), expected + 1e-3, rtol=1e-5)


def test_estimates_do_not_depend_on_the_size_of_the_blocks(monkeypatch):
    counts, days = counts_over_a_clock_change()
    whole = imputation.estimate(counts, np.isnan(counts), days)
    monkeypatch.setattr(imputation, "_CELLS_AT_ONCE", 2 * len(counts))
    pieces = imputation.estimate(counts, np.isnan(counts), days)
    assert np.isfinite(whole.counts).sum() == 203
    np.testing.assert_allclose(pieces.counts, whole.counts, rtol=1e-4)
    np.testing.assert_allclose(pieces.error, whole.error, rtol=1e-4)
