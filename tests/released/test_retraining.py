"""The command that made a stored run still takes its folder, and the run still owns its state."""

import shutil

import pytest

import pedtwin
from pedtwin.cli import main
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.overrides import compose
from pedtwin.errors import CheckpointError
from tests.released.record import HERE, RUNS


def test_a_stored_run_is_the_same_run_under_todays_defaults(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "stored_1_1_1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    files = "data.counts=counts.csv", "data.sensors=sensors.csv", "data.streets=streets.geojson"
    data = *files, "data.timezone=Pacific/Auckland", "data.splits.proportions=[5,1,1.3,0.7]"
    attack = "attack.onsets=2", "attack.horizon=24", "attack.kappa=1"
    model = "model=hardened_twin", *RUNS["hardened_twin"]
    assert main(["train", *model, "data=files", *data, *attack, "out=hardened_twin"]) == 0
    state = "state=hardened_twin.db"
    assert main(["monitor", "run=hardened_twin", state, "counts=counts.csv"]) == 0


def test_a_stored_hardened_twin_stays_plain_and_a_new_one_is_not(tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / "stored_1_1_2.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    folder = RunFolder(tmp_path / "hardened_twin")
    old, city = folder.read_settings(), pedtwin.open_run(folder.path).city

    def claim(*options):
        model = compose("train", ["model=hardened_twin", *RUNS["hardened_twin"], *options])["model"]
        settings = old.model_copy(update={"model": model, "out": folder.path})
        RunFolder.claim(settings, city, tmp_path)
        return model

    for _ in range(2):
        assert claim()["invention_check"]
        assert folder.read_config()["model"] == old.model
    with pytest.raises(CheckpointError, match="holds a run with model"):
        claim("model.creep_check=true")
