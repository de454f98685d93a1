import numpy as np
import pandas as pd
import pytest

from pedtwin._core.storage import write_table
from pedtwin.auditing import cleaned_file
from pedtwin.auditing.repair import FLAGS, Repair
from pedtwin.data.days import Periods

SENSORS = ["007", "=1+1", "-2", 'Quay, "north"', "two\nlines", "Straße", "NA"]


@pytest.mark.parametrize(("last", "number"), [(5, "Int64"), (0.1, "float32")])
def test_the_bytes_are_those_that_pandas_writes(tmp_path, monkeypatch, last, number):
    monkeypatch.setattr(cleaned_file, "_ROWS_AT_ONCE", 100)
    rng, shape = np.random.default_rng(0), (50, len(SENSORS))
    raw, counts = rng.choice([np.nan, 0, 3, 250, 2**24], (2, *shape)).astype(np.float32)
    raw[-1, -1] = last
    hours = pd.date_range("2024-01-01", periods=len(raw), freq="h", tz="Asia/Kolkata")
    periods = Periods(hours.tz_convert("UTC"), "Asia/Kolkata")
    flags, no = rng.integers(len(FLAGS), size=shape), np.zeros(shape, bool)
    repair = Repair(
        periods, pd.Index(SENSORS), raw, counts, flags, no, np.zeros((1, shape[1])), no, []
    )

    cleaned_file.write_cleaned(tmp_path / "fast.csv", repair)
    write_table(tmp_path / "slow.csv", repair.table().astype({"raw": number, "repaired": number}))
    written = (tmp_path / "fast.csv").read_bytes()
    assert written == (tmp_path / "slow.csv").read_bytes()
    assert b"2023-12-31T18:30:00Z,'=1+1," in written
