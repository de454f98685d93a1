"""The stages that measure what an operator meets. Their timings need an idle machine."""

import json
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.checkpoint import load_detector
from pedtwin.data.sources import with_downloads
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.history import History
from pedtwin.errors import PedtwinError
from pedtwin.studies.boards import HARDENED, TWIN, trained, trained_run
from pedtwin.studies.process import run_python
from pedtwin.studies.runner import Seeds, StageRunner

_YEAR = 8766  # hours
_LONG_HOURS, _LONG_COUNTERS = 100_000, 100


def cost(runner: StageRunner) -> Seeds:
    """Time whole commands on all cores. The machine should be idle."""
    threads, out, rows = os.cpu_count() or 1, runner.out / "cost", []
    for model in runner.protocol.twin, HARDENED:
        options = [f"model={model}", *runner.data, *runner.protocol.training, "overwrite=true"]
        usage = runner.run("train", *options, f"out={out / model}", threads=threads)
        metrics = RunFolder(out / model).read_metrics()
        rows.append({"model": model, **vars(usage), **metrics})
    runner.publish("cost", pd.DataFrame(rows))
    return [0]


def speed(runner: StageRunner) -> Seeds:
    """Time the fast paths against the plain ones. The machine should be idle."""
    twin = trained_run(runner, TWIN)
    timings = runner.out / "speed.json"
    options = [f"model={runner.protocol.twin}", *runner.data, f"run='{twin}'", f"out={timings}"]
    usage = runner.run("benchmark", *options, threads=os.cpu_count() or 1)
    runner.publish("speed", pd.DataFrame([json.loads(timings.read_bytes()) | vars(usage)]))
    return runner.protocol.seeds[:1]


def monitor(runner: StageRunner) -> Seeds:
    """Monitor the test split with the twins that `cost` trained, and compare with their runs."""
    rows = []
    for model in runner.protocol.twin, HARDENED:
        run = RunFolder(trained(runner.out / "cost" / model, "cost"))
        lines = _watch(runner, run.path, with_downloads(run.read_settings().data).files["counts"])
        batch = pd.read_csv(run.scores)
        difference = (lines["score"] - batch["score"]).abs() / batch["score"].abs().clip(lower=1)
        agreement = {
            "score_difference": difference.max(),
            "differing_alarms": (lines["alarm"][: len(batch)] != batch["alarm"]).sum(),
        }
        rows.append({"model": model, **_summary(lines), **agreement})
    runner.publish("monitor", pd.DataFrame(rows))
    return [0]


def endurance(runner: StageRunner) -> Seeds:
    """Monitor ten years of counts, made by repeating the run's last weeks with Poisson noise."""
    model = "ewma"
    run = RunFolder(trained_run(runner, model))
    history, sensors = History.load(run.history), load_detector(run.model).site.sensors
    weeks = history.stream.counts[0, -4 * WEEK_HOURS :].numpy()
    hours, folder = np.arange(10 * _YEAR), runner.folder / "counts"
    counts = pd.DataFrame(
        np.random.default_rng(0).poisson(weeks[hours % len(weeks)]), columns=sensors
    )
    counts.insert(0, "time", pd.to_datetime(history.test[1] + 3600 * hours, unit="s", utc=True))
    for year, part in counts.groupby(hours // _YEAR):
        write_table(folder / f"{year}.csv", part)
    runner.publish(
        "endurance", pd.DataFrame([{"model": model, **_summary(_watch(runner, run.path, folder))}])
    )
    return [runner.seed]


def reading(runner: StageRunner) -> Seeds:
    """Read ten million rows in no order, with names and with local times in AM and PM."""
    rng, path = np.random.default_rng(0), runner.out / "reading.csv"
    stamps = pd.date_range("2013", periods=_LONG_HOURS, freq="h").strftime("%m/%d/%Y %I:%M:%S %p")
    hour, counter = np.divmod(rng.permutation(_LONG_HOURS * _LONG_COUNTERS), _LONG_COUNTERS)
    names = pd.Index([f"Street {number}" for number in range(_LONG_COUNTERS)])
    table = pd.DataFrame(
        {
            "Date_Time": pd.Categorical.from_codes(hour, stamps),
            "Sensor_Name": pd.Categorical.from_codes(counter, names),
            "Hourly_Counts": rng.integers(3000, size=len(hour)),
        }
    )
    table.to_csv(path, index=False)
    script = (
        f"from pedtwin.data import read_counts; read_counts({str(path)!r}, 'Australia/Melbourne')"
    )
    status, usage = run_python(["-c", script], threads=1)
    path.unlink()
    if status:
        raise PedtwinError("The stage reading stopped; mend the fault above, and run it again")
    runner.publish("reading", pd.DataFrame([{"rows": len(table), **vars(usage)}]))
    return [0]


def _watch(runner: StageRunner, run: Path, counts: Path) -> pd.DataFrame:
    """Return a new monitor's lines, with the `clock` and its `gigabytes` as each was printed.

    The last `clock` is that of the monitor's end, since it updates the record after its last hour.
    """
    folder, lines = runner.folder / "state", []
    shutil.rmtree(folder, ignore_errors=True)

    def listen(line: str, gigabytes: float) -> None:
        lines.append(json.loads(line) | {"clock": time.perf_counter(), "gigabytes": gigabytes})

    options = f"run='{run}'", f"counts='{counts}'", f"state='{folder / 'city.db'}'"
    runner.run("monitor", *options, listener=listen)
    lines[-1]["clock"] = time.perf_counter()
    return pd.DataFrame(lines)


def _summary(lines: pd.DataFrame) -> dict[str, float]:
    tenth = len(lines) // 10
    return {
        "hours": len(lines),
        "ms_per_hour": 1000 * lines["clock"].diff().mean(),
        "first_gigabytes": lines["gigabytes"][:tenth].median(),
        "last_gigabytes": lines["gigabytes"][-tenth:].median(),
    }
