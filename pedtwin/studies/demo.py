"""`pedtwin demo`: ranks the twins on a simulated city, and audits faults planted in its counts."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import PositiveInt

from pedtwin._core.console import console, unless_watched
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_text
from pedtwin.auditing.analysis import analyse, counter_years
from pedtwin.data.archive import read_archive
from pedtwin.data.settings import DataSettings
from pedtwin.engine.audit import audit_archive
from pedtwin.engine.audit_folder import AuditFolder
from pedtwin.engine.overrides import compose
from pedtwin.errors import PedtwinError
from pedtwin.report import sheet
from pedtwin.research.leaderboard import report
from pedtwin.research.leaderboard.running import leaderboard
from pedtwin.studies.audit.short_faults import DESCRIPTIONS, plant
from pedtwin.studies.audit.short_trials import score
from pedtwin.studies.boards import HARDENED, WITHOUT_FLOWS, listed, run_settings
from pedtwin.studies.process import run_python

_MODELS = {HARDENED: [WITHOUT_FLOWS], "twin": ["lambda=10"], "rolling_cusum": [], "checksum": []}
_JOBS = 2
_LOAD = 4.0


class _Settings(Settings):
    out: Path
    overwrite: bool
    options: list[str]
    faults: PositiveInt
    audited_weeks: PositiveInt = 110


def demo(config: Config) -> None:
    """Train, rank and audit; then say which pages to open."""
    settings = parse(_Settings, config)
    out, data = settings.out, run_settings(settings.options).data
    runs = {name: out if name == "twin" else out / name for name in _MODELS}
    console.print(f"Training and attacking {', '.join(runs)}. This takes about two minutes.")
    with ThreadPoolExecutor(_JOBS) as pool:
        list(pool.map(partial(_train, settings), runs, runs.values()))
    options = [f"runs={listed(runs.values())}", f"out='{out / 'leaderboard'}'"]
    board = leaderboard(compose("leaderboard", options))

    if data.simulation:  # growth needs two years, which would make the training slow
        longer = data.simulation.model_copy(update={"weeks": settings.audited_weeks})
        data = data.model_copy(update={"simulation": longer})
    faults, others = _audit_planted(data, settings.faults, out / "audit")
    console.print(f"The audit found {faults['kind'].count()} of {len(faults)} planted faults")
    text = sheet.fill(
        "demo",
        report.figures(board),
        title="pedtwin on a simulated city",
        simulated=True,
        overview=report.sections(board)[0],
        faults=faults.fillna({"kind": ""}).to_dict("records"),
        others=others,
    )
    write_text(out / "demo.html", text)
    console.print(
        f"\nThe detectors' ranking, and the planted faults: {(out / 'demo.html').resolve()}"
    )
    console.print(f"Open {AuditFolder(out / 'audit').page.resolve()}", style="bold")


def _train(settings: _Settings, name: str, out: Path) -> None:
    """Train on one thread: on a busy machine, threads spend their time waiting for each other."""
    options = [f"model={name}", *_MODELS[name], *settings.options, f"out='{out}'"]
    if settings.overwrite:
        options.append("overwrite=true")
    status, usage = run_python(["-m", "pedtwin", "train", *options], 1, lambda line, held: None)
    if status:
        raise PedtwinError(f"The demo stopped at {name}; mend the fault above, and run it again")
    console.print(f"{name} took {usage.seconds:.0f} s")


def _audit_planted(data: DataSettings, count: int, out: Path) -> tuple[pd.DataFrame, int]:
    """Return the planted faults with what was found of each, and the number of other findings."""
    archive = read_archive(data)
    rate = count / counter_years(archive.grid)
    grid, faults = plant(archive.grid, data.timezone, np.random.default_rng(0), rate)
    with unless_watched():
        audit = audit_archive(replace(archive, grid=grid), _LOAD, AuditFolder.checked(out, data))
    found = audit.findings.query("kind != 'gap'")
    clean = analyse(archive.grid, data.timezone, load=_LOAD, holidays=data.holidays).findings
    faults = score(faults, found, clean).sort_values("start")
    start = faults["start"].dt.tz_convert(data.timezone).dt.strftime("%Y-%m-%d %H:%M")
    shown = faults.assign(fault=faults["fault"].map(DESCRIPTIONS), start=start)
    return shown, len(found) - int(faults["findings"].sum())
