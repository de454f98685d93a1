"""Other machines than this one, emulated: a Mac, a SLURM job and Windows."""

import ast
import os

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.utilities import rank_zero_only
from torch.testing import assert_close

from attacks.whitebox.suite import Suite
from pedtwin import metrics
from pedtwin._core.registry import DETECTORS
from pedtwin.components.forecast import NegativeBinomial
from pedtwin.engine.settings import TrainerSettings
from pedtwin.engine.trainers import build_trainer
from pedtwin.errors import ConfigError
from pedtwin.studies.process import run_python
from pedtwin.threats import Onset
from tests import apple
from tests.attacks.test_whitebox import onset_of
from tests.baselines.pretrained import small_options
from tests.support import QUICK, ROOT, fitted, run_train, score

# A Mac


def test_the_emulated_gpu_refuses_what_the_real_one_does():
    with apple.AppleGpu():
        there = torch.ones(2).to(apple.DEVICE) + 1
        for fault in (there.double, there.numpy, lambda: torch.ones(2).double().to(there.device)):
            with pytest.raises(TypeError, match="MPS"):
                fault()
        assert there.cpu().double().numpy().sum() == 4


def test_balance_says_that_it_needs_64_bits(city):
    detector = fitted("balance", city)
    detector.trainer = Trainer(accelerator="cpu", barebones=True)
    detector.setup("fit")
    detector.trainer.strategy._root_device = torch.device("mps")
    with pytest.raises(ConfigError, match=r"trainer\.accelerator=cpu"):
        detector.setup("fit")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(DETECTORS.names()) - {"balance"}))
def test_no_other_detector_needs_64_bits_on_its_device(name, city, tmp_path):
    detector = fitted(name, city, **small_options(name, tmp_path))
    stream = city.window(city.splits.train, 0).hours(0, 3)
    expected = score(detector, stream).score
    with apple.AppleGpu():
        found = score(apple.moved(detector), stream.to(apple.DEVICE)).score.cpu()
    assert_close(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.usefixtures("no_gradients")
def test_nor_does_the_white_box_suite(city):
    onset = onset_of(fitted("ewma", city), city, 4)
    expected = Suite(steps=2).attack(onset).worst.impact
    with apple.AppleGpu():
        state = {key: value.to(apple.DEVICE) for key, value in onset.state.items()}
        there = Onset(city, onset.episode, apple.moved(onset.detector), state, onset.rule)
        assert Suite(steps=2).attack(there).worst.impact == expected > 0


@pytest.mark.parametrize("cls", [metrics.MaeMetric, metrics.CrpsMetric, metrics.KlMetric])
def test_nor_does_a_metric(cls):
    def measure(device):
        counts, metric = torch.arange(1.0, 41, device=device).reshape(1, 20, 2), cls().to(device)
        metric.update(NegativeBinomial(counts + 2, counts), counts, counts > 3)
        return metric.compute().item()

    with apple.AppleGpu():
        assert measure(apple.DEVICE) == measure("cpu") > 0


@pytest.mark.filterwarnings("ignore:GPU available")
def test_apples_gpu_is_used_only_when_it_is_asked_for(monkeypatch):
    for package in ("pytorch", "fabric"):
        available = f"lightning.{package}.accelerators.MPSAccelerator.is_available"
        monkeypatch.setattr(available, staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)

    def chosen(accelerator):
        settings = TrainerSettings.model_construct(accelerator=accelerator)
        return build_trainer(settings, None, []).strategy.root_device.type

    assert (chosen("auto"), chosen("mps")) == ("cpu", "mps")


# A scheduler


@pytest.mark.slow
@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "job", "SLURM_PROCID": "2", "SLURM_LOCALID": "2"},
        {"TORCHELASTIC_RUN_ID": "job", "WORLD_SIZE": "4", "RANK": "2", "LOCAL_RANK": "2"},
    ],
)
def test_a_run_in_a_schedulers_task_is_a_whole_run(variables, tmp_path, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(rank_zero_only, "rank", 2)  # as Lightning reads it on import
    options = "model=dlinear", "model.window=48", "trainer.max_epochs=1", "attack.onsets=0"
    assert run_train(tmp_path, *options, base=QUICK)["test/mae"] > 0
    assert "test/mae" in "".join(path.read_text() for path in tmp_path.glob("logs/*/*.csv"))
    assert rank_zero_only.rank == 2


# Windows


@pytest.mark.slow
@pytest.mark.parametrize("has_wait4", [True, False])
def test_a_process_is_measured_with_or_without_wait4(has_wait4, monkeypatch):
    if not has_wait4:
        monkeypatch.delattr(os, "wait4")
    program = "import time; held = b'x' * 10**8; time.sleep(0.5); raise SystemExit(3)"
    status, usage = run_python(["-S", "-c", program], 1)
    assert status != 0 and usage.gigabytes > 0.1 and usage.seconds > 0.5
    lines = []
    assert run_python(["-c", "print(1)"], 1, lambda line, _: lines.append(line))[0] == 0
    assert lines == ["1\n"]


@pytest.mark.slow
def test_no_module_leans_on_unix_or_on_the_locales_encoding():
    unix = {"os.fork", "os.getuid", "os.killpg", "os.sched_getaffinity", "os.uname", "os.nice"}
    unix |= {"signal.SIGKILL", "signal.SIGALRM", "import fcntl", "import resource", "import pwd"}
    faults = []
    for package in ("pedtwin", "baselines", "attacks"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Attribute | ast.Import) and ast.unparse(node) in unix:
                    faults.append((path, node.lineno))
                if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                    needed = {"read_text": 1, "write_text": 2}.get(node.func.attr, 0)
                    if len(node.args) + len(node.keywords) < needed:
                        faults.append((path, node.lineno))
    assert faults == []
