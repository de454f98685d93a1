import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import pedtwin
from tests.monitor.conftest import VERSION_1
from tests.monitor.test_monitor import started

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

KILLS = int(os.environ.get("PEDTWIN_KILLS", "8"))


@pytest.mark.slow
def test_the_command_serves_a_state_while_its_monitor_runs(town, page):
    town.watch(town.between(0, 60))
    command = [sys.executable, "-m", "pedtwin", "review", f"state='{town.state}'", "port=0"]
    follower, lines = started(town.config(town.between(0, 60), follow=True, poll_seconds=0.1))
    with lines, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.context.set_offline(False)
            page.goto(server.stdout.readline().removeprefix("Review: ").strip())
            page.click("#counters >> text=Street A")
            page.click("text=Enter a fault")
            town.config(town.rows)
            for name, hour in ("start", 5), ("end", 9):
                page.fill(f"[name={name}]", town.hours[hour][:16].replace(" ", "T"))
            lines.readline()  # it is scoring
            page.click("text=Enter the fault")
            expect(page.locator("#summary")).to_contain_text("for 4 hours", timeout=60_000)
            for _ in town.hours[61:]:
                last = lines.readline()
            page.click("#views >> text=Alarms")
            newest = pd.Timestamp(town.hours[-1])
            hour = f"{newest.day} {newest:%b %Y, %H:%M}"
            expect(page.locator("#feed")).to_contain_text(hour, timeout=60_000)
        finally:
            server.kill()
            follower.kill()
    assert last.startswith("{")
    assert town.stored("SELECT sensor, verdict FROM verdicts") == [("a", "fault")]


@pytest.mark.slow
def test_a_kill_in_a_migration_a_day_or_a_verdict_loses_nothing(town):
    """`PEDTWIN_KILLS=1000` makes it thorough."""
    town.watch(town.between(0, 30))
    with closing(sqlite3.connect(town.state)) as state:
        state.executescript(VERSION_1)
    old, config, rng = (
        town.state.read_bytes(),
        town.config(town.between(0, 50)),
        np.random.default_rng(0),
    )
    assert pedtwin.open_review(town.state).weeks.empty

    def work():
        """The first verdict migrates the state."""
        for number in range(3):
            pedtwin.open_review(town.state).add_fault(
                "a", "2030-01-01", "2030-02-01", note=f"{kill} {number}"
            )
            os.write(told, b".")

    def everything():
        tables = "findings", "series"
        return [*town.history(), *(town.stored(f"SELECT * FROM {name}") for name in tables)]

    begun = time.perf_counter()
    town.watch()
    seconds, unbroken = time.perf_counter() - begun, everything()
    for kill in range(KILLS):
        if kill % 4 == 0:
            town.state.write_bytes(old)
            kept = 0
        heard, told = os.pipe()
        process, out = started(config, work if kill % 8 < 6 else lambda: None)
        os.close(told)
        # Most are early, where the migration and the verdicts are.
        time.sleep(seconds * rng.random() ** 3)
        os.kill(process.pid, signal.SIGKILL)
        process.join()
        with out, os.fdopen(heard) as dots:
            acknowledged = len(dots.read())
        stored = len(pedtwin.open_review(town.state).verdicts)
        assert stored - kept - acknowledged in (0, 1)
        kept = stored
        if kill % 4 == 3:
            town.watch()
            assert everything() == unbroken
