import json
import re
import subprocess
import sys

import pytest

from pedtwin._core import defaults
from pedtwin._core.options import parse
from pedtwin.checkpoint import build_detector
from pedtwin.cli import main
from pedtwin.conformal.rules import build_rule
from pedtwin.engine.configuration import run_config
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from tests.support import TINY

CHOICES = [
    f"{group}={choice}"
    for group in defaults.groups_of("train")
    for choice in defaults.choices(group)
    if choice not in ("files", "readings")  # these wait for a file
]


@pytest.mark.slow
@pytest.mark.parametrize("choice", sorted(CHOICES))
def test_every_shipped_config_is_valid_and_the_same_in_python(choice, city):
    config = compose("train", [choice])
    settings = parse(RunSettings, config)
    detector = build_detector(settings.model_name, city.site, settings.model_options)
    assert dict(detector.hparams) == settings.model_options
    assert build_rule(settings.threshold).calibrate(range(999)).threshold > 900

    if not choice.startswith("data="):
        chosen = dict.fromkeys(("model", "head", "threshold", "attack", "trainer", "logger"))
        chosen.update([choice.split("=")])
        del config["data"]
        assert run_config(chosen.pop("model"), chosen, {}) == config


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("lamda=10", "Unknown option 'lamda'; did you mean 'lambda'?"),
        ("modle=twin", "did you mean 'model'?"),
        ("model=cusm", "Unknown model 'cusm'; did you mean 'cusum'?"),
        ("model=pca model.explaned=0.5", "did you mean 'model.explained'?"),
        ("+model.widht=4", "Unknown option 'model.widht'; did you mean 'width'?"),
        ("+attack.families.jam.x=1", "No attack named 'jam'"),
        ("lambda=-1", "lambda=-1"),
        ("lambda=ten", "lambda='ten'"),
        ("lambda=nan", "finite"),
        ("lambda", "Cannot read the argument 'lambda'"),
        ("lambda=1,2", "Bad options"),
        ("out=a(b", "Cannot read the argument"),
        ("model.graph=roads", "'street', 'knn' or 'none'"),
        ("threshold.alpha=1", "threshold.alpha=1"),
        ("data.timezone=Lisbon", "Unknown time zone"),
        ("data.splits.proportions=[1,1,1,1e-9]", "test split is empty"),
        ("data.match_radius_m=1e-9", "No counter is left"),
        ("data.exclude=[S1]", "did you mean 'S01'?"),
        ("data=files", "'data.timezone' is required"),
        ("data=melbourne data.dir=nowhere", "lacks counts.csv.gz and sensors.csv; check data.dir"),
        ("data=melbourne data.osm_place=X", "exactly one of"),
    ],
)
def test_a_mistake_gives_one_line_and_writes_nothing(
    arguments, message, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    size = () if "data=" in arguments else TINY
    assert main(["train", *size, *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "option"), [("train", "lambda_tr"), ("evaluate", "run"), ("benchmark", "repeats")]
)
def test_help_lists_the_options(command, option, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"\n{option}:" in capsys.readouterr().out


def test_an_unknown_command(capsys):
    assert main(["trian"]) == 2
    assert "did you mean 'train'?" in capsys.readouterr().err


@pytest.mark.slow
def test_the_benchmark_compares_equal_outputs(tmp_path):
    out = tmp_path / "benchmark.json"
    options = ["blocks=9", "hours=3", "repeats=1", "model.window_hours=2", f"out='{out}'"]
    assert main(["benchmark", *options]) == 0
    results = json.loads(out.read_text())
    assert results["largest_relative_difference"] < 1e-3
    assert 8 < results["scaling/segment_ratio"] < 14
    assert results["scaling/scoring_memory_ratio"] > 1


@pytest.mark.slow
def test_help_is_short_and_does_not_load_pytorch_or_hydra():
    code = (
        "import atexit, sys, pedtwin.cli\n"
        "atexit.register(lambda: print({'torch', 'hydra', 'pandas'} & set(sys.modules)))\n"
        "pedtwin.cli.main(['train', '--help'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    *lines, loaded = done.stdout.splitlines()
    assert loaded == "set()"
    assert len(lines) < 45
    assert max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    ("choice", "shown"),
    [
        ("model=twin_paper", "width: 256"),
        ("model=twin", "paper's K"),
        ("data=melbourne", "# share"),
        ("data.counts=counts.csv", "file_timezone:"),
    ],
)
def test_help_explains_the_options_of_a_choice(choice, shown, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["train", choice, "--help"])
    assert shown in capsys.readouterr().out


def test_a_plugin_adds_a_command_and_extends_a_preset(tmp_path, monkeypatch, capsys):
    for name, text in {
        "extra-1.dist-info/METADATA": "Name: extra\nVersion: 1\n",
        "extra-1.dist-info/entry_points.txt": "[pedtwin.commands]\necho = builtins:print\n"
        "[pedtwin.configs]\nextra = extra_configs\n",
        "extra_configs/__init__.py": "",
        "extra_configs/model/wide.yaml": "defaults: [twin_paper, _self_]\nlayers: 3\n",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert (main(["echo", "a=1"]), main(["--help"])) == (0, 0)
    assert re.match(r"\['a=1'\]\n.*\n  echo ", capsys.readouterr().out, re.DOTALL)
    model = compose("train", ["model=wide", "lambda=2"])["model"]
    assert (model["width"], model["layers"], model["lambda_tr"]) == (256, 3, 2)
    assert run_config("wide", {}, {"lambda": 2})["model"] == model
