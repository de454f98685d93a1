import shutil

import numpy as np
import pandas as pd
import pytest

from pedtwin._core.options import parse
from pedtwin.cli import main
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.research.experiments import kriging
from pedtwin.research.experiments.measure import history
from tests.support import BRIEF, QUICK_TWIN, ROOT, TINY

NAMES = sorted(path.stem for path in (ROOT / "configs/experiment").glob("[!_]*.yaml"))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_variant_is_a_valid_run(name):
    config = compose("experiments", [f"experiment={name}"])
    labels = [variant["label"] for variant in config["variants"]]
    assert (config["name"], len(set(labels))) == (name, len(labels))
    for variant in config["variants"]:
        assert variant.get("reference") in (None, *labels)
        parse(RunSettings, compose("train", [*config["options"], *variant["options"]]))


@pytest.mark.slow
def test_a_margin_experiment_borrows_a_trained_twin(twin_run, tmp_path, capsys):
    shutil.copytree(twin_run, tmp_path / "runs/earlier")
    margin = [f"measures.margin.{o}" for o in ("kappa=[2]", "sets=2", "horizon=4", "steps=2")]
    variants = "variants=[{label:a,options:['lambda_det=0']},{label:b,options:[],reference:a}]"
    options = ["experiment=factorial", variants, *margin, *QUICK_TWIN, "attack.onsets=1"]
    assert main(["experiment", *options, f"out='{tmp_path}'"]) == 0
    assert "Epoch" not in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "factorial.csv").set_index("variant")
    assert table.loc["b", "margin"] == pytest.approx(
        1 - table["impact"]["b"] / table["impact"]["a"]
    )
    assert table["attack/coordinated_open/vus_pr"].notna().all()


@pytest.mark.slow
def test_a_finished_run_serves_another_variant_with_its_options_and_no_other(tmp_path, capsys):
    variants = "{label:a,options:[]},{label:b,options:[]},{label:c,options:['threshold=sigma3']}"
    options = ["experiment=threshold_rules", f"variants=[{variants}]", *TINY, "model=ewma"]
    assert main(["experiment", *options, f"out='{tmp_path}'"]) == 0
    assert capsys.readouterr().out.count("Already finished") == 1
    a, b, c = (file.read_bytes() for file in sorted(tmp_path.glob("runs/*/scores.csv")))
    assert a == b != c


@pytest.mark.slow
def test_withheld_counters_reach_neither_the_twin_nor_kriging(tmp_path):
    options = ["experiment=withheld", "withhold=2", *QUICK_TWIN, *BRIEF]
    assert main(["experiment", *options, "attack.onsets=0", f"out='{tmp_path}'"]) == 0
    table = pd.read_csv(tmp_path / "withheld.csv").set_index("hops")
    assert table.loc["all", "counters"] == table["counters"].drop("all").sum() == 2
    assert (table[["twin_mae", "kriging_mae"]] > 1).all(axis=None)
    assert '"data/sensors": 5' in next(tmp_path.glob("runs/*/metrics.json")).read_text()


def test_kriging_has_the_weights_of_the_closed_form():
    distances = abs(np.subtract.outer(*[np.array([0.0, 100, 400])] * 2))
    counts = np.array([[20, 999, 80], [20, 999, np.nan], [np.nan, 999, np.nan]])
    near, far, between = np.exp(-np.array([100, 300, 400]) / 200)
    weight = 0.5 + (near - far) / (2 * (1 + 0.1 - between))
    found = kriging.krige(counts, distances, np.array([1]), 200, 0.1)[:, 0]
    np.testing.assert_allclose(found, [21**weight * 81 ** (1 - weight) - 1, 20, np.nan])


def test_recovery_is_the_wait_for_a_calm_month():
    alarm = (np.arange(2400) < 240).astype(int)
    found = history(pd.DataFrame({"score": 1.0, "threshold": 2.0, "alarm": alarm}))
    # A month of 720 hours may hold 14 alarms.
    assert found["recovery_days"] == (240 - 14) / 24
    assert (found["first_month_far"], found["lowest_month_far"]) == pytest.approx((1 / 3, 0))
    assert found["recalibrations"] == 1
