"""The example plugin, installed by pip, and the conformance check that it is offered."""

import shutil
import subprocess
import sys

import pytest
import torch
import yaml

from pedtwin._core.registry import DETECTORS
from pedtwin.checkpoint import load_detector
from pedtwin.cli import main
from pedtwin.conformance import check_detector
from pedtwin.detector import Scores
from pedtwin.errors import ConfigError
from tests.support import QUICK, ROOT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(ROOT / "examples/plugin", folder / "source")
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", folder / "site", source], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture
def jump(installed, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    return DETECTORS.load("jump")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "floor"),
    [(["model=jump"], 10), (["model=jump", "model.floor=3"], 3), (["model=jump_calm"], 200)],
)
def test_a_third_party_detector_trains_and_loads(jump, tmp_path, options, floor):
    assert main(["train", *QUICK, *options, f"out='{tmp_path}'"]) == 0
    assert yaml.safe_load((tmp_path / "config.yaml").read_text())["model"]["floor"] == floor
    detector = load_detector(tmp_path / "model.ckpt")
    assert (type(detector), detector.floor) == (jump, floor)


@pytest.mark.parametrize(("name", "message"), [("pca", "uninstall one"), ("lost", "Cannot load")])
def test_a_clashing_or_broken_plugin_is_named(tmp_path, monkeypatch, name, message):
    metadata = tmp_path / "other-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: other\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[pedtwin.detectors]\n{name} = absent:Detector\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ConfigError, match=message):
        DETECTORS.load(name)


@pytest.mark.slow
def test_the_example_conforms(jump):
    check_detector("jump")


def in_place(detector, stream, state):
    state["last"] += 1
    return 0


FAULTS = {
    "later data": lambda detector, stream, state: (stream.counts * stream.mask).mean((1, 2))[
        :, None
    ],
    "chunking": lambda detector, stream, state: torch.arange(stream.n_hours),
    "the state that": in_place,
    "other streams": lambda detector, stream, state: (stream.counts * stream.mask).mean((0, 2)),
    "masked values": lambda detector, stream, state: stream.counts.sum(dim=-1),
    "saving and loading": lambda detector, stream, state: hasattr(detector, "only_in_memory"),
    "the same seed": lambda detector, stream, state: torch.rand(()),
    "stay finite": lambda detector, stream, state: 1 / detector.mean.min(),
}


@pytest.mark.slow
@pytest.mark.parametrize("promise", FAULTS)
def test_each_check_catches_its_fault(jump, monkeypatch, promise):
    honest = jump.score

    def faulty(self, stream, state):
        scores, following = honest(self, stream, state)
        score = scores.score + FAULTS[promise](self, stream, state)
        return Scores(score, evidence=scores.evidence), following

    monkeypatch.setattr(jump, "score", faulty)
    monkeypatch.setattr(jump, "fit_score", lambda self, *_: setattr(self, "only_in_memory", True))
    with pytest.raises(AssertionError, match=promise):
        check_detector("jump")


@pytest.mark.slow
def test_an_undeclared_ability_is_caught(jump, monkeypatch):
    monkeypatch.setattr(jump, "abilities", frozenset())
    with pytest.raises(AssertionError, match="not so for evidence"):
        check_detector("jump")
