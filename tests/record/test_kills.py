"""`PEDTWIN_KILLS=1000` makes this thorough."""

import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
import time
from collections import Counter
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]

KILLS = int(os.environ.get("PEDTWIN_KILLS", "6"))
UPDATE = ["audit", "data.counts=more.csv", "out=audit"]


def enter(author, told):
    """Give verdicts on hours that are their own, and acknowledge each once it is stored."""
    for number in count():
        review = pedtwin.open_review("audit")
        review.add_fault(author, "2024-06-03", "2024-06-04", size=2, note=f"{os.getpid()} {number}")
        os.write(told, f"{os.getpid()} {number}\n".encode())
        yield


def migrate_update_and_rule(told):
    verdicts = enter("a", told)
    if os.getpid() % 2:  # either may be the one to migrate
        next(verdicts)
    assert main(UPDATE) == 0
    for _ in verdicts:
        pass


def second_writer(told):
    for _ in enter("c", told):
        time.sleep(0.05)


def result():
    assert main(UPDATE) == 0
    cleaned = pd.read_csv("audit/cleaned.csv").query("sensor == 'b'").reset_index(drop=True)
    return cleaned, pd.read_csv("audit/findings.csv").query("sensor == 'b'")["summary"].tolist()


def test_a_kill_in_a_migration_an_update_or_a_verdict_beside_a_second_writer(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/released/verdicts_1_2.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    week = pd.read_csv("counts.csv", parse_dates=["time"])[-5 * 24 * 3 :]
    week.assign(
        time=week["time"] + pd.Timedelta(days=3), count=week["count"] + 1 + week.index % 9
    ).to_csv("more.csv", index=False)
    shutil.copytree("audit", "released")
    unbroken, begun = result(), time.process_time()
    assert main([*UPDATE, "reanalyse=true"]) == 0  # without the first one's imports
    seconds, stages = time.process_time() - begun, Counter()
    rng, fork = np.random.default_rng(0), multiprocessing.get_context("fork")

    for kill in range(KILLS):
        if kill % 3 == 0:
            shutil.rmtree("audit")
            shutil.copytree("released", "audit")
            acknowledged = {"A dirty lens"}
        heard, told = os.pipe()
        writers = [
            fork.Process(target=w, args=[told]) for w in (migrate_update_and_rule, second_writer)
        ]
        time_of_kill = 3 * seconds * rng.random() ** 1.5
        for writer in writers:
            writer.start()
        os.close(told)
        for writer, wait in zip(writers, (time_of_kill, 0.05 * rng.random()), strict=True):
            time.sleep(wait)
            os.kill(writer.pid, signal.SIGKILL)
            writer.join()
            assert writer.exitcode == -signal.SIGKILL  # it met no error
        with os.fdopen(heard) as lines:
            acknowledged |= set(lines.read().splitlines())

        manifest = json.loads(Path("audit/audit.json").read_text())
        stages[manifest["format"], "revision" in manifest, manifest["complete"]] += 1
        notes = pedtwin.open_review("audit").verdicts.query("stands")["note"]
        assert notes.is_unique and acknowledged <= set(notes)
        if kill % 3 == 2:
            cleaned, findings = result()
            pd.testing.assert_frame_equal(cleaned, unbroken[0])
            assert findings == unbroken[1]
            with closing(sqlite3.connect("audit/record.db")) as record:
                assert record.execute("PRAGMA integrity_check").fetchone() == ("ok",)
    print("Kills by format, whether updated, and whether complete:", stages)
