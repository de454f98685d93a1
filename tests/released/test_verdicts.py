"""Stored audits and monitor states keep their findings, and what people ruled on them."""

import io
import shutil

import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from tests.released.record import AUDIT, HERE, MONITOR, REVIEWED, review_tables


@pytest.fixture(params=sorted(HERE.glob("verdicts_*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("path", REVIEWED)
def test_a_stored_review_opens_whole(stored, path):
    for name, text in review_tables(pedtwin.open_review(path)).items():
        then, now = pd.read_csv(f"{path}.{name}.csv"), pd.read_csv(io.StringIO(text))
        assert len(then)
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-4)


@pytest.mark.parametrize(
    ("command", "cleaned", "repaired", "raw"),
    [
        (AUDIT, "audit/cleaned.csv", "repaired", "raw"),
        ((*MONITOR, "counts=counts.csv", "export=cleaned.csv"), "cleaned.csv", "count", "observed"),
    ],
    ids=REVIEWED,
)
def test_a_stored_verdict_still_repairs_its_hours(stored, command, cleaned, repaired, raw):
    assert main([*command]) == 0
    last_day = pd.read_csv(cleaned).query("sensor == 'b'").tail(24)
    assert last_day[repaired].tolist() == (2 * last_day[raw]).tolist()
