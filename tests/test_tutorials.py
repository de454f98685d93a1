"""The tutorials, followed to the letter. What they show must be what is printed."""

import configparser
import math
import os
import re
import shlex
import signal
import subprocess
import sysconfig
import time
from contextlib import contextmanager

import pandas as pd
import pytest
import requests

from tests.support import ROOT

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
DECIMAL = re.compile(r"(-?\d+\.\d+)")
OUR_SCRIPTS = sysconfig.get_path("scripts")


def alike(shown, printed):
    """Words and whole numbers must be equal. Decimals may vary a little with the processor."""
    first, second = (DECIMAL.split(" ".join(line.split())) for line in (shown, printed))
    return first[::2] == second[::2] and all(
        math.isclose(float(a), float(b), rel_tol=0.05, abs_tol=0.03)
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )


def absent_lines(shown, printed):
    """Return the lines that are not printed in that order. An ellipsis stands for any."""
    rest = iter(printed.splitlines())
    lines = [line for line in shown.splitlines() if line.strip() not in ("", "…")]
    return [line for line in lines if not any(alike(line, other) for other in rest)]


def environment(folder, scripts):
    """Ours, except that `scripts` come first, and pip installs by `folder` and asks no index."""
    site = str(folder.parent / "site")
    pip = {"PIP_TARGET": site, "PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    path = os.pathsep.join([str(scripts), os.environ["PATH"]])
    return os.environ | pip | {"PATH": path, "PYTHONPATH": site, "COLUMNS": "100"}


@contextmanager
def running(words, folder, scripts=OUR_SCRIPTS):
    options = {"env": environment(folder, scripts), "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)


def follow(name, folder, scripts):
    """Do each step of a tutorial, and yield each output that it shows with what was printed."""
    folder.mkdir()
    text, printed = (ROOT / "docs/tutorials" / name).read_text(encoding="utf-8"), ""
    for language, file, code in BLOCK.findall(text):
        if file:
            (folder / file).write_text(code)
        elif language == "text":
            yield code, printed
        elif "# until Ctrl+C" in code:
            with running(shlex.split(code, comments=True), folder, scripts) as server:
                assert requests.get(server.stdout.readline().split()[-1], timeout=60).ok
        else:
            done = subprocess.run(
                [*{"bash": ["bash", "-ec"], "python": ["python", "-c"]}[language], code],
                cwd=folder,
                env=environment(folder, scripts),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            printed = done.stdout
            assert done.returncode == 0, printed


def check(name, folder, scripts=OUR_SCRIPTS):
    outputs = list(follow(name, folder, scripts))
    assert outputs
    for shown, printed in outputs:
        assert shown
        assert not absent_lines(shown, printed), printed


def test_other_words_figures_or_order_would_be_noticed():
    printed = "read 8 counters\nnoise\nskill   0.51 [0.40, 0.62]"
    assert not absent_lines("read 8 counters\n…\nskill 0.52 [0.40, 0.61]", printed)
    for wrong in "read 9 counters", "skill 0.71 [0.40, 0.62]", "noise\nread 8 counters":
        assert absent_lines(wrong, printed)


@pytest.mark.slow
def test_the_researchers_tutorial(tmp_path, from_wheel):
    folder, scripts = tmp_path / "work", from_wheel / "bin"
    check("researcher.md", folder, scripts)
    where = ["python", "-c", "import pedtwin; print(pedtwin.__file__)"]
    imported = subprocess.check_output(where, cwd=folder, env=environment(folder, scripts))
    assert imported.decode().startswith(str(from_wheel))
    assert list(folder.glob("best/wandb/offline-run-*/*.wandb"))
    best = pd.read_csv(folder / "sweep/sweep.csv")["model.memory"][0]
    assert f"model.memory={best} " in (ROOT / "docs/tutorials/researcher.md").read_text("utf-8")


@pytest.mark.slow
def test_the_analysts_tutorial(tmp_path, from_wheel):
    folder, scripts = tmp_path / "work", from_wheel / "bin"
    check("analyst.md", folder, scripts)
    workbook = pd.read_excel(folder / "city/figures.xlsx", None, header=None, engine="calamine")
    assert "Frozen as published: 2024" in list(workbook["Notes"][0])
    years = workbook["Years"].set_index([0, 2])  # by counter and year, with the average next
    assert years[3].to_dict()["Bridge", "2024"] == pytest.approx(2470, abs=1)

    unit = configparser.ConfigParser()
    unit.read(folder / "pedtwin.service")
    command = shlex.split(unit["Service"]["ExecStart"].rpartition("/")[2])
    status, cleaned = folder / "city/status.html", folder / "city/cleaned.csv"
    days = pd.read_csv(folder / "counts/december.csv", sep=";", parse_dates=["Date"]).tail(48)
    days["Date"] += pd.Timedelta(days=2)
    newest = "2025-01-01T00:00:00Z"
    assert newest not in cleaned.read_text()

    def wait_until(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert service.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.2)

    with running([*command, "poll_seconds=0.2"], folder, scripts) as service:
        wait_until(status.exists)
        days.to_csv(folder / "counts/january.csv", sep=";", index=False)
        wait_until(lambda: newest in cleaned.read_text())
