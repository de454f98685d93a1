"""`pedtwin audit_benchmark`."""

import json
import tempfile
import time
import zlib
from collections.abc import Collection
from pathlib import Path

import filelock
import pandas as pd

from pedtwin import __version__
from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.errors import ConfigError, suggest
from pedtwin.studies import bench, results_folder
from pedtwin.studies.audit.parts import Parts
from pedtwin.studies.audit.settings import Benchmark
from pedtwin.studies.published import PROVENANCE


def audit_benchmark(config: Config) -> None:
    """Measure the audit, and write its tables and the pages that show them."""
    settings = parse(Benchmark, config)
    parts = Parts(settings).by_name()
    # Several processes may fill one folder, which is published and so must not hold the lock.
    key = zlib.crc32(bytes(settings.results.resolve()))
    lock = filelock.FileLock(Path(tempfile.gettempdir(), f"pedtwin-audit-{key:x}.lock"))
    for name in _selected(parts, settings.only):
        console.rule(name)
        start = time.perf_counter()
        for table, case, rows in parts[name]():
            with lock:
                _publish(settings.results / f"{table}.csv", case, rows)
        with lock:
            _sign(settings, name, time.perf_counter() - start, parts)
    with lock:
        results_folder.write_index_and_pages(settings.results, settings.pages)


def _selected(parts: Collection[str], only: list[str] | None) -> list[str]:
    """Return the `parts` that `only` names. A case by its name alone is one of two-week faults."""
    chosen = []
    for name in only or parts:
        found = [part for part in parts if part in (name, f"short/{name}")]
        found = found or [part for part in parts if part.startswith(f"{name}/")]
        if not found:
            raise ConfigError(f"Unknown part '{name}' in only; {suggest(name, parts)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _publish(path: Path, case: str, rows: pd.DataFrame) -> None:
    """Put `rows` in the place of those that the table has of `case`."""
    rows = rows.round(4).assign(case=case)[["case", *rows.columns]]
    if path.exists() and len(others := pd.read_csv(path).query("case != @case")):
        rows = pd.concat([others, rows])
    write_table(path, rows)


def _sign(settings: Benchmark, part: str, seconds: float, parts: Collection[str]) -> None:
    """Record how the tables were made, as a stage of the study does."""
    path = settings.results / PROVENANCE / "audit.json"
    spent = json.loads(path.read_bytes())["seconds"] if path.exists() else {}
    spent = {name: spent[name] for name in parts if name in spent} | {part: round(seconds)}
    options = f"load={settings.load:g} rate={settings.rate:g}" + " rival=PYTHON" * bool(
        settings.rival
    )
    cases = [*settings.cases.values(), *settings.long.values()]
    account = {
        "tables": sorted(file.name for file in settings.results.glob("audit_*.csv")),
        "commands": [f"pedtwin audit_benchmark dir=DATA cities=CITIES {options}"],
        "protocol": "audit_benchmark",
        "seeds": list(range(max((case.trials for case in cases), default=1))),
        "minutes": round(sum(spent.values()) / 60, 1),
        "seconds": spent,
        "workers": 1,
        "hardware": bench.hardware(),
        "software": f"pedtwin {__version__}",
    }
    write_text(path, json.dumps(account, indent=2, ensure_ascii=False) + "\n")
