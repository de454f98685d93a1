import os
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest
import yaml
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

from pedtwin._core.options import parse
from pedtwin._core.registry import DETECTORS
from pedtwin.checkpoint import build_detector
from pedtwin.cli import main
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.research.sweeps.catalogue import content_of, names
from pedtwin.research.sweeps.file import SweepFile
from tests.support import BRIEF, QUICK_TWIN, ROOT, TINY, read_metrics, run_train, without_timings

SMALL = [*TINY, "attack.horizon=48", "attack.validation_onsets=3"]


def agents_command(content, trial):
    arguments = create_sweep_command_args({"args": {k: {"value": v} for k, v in trial.items()}})
    macros = {"${env}": ["/usr/bin/env"], "${interpreter}": [sys.executable]}
    macros |= {"${program}": [content["program"]]} | {f"${{{k}}}": v for k, v in arguments.items()}
    return [part for word in content["command"] for part in macros.get(word, [word])]


def test_every_baseline_has_a_search_space():
    assert set(DETECTORS.names()) - set(names()) == {
        "twin",
        "hardened_twin",
        "balance",
        "checksum",
        "random",
        "seasonal_naive",
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", names())
def test_the_corners_of_each_space_are_valid_runs(name, city):
    file = SweepFile.read(name)
    for corner in (0, 0.999):
        trial = {key: parameter.at(corner) for key, parameter in file.parameters.items()}
        assert file.overrides(trial) == agents_command(content_of(name), trial)[3:]
        settings = parse(RunSettings, compose("train", file.overrides(trial)))
        assert (settings.attack.onsets, settings.logger.name) == (0, "wandb")
    build_detector(settings.model_name, city.site, settings.model_options)


@pytest.mark.slow
def test_an_agents_command_line_logs_the_objective(tmp_path):
    file = tmp_path / "exported.yaml"
    assert main(["sweep", "sweep=lambda", *QUICK_TWIN, *SMALL, *BRIEF, f"export={file}"]) == 0
    command = agents_command(yaml.safe_load(file.read_text()), {"lambda_tr": 1, "lambda_det": 100})
    tmp_path /= "run"
    subprocess.run([*command, f"out='{tmp_path}'"], cwd=ROOT, env=os.environ, check=True)
    model = yaml.safe_load((tmp_path / "config.yaml").read_text())["model"]
    assert (model["lambda_tr"], model["lambda_det"]) == (1, 100)
    (log,) = tmp_path.glob("wandb/offline-run-*/*.wandb")
    assert b"validation/partial_auc" in log.read_bytes()


@pytest.mark.slow
def test_the_objective_is_chance_for_random_scores_and_high_for_a_plain_attack(tmp_path):
    plain = ["attack.families.replay=null", "attack.families.ramp=null"]
    options = [*SMALL, "attack=tuning", *plain, "attack.families.scale.factor=[0]"]
    blind = run_train(tmp_path / "a", "model=random", base=options)
    sharp = run_train(tmp_path / "b", "model=ewma", base=options)
    assert blind["validation/partial_auc"] == pytest.approx(0.5, abs=0.01)
    assert sharp["validation/partial_auc"] > 0.9


@pytest.mark.slow
def test_a_local_sweep_ranks_its_trials_survives_a_failure_and_resumes(tmp_path, capsys):
    command = ["sweep", "sweep=pca", *SMALL, f"out={tmp_path}", "search.trials=2"]
    assert main(command) == 0
    content = content_of("pca")
    content["parameters"]["model.explained"]["values"] = [0.7, 7]
    content["parameters"]["model.recent_weeks"]["values"] = [8, 14]
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(content))
    assert main([*command[:-1], f"sweep={tmp_path / 'mine.yaml'}"]) == 0
    assert capsys.readouterr().out.count("Already finished") == 2
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table["validation/partial_auc"][:2].is_monotonic_decreasing
    assert "model.explained=7" in table["status"][2]


@pytest.mark.slow
def test_trials_that_differ_in_lambda_det_alone_share_one_training(twin_run, tmp_path, capsys):
    content = content_of("lambda")
    content["parameters"] = {"lambda_det": {"values": [0, 10]}}
    content["metric"] = {"name": "validation/loss"}
    content["command"].remove("attack=tuning")
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(content))
    assert main(["sweep", f"sweep={tmp_path / 'mine.yaml'}", *QUICK_TWIN, f"out={tmp_path}"]) == 0
    assert capsys.readouterr().out.count("Epoch 1 of") == 1
    borrowed = read_metrics(tmp_path / "runs/lambda_det=10")
    assert without_timings(borrowed) == without_timings(read_metrics(twin_run))


@pytest.mark.slow
def test_a_released_path_names_the_sweep_and_an_export_is_the_same_sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["sweep", "sweep=configs/sweep/gdn.yaml", "export=gdn.yaml"]
    assert main([*command, "model.window=3"]) == main([*command, "sead=3"]) == 2
    assert main([*command, "seed=3", "search.trials=2"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["gdn.yaml"]
    named, exported = SweepFile.read("gdn"), SweepFile.read("gdn.yaml")
    assert (exported.parameters, exported.run_cap) == (named.parameters, 2)
    assert exported.command == [*named.command, "seed=3"]
    assert main(["sweep", "sweep=elsewhere/gdn.yaml"]) == 2


@pytest.mark.slow
def test_bayes_repeats_itself_for_a_seed_and_ends_when_all_is_tried(capfd):
    space = {"a": {"values": [[1], [2], "x"]}, "b": {"min": 1, "max": 2}, "c": {"value": None}}
    file = SweepFile(method="bayes", metric={"name": "validation/a"}, parameters=space)

    def search(seed):
        tried, gains = [], {}
        while batch := file.propose(3, tried, gains, seed):
            tried += batch
            gains = {index: trial["b"] for index, trial in enumerate(tried) if index}  # one fails
        return tried

    verbosity = optuna.logging.get_verbosity()
    assert search(0) == search(0) != search(1)
    assert sorted(map(repr, search(0))) == sorted(map(repr, file.grid(None)))
    assert (optuna.logging.get_verbosity(), capfd.readouterr().err) == (verbosity, "")


@pytest.mark.slow
def test_bayes_closes_in_on_an_optimum_where_random_does_not():
    def regret(method, seed):
        space = {"x": {"min": -5.0, "max": 5.0}, "y": {"min": 0, "max": 40}}
        file = SweepFile(method=method, metric={"name": "validation/a"}, parameters=space)
        tried, gains = [], {}
        while len(tried) < 16:
            tried += file.propose(2, tried, gains, seed)
            gains = {i: -((t["x"] - 1) ** 2) - (t["y"] / 4 - 3) ** 2 for i, t in enumerate(tried)}
        return -max(gains.values())

    bayes, random = (np.mean([regret(m, seed) for seed in range(2)]) for m in ("bayes", "random"))
    assert bayes < random / 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metric": {"name": "test/mae"}}, "tune on a validation/ metric"),
        ({"method": "random"}, "add search.trials=N"),
        ({"parameters": {"model.explained": {"min": 0.1, "max": 0.9}}}, "cannot cover a range"),
        ({"parameters": {"model.explaned": {"value": 0.5}}}, "did you mean 'model.explained'"),
        ({"parameters": {"seed": {"min": 1}}}, "both min and max"),
        ({"parameters": {"seed": {"min": 3, "max": 1}}}, "min is above its max"),
        ({"command": ["${args}"]}, "add ${args_no_hyphens}"),
    ],
)
def test_a_fault_in_the_file_is_named(change, message, tmp_path, capsys):
    content = content_of("pca") | change
    (tmp_path / "bad.yaml").write_text(yaml.safe_dump(content))
    assert main(["sweep", f"sweep={tmp_path / 'bad.yaml'}", f"out={tmp_path / 'out'}"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
