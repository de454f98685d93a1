"""The manual's links lead somewhere, and its commands work."""

import contextlib
import json
import os
import re
import shlex
import subprocess
import sysconfig

import pandas as pd
import pytest

from pedtwin.cli.commands import commands
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.overrides import compose
from pedtwin.errors import ConfigError
from tests.support import ROOT, write_town

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMAND = re.compile(
    r"(?:^|`)(?:python tools/(\w+)\.py|pedtwin (\w+)) ([^`\n]*=[^`\n]*)", re.MULTILINE
)
CITY = "data.counts=c data.timezone=UTC"


def documented():
    for page in PAGES:
        if page.parent.name == "tutorials":  # test_tutorials.py runs theirs
            continue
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


class Accepted(BaseException):
    """The command has taken its options, and would now start its work."""


def accept(*_):
    raise Accepted


def check_options(name, words, run):
    """Have the command itself read `words`, up to the point where it needs data."""
    if name not in ("evaluate", "experiment", "sweep"):
        return compose(commands()[name].config, words)
    words = [f"run='{run()}'" if word.startswith("run=") else word for word in words]
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Accepted):
        patch.setattr(Assessment, "prepare", accept)
        commands()[name].run(words)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), sorted(set(documented())))
def test_every_command_has_only_options_that_exist(name, options, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = shlex.split(options)
    if "--multirun" in words:
        words = [word.partition(",")[0] for word in words if word != "--multirun"]
    if "model=jump" in words:
        pytest.skip("test_plugins.py installs that plugin and runs it")
    words = [word for word in words if word != "--help"]
    if name == "audit" and "data.counts" in options and "data.timezone" not in options:
        words.append("data.timezone=UTC")  # which a record supplies
    check_options(name, words, lambda: request.getfixturevalue("twin_run"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "evaluate run=RUN seed=1",  # an option of train alone
        "sweep sweep=cusum search.trails=2",
        "sweep sweep=cusum model.width=4",  # of train's default model, and not of the sweep's
        "experiment experiment=factorial measures.margin.stets=2",
    ],
)
def test_a_wrong_option_would_be_noticed(command, request):
    name, *words = command.split()
    with pytest.raises(ConfigError, match="Unknown option"):
        check_options(name, words, lambda: request.getfixturevalue("twin_run"))


@pytest.mark.slow
def test_the_readmes_python_runs_as_printed_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "README.md").read_text(encoding="utf-8"), {}
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], names)
    assert (tmp_path / "city/audit.html").exists()
    assert names["run"].metrics["test/skill"] > 0.2


@pytest.mark.slow
def test_the_python_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_town(tmp_path)
    text = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    code = code.replace('"hardened_twin"', '"hardened_twin", fit_steps=20, attack={"onsets": 0}', 1)
    code = code.replace("demo_city()", "demo_city(blocks=4, counters=7, weeks=4)")
    code = code.replace('"onsets": 20', '"onsets": 1, "horizon": 12').replace(
        "max_epochs=8", "max_epochs=1"
    )
    names = {"__name__": __name__}
    exec(code, names)
    assert {"pca", "Deviation"} <= set(names["table"]["model"])
    assert names["metrics"]["test/mae"] > 0


@pytest.mark.slow
def test_an_analysts_commands_name_the_lying_counter(tmp_path):
    write_town(tmp_path)
    rows = pd.read_csv(tmp_path / "counts.csv")
    rows.loc[(rows["sensor"] == "d") & (rows.index >= len(rows) - 5 * 20), "count"] //= 3
    rows.to_csv(tmp_path / "counts.csv", index=False)

    script = "".join((ROOT / "docs/monitoring.md").read_text(encoding="utf-8").split("```")[1:4:2])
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
    assert (tmp_path / "runs/city/status.html").exists()
