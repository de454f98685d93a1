"""Two real Ray workers, and two real DDP ranks, on loopback."""

import os

import pandas as pd
import psutil
import pytest
import torch
from torch.testing import assert_close

from pedtwin.cli import main
from pedtwin.research.workers import RaySettings, open_workers
from tests.support import QUICK, read_metrics, run_train, weights_of


def test_rays_leaderboard_equals_the_serial_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = ["leaderboard", *QUICK, "attack=default", "models=[dlinear,dada]"]
    assert main([*options, "out=serial"]) == 0
    assert main([*options, "out=ray", "ray.workers=2"]) == 0
    serial, spread = (
        pd.read_csv(f"{out}/leaderboard.csv").filter(regex="^(?!cost/)")
        for out in ("serial", "ray")
    )
    assert "needs its pretrained weights" in spread["status"].iloc[-1]
    pd.testing.assert_frame_equal(spread, serial, check_exact=True)


def test_a_private_cluster_stays_on_loopback_and_survives_a_dead_worker():
    def job(crash):
        return os._exit(1) if crash else (os.getpid(), os.environ["RAY_USAGE_STATS_ENABLED"])

    with open_workers(RaySettings(workers=2, address=None, cpus=1, gpus=0)) as workers:
        results, failures = workers.run(job, {"a": False, "b": True})
        processes = psutil.Process().children(recursive=True)
        commands = [" ".join(p.cmdline()) for p in processes if p.status() != "zombie"]
        raylet = next(p for p in processes if p.name() == "raylet")
        listening = {
            connection.laddr.ip.removeprefix("::ffff:")
            for process in [raylet, *(p for p in processes if p.name() == "gcs_server")]
            for connection in process.net_connections()
        }
    assert results["a"][0] != os.getpid()
    assert results["a"][1] == "0"
    assert list(failures) == ["b"]
    assert listening == {"127.0.0.1"}
    assert not any("dashboard.py" in command for command in commands)


def test_two_ranks_learn_what_one_does_from_batches_twice_as_large(tmp_path):
    options = ["model=dlinear", "attack.onsets=0", "model.window=48", "model.stride=28"]
    run_train(tmp_path / "one", "model.batch_size=8", *options, base=QUICK)
    run_train(tmp_path / "two", "model.batch_size=4", "trainer.devices=2", *options, base=QUICK)
    run_train(tmp_path / "half", "model.batch_size=4", *options, base=QUICK)
    one, two, half = (
        torch.cat([v.flatten() for k, v in weights_of(tmp_path / name).items() if "weight" in k])
        for name in ("one", "two", "half")
    )
    # Not exact, since each rank averages over its own unmasked readings.
    assert_close(two, one, rtol=0, atol=0.1 * (half - one).abs().max().item())


def test_the_twin_trains_under_ddp(twin_run, tmp_path):
    metrics = run_train(tmp_path, "trainer.devices=2", "model.batch_size=8", "attack.onsets=0")
    assert metrics["test/mae"] == pytest.approx(read_metrics(twin_run)["test/mae"], rel=0.1)
    assert "train/conservation" in "".join(p.read_text() for p in tmp_path.glob("logs/*/*.csv"))
