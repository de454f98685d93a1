"""An audit's folder survives a careless command, and says when one of its files is damaged."""

import csv
import json
import os
import shutil

import pandas as pd
import pytest

import pedtwin
from pedtwin._core.storage import read_table, write_table
from pedtwin.cli import main
from pedtwin.errors import CheckpointError
from tests.support import ROOT


@pytest.mark.slow
def test_with_no_data_options_a_folder_is_audited_again_with_its_own(review, capsys):
    def held():
        manifest = json.loads((review.path / "audit.json").read_text())
        return manifest["data"], manifest["load"], (review.path / "cleaned.csv").read_bytes()

    before, out = held(), f"out='{review.path}'"
    assert main(["audit", out]) == 0
    assert main(["audit", out, "data=demo"]) == 2
    assert "the simulated city would replace" in capsys.readouterr().err
    assert held() == before
    assert main(["audit", out, "load=4"]) == 0
    assert held()[:2] == (before[0], 4)


@pytest.fixture
def released(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/released/verdicts_1_2.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "audit"


@pytest.mark.parametrize("kept", [0, 50, 4096, -1, None])
def test_a_record_that_is_cut_short_is_never_taken_for_no_verdicts(review, kept):
    review.add_fault("c5", "2024-06-03", "2024-06-04")
    record = review.path / "record.db"
    record.unlink() if kept is None else record.write_bytes(record.read_bytes()[:kept])
    with pytest.raises(CheckpointError, match=r"record\.db.*restore the file"):
        pedtwin.open_review(review.path)
    assert main(["audit", f"out='{review.path}'"]) == 2


@pytest.mark.parametrize("kept", [0, 50, 4096, -1])
def test_nor_is_a_released_log_of_verdicts(released, kept):
    log = released / "verdicts.db"
    log.write_bytes(log.read_bytes()[:kept])
    with pytest.raises(CheckpointError, match=r"verdicts\.db.*restore the file"):
        pedtwin.open_review(released)
    assert main(["audit", "out=audit"]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["findings", "hours"])
def test_a_released_table_that_is_cut_short_names_a_remedy_that_works(released, name):
    table = released / f"review/{name}.parquet"
    table.write_bytes(table.read_bytes()[:-100])
    with pytest.raises(CheckpointError, match=f"{name}.parquet is cut short.*pedtwin audit out="):
        pedtwin.open_review(released)
    assert main(["audit", "out=audit"]) == 0
    assert pedtwin.open_review(released).findings["verdict"].tolist().count("fault") == 1


def test_reading_a_released_folder_changes_nothing_and_a_verdict_migrates_it(released):
    def files():
        return {path: path.read_bytes() for path in released.rglob("*.*")}

    before, review = files(), pedtwin.open_review(released)
    findings = review.findings
    assert files() == before
    review.add_fault("a", "2024-06-03", "2024-06-04")
    pd.testing.assert_frame_equal(review.findings[:-1], findings)
    assert (released / "verdicts.db.old").read_bytes() == before[released / "verdicts.db"]
    assert not (released / "review").exists()


@pytest.mark.slow
def test_an_upgrade_keeps_the_released_totals_and_does_not_say_that_none_moved(released, capsys):
    published = (released / "totals.csv").read_bytes()
    for says_none_moved in False, True:
        assert main(["audit", "out=audit"]) == 0
        assert ("Totals that moved: 0" in capsys.readouterr().out) == says_none_moved
        assert (released / "totals.csv.old").read_bytes() == published
    assert (released / "totals.csv").read_bytes() != published


def test_the_draft_of_a_killed_writer_is_removed_and_a_living_one_is_not(tmp_path):
    killed, living, other = (
        tmp_path / f".a.csv.{name}.tmp" for name in ("0123abcd", "4567abcd", "mine")
    )
    for draft in killed, living, other:
        draft.touch()
    for draft in killed, other:
        os.utime(draft, (0, 0))
    write_table(tmp_path / "a.csv", pd.DataFrame({"a": [1]}))
    assert set(tmp_path.glob(".*")) == {living, other}


def test_a_carriage_return_in_a_note_stays_in_its_cell(tmp_path):
    table = pd.DataFrame({"note": ["dirty\r=cmd()", "\r=1"], "size": [0.5, None]})
    write_table(tmp_path / "a.csv", table)
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.reader(file))[1:] == [["dirty\r=cmd()", "0.5"], ["'\r=1", ""]]
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv", ["note"]), table)
