"""What was released keeps working. `record.py` made the files that these tests read."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from pedtwin.cli import main
from tests.released.record import HERE, RUNS, UNSCORED_HOURS, surface
from tests.support import read_metrics


@pytest.fixture(params=sorted(HERE.glob("stored_*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_no_name_argument_option_or_layout_of_weights_is_gone():
    assert set((HERE / "surface.txt").read_text().splitlines()) - surface() == set()


@pytest.mark.parametrize("model", RUNS)
def test_a_stored_run_gives_its_scores_again(stored, model):
    assert main(["evaluate", f"run={model}", "out=again"]) == 0
    then, now = (pd.read_csv(stored / run / "scores.csv") for run in (model, "again"))
    pd.testing.assert_frame_equal(now, then, rtol=1e-3, atol=1e-3)
    assert read_metrics(stored / model).keys() <= read_metrics(stored / "again").keys()
    assert main(["leaderboard", f"runs=[{model}]", "out=board"]) == 0


@pytest.mark.parametrize("model", RUNS)
def test_a_stored_monitor_goes_on_where_it_stopped(stored, model, capsys):
    options = [f"run={model}", f"state={model}.db", "counts=counts.csv", "export=cleaned.csv"]
    assert main(["monitor", *options]) == 0
    lines = pd.DataFrame(map(json.loads, capsys.readouterr().out.splitlines()))
    batch = pd.read_csv(stored / model / "scores.csv")
    assert lines["time"].tolist() == batch["time"].tolist()[-UNSCORED_HOURS:]
    figures = ["score", "threshold"]
    np.testing.assert_allclose(lines[figures], batch[figures][-UNSCORED_HOURS:], 1e-3, 1e-3)
    assert len(pd.read_csv("cleaned.csv")) == 5 * len(batch)
