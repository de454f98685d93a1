"""Two real Ray workers, and two real DDP ranks, on loopback."""

import json
import os
import pickle
import socket
import tempfile
import threading
from pathlib import Path

import pandas as pd
import psutil
import pytest
import ray
import torch
from ray.cluster_utils import Cluster
from torch.multiprocessing.spawn import start_processes
from torch.testing import assert_close

from pedtwin.checkpoint import read_checkpoint
from pedtwin.cli import main
from pedtwin.errors import ConfigError
from pedtwin.research.workers import RaySettings, _private_node, open_workers
from tests.support import QUICK, read_metrics, run_train, weights_of, without_timings


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    """Two private nodes. Only the second has a core, and neither has the caller's environment."""
    with tempfile.TemporaryDirectory() as scratch:  # a short path, for the sake of sockets
        monkeypatch.setenv("RAY_TMPDIR", scratch)
        nodes = Cluster()
        try:
            with _private_node(), monkeypatch.context() as elsewhere:
                elsewhere.setenv("PEDTWIN_CACHE", str(tmp_path / "cache of the nodes"))
                nodes.add_node(num_cpus=0, include_dashboard=False)
                second = nodes.add_node(num_cpus=1)
            yield nodes.address, second
        finally:
            nodes.shutdown()


def addresses_in_use():
    """Return both ends of every connection of the processes that this one started."""
    processes = [p for p in psutil.Process().children(recursive=True) if p.status() != "zombie"]
    assert not any("dashboard.py" in " ".join(p.cmdline()) for p in processes)
    ends = [end for p in processes for c in p.net_connections() for end in (c.laddr, c.raddr)]
    return {end.ip.removeprefix("::ffff:") for end in ends if end}


@pytest.mark.slow
def test_a_joined_cluster_finishes_the_run_of_a_worker_that_is_killed(
    cluster, tmp_path, monkeypatch
):
    address, second = cluster
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PEDTWIN_OFFLINE", "as the caller says")

    def surroundings(_):
        variables = [os.environ[name] for name in ("PEDTWIN_OFFLINE", "PEDTWIN_CACHE")]
        return ray.get_runtime_context().get_node_id(), *variables

    with open_workers(RaySettings(workers=0, address=address, cpus=1, gpus=0)) as workers:
        (seen,) = workers.run_all(surroundings, {"a": None}).values()
        assert addresses_in_use() == {"127.0.0.1"}
    assert seen == (second.node_id, "as the caller says", os.environ["PEDTWIN_CACHE"])

    raylet = psutil.Process(second.all_processes["raylet"][0].process.pid)
    killed_with, ended = [], threading.Event()

    def kill_after_an_epoch():
        while not ended.wait(0.005):
            if checkpoint := next(tmp_path.glob("ray/runs/*/resume.ckpt"), None):
                for child in raylet.children(recursive=True):
                    if "_attempt_remotely" in " ".join(child.cmdline()):
                        child.kill()
                        killed_with.append(read_checkpoint(checkpoint)["epoch"] + 1)
                return

    sweep = {"method": "grid", "metric": {"name": "validation/loss"}}
    Path("one.yaml").write_text(json.dumps(sweep | {"parameters": {"seed": {"value": 0}}}))
    epochs = ["trainer.max_epochs=12", "trainer.patience=12", "model.window=48"]
    command = ["sweep", "sweep=one.yaml", *QUICK, "model=dlinear", *epochs]
    threading.Thread(target=kill_after_an_epoch, daemon=True).start()
    try:
        assert main([*command, "out=ray", f"ray.address={address}"]) == 0
    finally:
        ended.set()
    assert len(killed_with) == 1 and 1 <= killed_with[0] < 12
    assert main([*command, "out=serial"]) == 0
    spread, serial = (read_metrics(tmp_path / out / "runs/seed=0") for out in ("ray", "serial"))
    assert without_timings(spread) == without_timings(serial)
    assert not (tmp_path / "cache of the nodes").exists()


def test_an_address_where_nothing_listens_is_refused_at_once():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(ConfigError, match=r"Cannot join Ray .*check ray\.address"),
            open_workers(RaySettings(workers=0, address=address, cpus=1, gpus=0)),
        ):
            pass


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_twin_trains_under_ddp(twin_run, tmp_path, monkeypatch):
    def start_forked(rank, arguments, count, **options):
        """Spares each rank its imports. The test above starts them as users do."""
        sent = pickle.loads(pickle.dumps(arguments))
        return start_processes(rank, sent, count, **options, start_method="fork")

    monkeypatch.setattr("pedtwin.engine.ddp.start_processes", start_forked)
    metrics = run_train(tmp_path, "trainer.devices=2", "model.batch_size=8", "attack.onsets=0")
    assert metrics["test/mae"] == pytest.approx(read_metrics(twin_run)["test/mae"], rel=0.1)
    assert "train/conservation" in "".join(p.read_text() for p in tmp_path.glob("logs/*/*.csv"))
