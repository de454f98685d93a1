import shutil

import pandas as pd
import pytest
import yaml

from pedtwin.cli import main
from tests.support import read_metrics, run_train, without_timings, write_town


def evaluate(run, out, *overrides):
    return main(["evaluate", f"run='{run}'", f"out='{out}'", *overrides])


def test_with_no_changes_it_repeats_the_run(twin_run, tmp_path):
    assert evaluate(twin_run, tmp_path) == 0
    assert without_timings(read_metrics(tmp_path)) == without_timings(read_metrics(twin_run))


@pytest.mark.slow
def test_lambda_det_changes_the_score_linearly_with_no_training(twin_run, tmp_path, capsys):
    scores = {10: pd.read_csv(twin_run / "scores.csv")["score"]}
    for weight in (0, 1000):
        out = tmp_path / str(weight)
        assert evaluate(twin_run, out, f"lambda_det={weight}", "attack.onsets=0") == 0
        scores[weight] = pd.read_csv(out / "scores.csv")["score"]
        assert read_metrics(out)["test/mae"] == read_metrics(twin_run)["test/mae"]
        model = yaml.safe_load((out / "config.yaml").read_text())["model"]
        assert (model["lambda_tr"], model["lambda_det"]) == (10, weight)
    assert "Epoch" not in capsys.readouterr().out
    physics = (scores[1000] - scores[0]) / 1000
    assert (physics > 0).all()
    assert list(scores[10]) == pytest.approx(list(scores[0] + 10 * physics), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("sigmas", [3, 5])
def test_the_threshold_rule_can_change(twin_run, tmp_path, sigmas):
    assert evaluate(twin_run, tmp_path, f"threshold=sigma{sigmas}") == 0
    assert pd.read_csv(tmp_path / "scores.csv")["threshold"].nunique() == 1


@pytest.mark.slow
def test_the_data_may_have_moved(tmp_path):
    (tmp_path / "old").mkdir()
    options = [*write_town(tmp_path / "old"), f"+data.dir='{tmp_path / 'old'}'"]
    run_train(tmp_path / "run", "model=pca", "attack.onsets=0", base=options)
    (tmp_path / "old").rename(tmp_path / "new")
    assert evaluate(tmp_path / "run", tmp_path / "again", f"data.dir='{tmp_path / 'new'}'") == 0


@pytest.mark.slow
def test_a_stored_config_cannot_read_the_environment(twin_run, tmp_path):
    run = shutil.copytree(twin_run, tmp_path / "run")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config["data"]["name"] = "${oc.env:PATH}"
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    assert evaluate(run, tmp_path / "out", "attack.onsets=0") == 0
    assert "<h1>twin on ${oc.env:PATH}" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("lambda=0", "did you mean 'lambda_det'"),
        ("data.simulation.seed=5", "other counters or streets"),
        ("out='{run}'", "the run itself"),
        ("run=nowhere", "not a run folder"),
    ],
)
def test_refusals(twin_run, tmp_path, capsys, override, message):
    assert evaluate(twin_run, tmp_path, override.format(run=twin_run)) == 2
    assert message in capsys.readouterr().err
