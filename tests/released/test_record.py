"""A stored record keeps its frozen year, its verdicts, its site log and the publisher's marks."""

import shutil

import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from tests.released.record import HERE


@pytest.fixture(params=sorted(HERE.glob("record_*.zip")), ids=lambda path: path.stem, autouse=True)
def stored(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)


def frozen_totals():
    totals = pd.read_csv("audit/totals.csv", dtype={"period": str})
    return totals[totals["period"].str.startswith("2023")].reset_index(drop=True)


def test_it_opens_with_its_findings_its_verdict_and_its_log(capsys):
    then, review = pd.read_csv("audit/findings.csv"), pedtwin.open_review("audit")
    assert sorted(review.findings["summary"]) == sorted(then["summary"])
    assert review.verdicts[["author", "note"]].to_numpy().tolist() == [["analyst", "A dirty lens"]]
    assert main(["log", "audit=audit"]) == 0
    printed = capsys.readouterr().out
    assert "Resurfacing" in printed and "Published" in printed


def test_it_takes_a_further_week_and_keeps_what_was_published():
    totals, hours = frozen_totals(), pd.read_csv("audit/cleaned.csv")
    assert len(totals) and {"confirmed", "ok"} < set(hours["flag"])
    assert main(["audit", "data.counts=next_week.csv", "out=audit"]) == 0
    pd.testing.assert_frame_equal(frozen_totals()[totals.columns], totals, check_exact=True)
    now = pd.read_csv("audit/cleaned.csv")[hours.columns]
    assert len(now) == len(hours) + 4 * 168
    frozen, still = (table.query("time < '2024'").reset_index(drop=True) for table in (hours, now))
    pd.testing.assert_frame_equal(still, frozen)
    assert pd.read_csv("audit/findings.csv")["sensor"].sort_values().tolist() == [*"abcd"]
