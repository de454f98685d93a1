"""The stages that measure what an operator meets. Their timings need an idle machine."""

import json
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_table
from pedtwin.checkpoint import load_detector
from pedtwin.data.services.absent import with_downloads
from pedtwin.data.stream import WEEK_HOURS
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.history import History
from pedtwin.errors import PedtwinError
from pedtwin.studies.bench import Bench, Seeds
from pedtwin.studies.boards import HARDENED, run_folder, trained
from pedtwin.studies.process import run_python

_YEAR = 8766  # hours
_LONG_HOURS, _LONG_COUNTERS = 100_000, 100


def monitor(bench: Bench) -> Seeds:
    """Monitor the test split with the twins that `cost` trained, and compare with their runs."""
    rows = []
    for model in bench.protocol.twin, HARDENED:
        run = RunFolder(trained(bench.out / "cost" / model, "cost"))
        lines = _watch(bench, run.path, with_downloads(run.read_settings().data).files["counts"])
        batch = pd.read_csv(run.scores)
        difference = (lines["score"] - batch["score"]).abs() / batch["score"].abs().clip(lower=1)
        agreement = {
            "score_difference": difference.max(),
            "differing_alarms": (lines["alarm"][: len(batch)] != batch["alarm"]).sum(),
        }
        rows.append({"model": model, **_summary(lines), **agreement})
    bench.publish("monitor", pd.DataFrame(rows))
    return [0]


def endurance(bench: Bench) -> Seeds:
    """Monitor ten years of counts, made by repeating the run's last weeks with Poisson noise."""
    model, seed = "ewma", bench.protocol.seeds[0]
    run = RunFolder(trained(run_folder(bench, model, seed)))
    history, sensors = History.load(run.history), load_detector(run.model).site.sensors
    weeks = history.stream.counts[0, -4 * WEEK_HOURS :].numpy()
    hours, folder = np.arange(10 * _YEAR), bench.out / bench.stage / "counts"
    counts = pd.DataFrame(
        np.random.default_rng(0).poisson(weeks[hours % len(weeks)]), columns=sensors
    )
    counts.insert(0, "time", pd.to_datetime(history.test[1] + 3600 * hours, unit="s", utc=True))
    for year, part in counts.groupby(hours // _YEAR):
        write_table(folder / f"{year}.csv", part)
    bench.publish(
        "endurance", pd.DataFrame([{"model": model, **_summary(_watch(bench, run.path, folder))}])
    )
    return [seed]


def reading(bench: Bench) -> Seeds:
    """Read ten million rows in no order, with names and with local times in AM and PM."""
    rng, path = np.random.default_rng(0), bench.out / "reading.csv"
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
    bench.publish("reading", pd.DataFrame([{"rows": len(table), **vars(usage)}]))
    return [0]


def _watch(bench: Bench, run: Path, counts: Path) -> pd.DataFrame:
    """Return a new monitor's lines, with the `clock` and its `gigabytes` as each was printed.

    The last `clock` is that of the monitor's end, since it updates the record after its last hour.
    """
    folder, lines = bench.out / bench.stage / "state", []
    shutil.rmtree(folder, ignore_errors=True)

    def listen(line: str, gigabytes: float) -> None:
        lines.append(json.loads(line) | {"clock": time.perf_counter(), "gigabytes": gigabytes})

    options = f"run='{run}'", f"counts='{counts}'", f"state='{folder / 'city.db'}'"
    bench.run("monitor", *options, listener=listen)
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
