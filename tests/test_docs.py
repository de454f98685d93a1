"""The manual's links lead somewhere, and its commands work."""

import json
import os
import re
import shlex
import subprocess
import sysconfig

import geopandas as gpd
import pandas as pd
import pytest

from pedtwin._core import defaults
from pedtwin.engine.overrides import compose
from pedtwin.research.sweeps import catalogue
from tests.support import ROOT, write_town

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMAND = re.compile(
    r"(?:^|`)(?:python tools/(\w+)\.py|pedtwin (\w+)) ([^`\n]*=[^`\n]*)", re.MULTILINE
)
CITY = "data=files data.counts=c data.sensors=s data.streets=s data.timezone=UTC"


def commands():
    for page in PAGES:
        for script, name, options in COMMAND.findall(page.read_text(encoding="utf-8")):
            yield script or name, options.replace("$CITY", CITY)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(("name", "options"), sorted(set(commands())))
def test_every_command_has_only_options_that_exist(name, options):
    words = shlex.split(options)
    if "--multirun" in words:
        words = [word.partition(",")[0] for word in words if word != "--multirun"]
    if "model=jump" in words:
        pytest.skip("test_plugins.py installs that plugin and runs it")
    if name == "evaluate":
        words = [word for word in words if not word.startswith("run=")]
        name = "train"
    if name in ("experiment", "sweep"):
        kind, _, choice = words[0].partition("=")
        assert choice in (catalogue.names() if kind == "sweep" else defaults.choices(kind))
        name, words = (
            "train",
            [word for word in words[1:] if not word.startswith(("seeds=", "export="))],
        )
    assert compose(name, words)


def test_an_analysts_three_commands_name_the_lying_counter(tmp_path):
    write_town(tmp_path)
    gpd.read_file(tmp_path / "streets.geojson").to_file(tmp_path / "streets.gpkg")
    rows = pd.read_csv(tmp_path / "counts.csv")
    rows.loc[(rows["sensor"] == "d") & (rows.index >= len(rows) - 5 * 20), "count"] //= 3
    rows.to_csv(tmp_path / "counts.csv", index=False)

    script = (ROOT / "docs/monitoring.md").read_text(encoding="utf-8").split("```")[1]
    quick = "trainer.max_epochs=1 model.fit_steps=60 attack.horizon=24"
    script = script.replace("model=hardened_twin", f"model=hardened_twin {quick}")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    last = json.loads([line for line in done.stdout.splitlines() if line.startswith("{")][-1])
    assert [(each["sensor"], each["kind"]) for each in last["suspects"]] == [("d", "undercount")]
    assert set(pd.read_csv(tmp_path / "cleaned.csv").tail(5)["flag"]) == {"ok", "suspect"}
    assert (tmp_path / "status.html").exists()
