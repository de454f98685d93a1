import multiprocessing
import os
import shutil
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
import torch
import yaml

from pedtwin._core.options import parse
from pedtwin.callbacks.matched_far import MatchedFarEvaluation
from pedtwin.checkpoint import load_detector
from pedtwin.cli import main
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import CheckpointError
from tests.support import (
    BRIEF,
    QUICK,
    QUICK_TWIN,
    ROOT,
    read_metrics,
    run_train,
    without_timings,
    write_town,
)

ATTACKS = ["none", "replay_24", "replay_168", "ramp_30d", "scale_0.6", "scale_0.8"]
CONTRACT = {
    *(f"data/{key}" for key in ("sensors", "junctions", "segments")),
    *(f"test/{key}" for key in ("mae", "crps", "kl", "coverage90", "far", "matched_far", "blind")),
    *(f"cost/{key}" for key in ("train_seconds", "score_ms", "parameters")),
    *(
        f"attack/{name}/{kind}{measure}"
        for name in ATTACKS
        for kind in ("", "attributable_")
        for measure in ("delay", "missed")
    ),
}


def test_the_run_folder(twin_run, city):
    files = {
        "config.yaml",
        "model.ckpt",
        "scores.csv",
        "suspects.csv",
        "history.pt",
        "episodes.csv",
        "report.html",
        "metrics.json",
    }
    assert {path.name for path in twin_run.iterdir()} == files | {"logs"}
    metrics = read_metrics(twin_run)
    assert metrics.keys() >= CONTRACT
    assert (metrics["data/sensors"], metrics["data/simulated"]) == (7, 1)

    scores = pd.read_csv(twin_run / "scores.csv", parse_dates=["time"])
    assert list(scores) == ["time", "score", "threshold", "alarm"]
    assert list(scores["time"]) == list(city.times(city.splits.test))
    assert list(scores["alarm"]) == list(scores["score"] > scores["threshold"])
    assert scores["alarm"].mean() == pytest.approx(metrics["test/far"])
    missed = np.isinf(pd.read_csv(twin_run / "episodes.csv").set_index("attack")["delay"])
    assert missed["scale_0.6"].mean() == metrics["attack/scale_0.6/missed"]


def test_lambda_sets_both_weights_and_each_can_differ():
    def weights(*overrides):
        model = compose("train", overrides)["model"]
        return model["lambda_tr"], model["lambda_det"]

    assert weights("lambda=3") == (3, 3)
    assert weights("lambda_tr=10", "lambda_det=0") == (10, 0)


def test_the_twin_beats_last_weeks_count(twin_run, tmp_path):
    naive = run_train(tmp_path, "model=seasonal_naive", base=QUICK)
    assert read_metrics(twin_run)["test/mae"] < 0.85 * naive["test/mae"]


@torch.no_grad()
def conservation_residual(run, city):
    twin = load_detector(run / "model.ckpt")
    stream = city.stream(city.splits.test)
    return twin.network(stream, twin.initial_state(1), twin.whole_graph)[0].residual.square().mean()


@pytest.mark.slow
def test_training_on_conservation_shrinks_its_residual(twin_run, city, tmp_path):
    run_train(tmp_path, "lambda_tr=0", "attack.onsets=0")
    assert conservation_residual(twin_run, city) < 0.5 * conservation_residual(tmp_path, city)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cusum", "ewma", "pca", "iforest", "random"])
def test_baselines_run_on_files(model, tmp_path, request):
    if model == "cusum":  # one stands for all that have neither forecasts nor flows to draw
        request.getfixturevalue("rendered")
    run_train(tmp_path / "run", f"model={model}", "attack.onsets=4", base=write_town(tmp_path))
    metrics = read_metrics(tmp_path / "run")
    assert metrics.keys() >= CONTRACT
    assert (metrics["test/mae"], metrics["data/simulated"]) == (None, 0)


LONGER = (*BRIEF, "trainer.max_epochs=3", "attack.onsets=0")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return without_timings(run_train(tmp_path_factory.mktemp("unbroken"), *LONGER))


def train_in_child(options, as_script):
    # A shell that runs the tests in the background would hand down an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if as_script:
        os.execv(sys.executable, [sys.executable, ROOT / "tools/train.py", *options])
    sys.exit(main(["train", *options]))  # which saves importing PyTorch again


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("how", "status"), [("SIGKILL", -9), ("SIGTERM", 130), ("SIGINT", 130)])
def test_an_interrupted_run_resumes_and_ends_as_an_unbroken_one(
    unbroken, tmp_path, capsys, how, status
):
    out = tmp_path / "broken"
    arguments = [*QUICK_TWIN, *LONGER, f"out='{out}'"], how == "SIGTERM"
    process = multiprocessing.get_context("fork").Process(target=train_in_child, args=arguments)
    process.start()
    while process.is_alive() and not (out / "resume.ckpt").exists():
        time.sleep(0.01)
    os.kill(process.pid, signal.Signals[how])
    process.join()
    assert process.exitcode == status
    assert not (out / "model.ckpt").exists()
    assert torch.load(out / "resume.ckpt", weights_only=True)["pedtwin"]["format_version"] == 1

    resumed = run_train(out, *LONGER)
    printed = capsys.readouterr().out
    assert "Epoch 1 of" not in printed
    assert "Epoch 3 of" in printed
    assert without_timings(resumed) == unbroken


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_sigterm_stops_a_run_during_its_attacks(tmp_path, monkeypatch):
    monkeypatch.setattr(
        MatchedFarEvaluation, "on_test_epoch_end", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    arguments = [*QUICK, "model=ewma", f"out='{tmp_path}'"], False
    process = multiprocessing.get_context("fork").Process(target=train_in_child, args=arguments)
    process.start()
    process.join()
    assert process.exitcode == 130
    assert (tmp_path / "model.ckpt").exists()
    assert not (tmp_path / "metrics.json").exists()


@pytest.mark.slow
def test_a_run_interrupted_after_training_does_not_train_again(twin_run, tmp_path, capsys):
    for name in ("config.yaml", "model.ckpt"):
        shutil.copy(twin_run / name, tmp_path)
    assert without_timings(run_train(tmp_path)) == without_timings(read_metrics(twin_run))
    assert "Epoch" not in capsys.readouterr().out


def test_another_run_is_not_written_over_unless_asked(twin_run, tmp_path):
    out = shutil.copytree(twin_run, tmp_path / "run")
    for override, message in [("seed=1", "seed=0"), ("data.simulation.seed=1", "other data")]:
        with pytest.raises(CheckpointError, match=f"holds a run with {message}.*overwrite=true"):
            run_train(out, override)
    assert (out / "config.yaml").read_text() == (twin_run / "config.yaml").read_text()
    run_train(out, "model=pca", "overwrite=true", base=QUICK)
    assert type(load_detector(out / "model.ckpt")).__name__ == "PcaResidual"


def test_someone_elses_config_is_not_written_over(tmp_path):
    (tmp_path / "config.yaml").write_text("mine: true")
    with pytest.raises(CheckpointError, match="something else"):
        run_train(tmp_path)


@pytest.mark.slow
def test_each_set_of_options_has_its_own_default_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "--multirun", *QUICK, "model=random", "seed=0,1,0"]) == 0
    configs = tmp_path.glob("runs/random-simulated-*/config.yaml")
    assert sorted(yaml.safe_load(path.read_text())["seed"] for path in configs) == [0, 1]


def test_a_folder_from_before_an_option_holds_the_run_at_that_options_default(city, tmp_path):
    def claim(*options):
        config = compose("train", ["model=pca", *options, f"out='{tmp_path}'"])
        return RunFolder.claim(parse(RunSettings, config), city, tmp_path)

    folder = claim()
    folder.model.touch()
    stored = folder.read_config()
    del stored["model"]["explained"]
    folder.config.write_text(yaml.safe_dump(stored))
    with pytest.raises(CheckpointError, match=r"model\.explained=0\.9;"):
        claim("model.explained=0.5")
    assert claim() == folder
