import json
import re
import shutil

import pandas as pd
import pytest
import wandb
import yaml

import pedtwin
from baselines.classical.pca import PcaResidual
from pedtwin.cli import main
from tests.support import QUICK, read_metrics

LATER_OPTIONS = "shams", "load", "fault_onsets"
OPTIONS = [
    *QUICK,
    "attack=default",
    "models=[dlinear,pca,'ewma model.smoothing=0.1']",
    "seeds=[0,1]",
]


def table_of(out):
    return pd.read_csv(out / "leaderboard.csv").set_index("model")


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """A leaderboard during which PCA crashed."""
    out = tmp_path_factory.mktemp("leaderboard")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PcaResidual, "score", lambda *_: 1 / 0)
        assert main(["leaderboard", *OPTIONS, f"out='{out}'"]) == 0
    return out


@pytest.mark.slow
def test_one_failure_loses_no_other_model_and_the_controls_are_added(board):
    table = table_of(board)
    assert set(table.index[:5]) == {"dlinear", "ewma", "checksum", "random", "seasonal_naive"}
    assert list(table["status"][5:]) == ["failed: division by zero"] * 2
    errors = [read_metrics(run)["test/mae"] for run in board.glob("runs/dlinear*")]
    assert table.loc["dlinear", "test/mae"] == pytest.approx(sum(errors) / 2)
    assert table.loc["dlinear", "test/mae/std"] > 0
    row = r"\| random \(control\) \| 2 \| =1 \| 0.00 \| – \| 0.00 (\| 0\.[^|]+){3}\| 100.0% \|"
    assert re.search(row, (board / "leaderboard.md").read_text())


@pytest.mark.slow
def test_a_second_call_does_only_what_is_unfinished(board, tmp_path, capsys):
    out = shutil.copytree(board, tmp_path / "copy")
    (out / "runs/dlinear_seed=1/metrics.json").unlink()
    assert main(["leaderboard", *OPTIONS, f"out='{out}'"]) == 0
    printed = capsys.readouterr().out
    assert (printed.count("Already finished"), printed.count("Epoch")) == (9, 0)
    assert set(table_of(out)["status"]) == {"ok"}
    assert table_of(out).loc["dlinear", "test/mae"] == table_of(board).loc["dlinear", "test/mae"]


@pytest.mark.slow
def test_a_run_from_before_shams_is_ranked_as_it_is_or_evaluated_again(board, tmp_path):
    out = shutil.copytree(board, tmp_path / "copy")
    run = out / "runs/checksum_seed=0"
    config, episodes = yaml.safe_load((run / "config.yaml").read_text()), run / "episodes.csv"
    config["attack"] = {k: v for k, v in config["attack"].items() if k not in LATER_OPTIONS}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    pd.read_csv(episodes).iloc[:, :5].to_csv(episodes, index=False)
    mixed = pedtwin.compare([run, out / "runs/dlinear_seed=0"]).set_index("model")
    assert mixed["shams"].to_dict() == {"checksum": 0, "dlinear": 2}
    waits = pd.read_csv(episodes).groupby("attack")["delay"].agg(lambda d: d.clip(upper=48).mean())
    assert mixed["skill"]["checksum"] == pytest.approx(
        1 - waits.drop("none").mean() / waits["none"]
    )

    assert main(["leaderboard", *OPTIONS, "models=[checksum]", "seeds=[0]", f"out='{out}'"]) == 0
    assert episodes.read_text() == (board / episodes.relative_to(out)).read_text()


@pytest.mark.slow
def test_finished_runs_are_collected_and_sent_to_wandb(board, twin_run, tmp_path):
    runs = f"runs=['{twin_run}','{board}/runs/dlinear_seed=0']"
    assert (
        main(["leaderboard", runs, f"out='{tmp_path}'", "logger=wandb", "logger.offline=true"]) == 0
    )
    wandb.teardown()
    (logged,) = tmp_path.glob("wandb/offline-run-*/files/media/table/tables/leaderboard*")
    assert [row[0] for row in json.loads(logged.read_text())["data"]] == list(
        table_of(tmp_path).index
    )
    assert (
        "Controls that are absent: checksum, random, seasonal_naive"
        in (tmp_path / "leaderboard.md").read_text()
    )


def test_the_page_sorts_by_value_and_keeps_undefined_ones_last(board, page):
    page.goto((board / "leaderboard.html").as_uri())
    assert page.evaluate("document.images.skill.naturalWidth") > 500
    overview, errors = page.locator("table").first, table_of(board)["test/mae"].dropna()
    for ascending in (True, False):
        overview.get_by_role("button", name="MAE").click()
        shown = [text.split()[0] for text in overview.locator("td:first-child").all_inner_texts()]
        assert shown[:2] == list(errors.sort_values(ascending=ascending).index)


def test_a_strangers_names_stay_text(twin_run, tmp_path, page):
    run = shutil.copytree(twin_run, tmp_path / "run")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config["model"]["name"] = name = "=1|<b id=made>"
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    assert main(["leaderboard", f"runs=['{run}']", f"out='{tmp_path}'"]) == 0
    assert list(table_of(tmp_path).index) == [f"'{name}"]
    assert r"| =1\|\<b id=made\> |" in (tmp_path / "leaderboard.md").read_text()
    page.goto((tmp_path / "leaderboard.html").as_uri())
    assert page.locator("td").first.inner_text() == name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("seeds=[1]", "nothing to rank"),
        ("models=[pca,cusm]", "did you mean 'cusum'"),
        ("models=['pca attack.kappa=1']", "applies to all models"),
        ("runs=[nowhere]", "not a run folder"),
    ],
)
def test_mistakes_stop_it_before_any_work(argument, message, tmp_path, capsys):
    assert main(["leaderboard", *QUICK, argument, f"out='{tmp_path}'"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
