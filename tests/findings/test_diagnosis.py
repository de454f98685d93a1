import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.features import LEVEL
from pedtwin.data.days import LocalDays
from pedtwin.findings.diagnosis import CounterHours, Onset, diagnose


@pytest.mark.parametrize(("low_hours", "start"), [(1, 24 * 22 + 3), (10, 24 * 19 + 5)])
def test_one_low_reading_does_not_date_a_fault_before_a_long_silence(low_hours, start):
    days = LocalDays(pd.date_range("2024", periods=24 * 26, freq="h", tz="UTC"), "UTC")
    usual = np.full((26, 24), 300.0)
    counts, silent = usual.flatten(), slice(24 * 19 + 15, 24 * 22 + 3)
    counts[silent.start - low_hours :] = 100
    counts[silent] = np.nan
    counts = counts.reshape(usual.shape)
    hours = CounterHours(counts, usual, usual, 100.0 * np.isfinite(counts))

    fault = diagnose(Onset(0, LEVEL, 20, None, 10.0), hours, 7, days)
    assert fault.start == start
    assert fault.size == pytest.approx(1 / 3, abs=0.01)
