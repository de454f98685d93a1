"""`pedtwin sweep`: runs a W&B sweep file with no server."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml
from pydantic import NonNegativeInt, PositiveInt

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import RunSettings
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.report import terminal
from pedtwin.research.jobs import finish, job_folder
from pedtwin.research.sweeps.catalogue import ARGUMENTS, LAUNCHER, content_of
from pedtwin.research.sweeps.file import SweepFile
from pedtwin.research.sweeps.parameter import Trial
from pedtwin.research.workers import RaySettings, open_workers


class _Search(Settings):
    trials: PositiveInt | None
    seed: NonNegativeInt
    round: PositiveInt


class _Settings(Settings):
    out: Path | None
    export: Path | None = None
    search: _Search
    ray: RaySettings


def sweep(name: str, config: Config, overrides: Sequence[str]) -> pd.DataFrame:
    """Run the trials that are not finished yet, each with `overrides`; return them, best first."""
    settings, file = parse(_Settings, config), SweepFile.read(name)
    out, objective = settings.out or Path("runs", f"sweep-{Path(name).stem}"), file.metric.name
    trials: list[Trial] = []
    rows: list[dict[str, object]] = []
    gains: dict[int, float] = {}
    with open_workers(settings.ray) as workers:
        while batch := _next_trials(file, settings.search, trials, gains):
            by_title = {" ".join(f"{k}={v}" for k, v in trial.items()): trial for trial in batch}
            jobs = {
                title: _job(file, trial, overrides, job_folder(out, title))
                for title, trial in by_title.items()
            }
            Assessment.prepare(parse(RunSettings, next(iter(jobs.values()))))  # fail early
            runs, failures = workers.run(finish, jobs)
            for title, trial in by_title.items():
                value = runs[title].metrics.get(objective) if title in runs else None
                status = f"failed: {failures.get(title, f'it reports no {objective}')}"
                if value is not None:
                    status, gains[len(trials)] = "ok", file.metric.gain(value)
                trials.append(trial)
                rows.append(trial | {objective: value, "status": status, "run": jobs[title]["out"]})
    if not gains:
        raise PedtwinError(f"Every trial failed; the first {rows[0]['status']}")

    table = pd.DataFrame(rows).sort_values(
        objective, ascending=file.metric.goal == "minimize", kind="stable"
    )
    write_table(out / "sweep.csv", table)
    terminal.print_table(table.drop(columns="run"))
    console.print(f"Trials: {out / 'sweep.csv'}")
    return table


def export(name: str, config: Config, overrides: Sequence[str]) -> None:
    """Write the sweep as a file for `wandb sweep`, whose agents give each trial `overrides`."""
    settings, file, content = parse(_Settings, config), SweepFile.read(name), content_of(name)
    assert settings.export is not None
    trial = {key: parameter.at(0) for key, parameter in file.parameters.items()}
    parse(RunSettings, _job(file, trial, overrides, Path()))  # or every agent would fail
    command = content.get("command") or [*LAUNCHER, ARGUMENTS]
    content["command"] = [*command, *overrides]
    if settings.search.trials:
        content["run_cap"] = settings.search.trials
    path = settings.export.expanduser()
    write_text(path, yaml.safe_dump(content, sort_keys=False, allow_unicode=True))
    console.print(f"Start it with: wandb sweep {path}")


def _next_trials(
    file: SweepFile, search: _Search, tried: list[Trial], gains: dict[int, float]
) -> list[Trial]:
    limit = search.trials or file.run_cap
    if file.method == "grid":
        return [trial for trial in file.grid(limit) if trial not in tried]
    if limit is None:
        raise ConfigError(f"A {file.method} sweep has no end of its own; add search.trials=N")
    count = min(limit - len(tried), search.round if file.method == "bayes" else limit)
    return file.propose(count, tried, gains, search.seed) if count else []


def _job(file: SweepFile, trial: Trial, overrides: Sequence[str], out: Path) -> Config:
    if clashes := [o for o in overrides if o.partition("=")[0] in trial]:
        raise ConfigError(f"'{clashes[0]}' sets a parameter that is swept; leave it out")
    # The file asks for W&B, as its agents must. Here that is left to the user.
    words = [word for word in file.overrides(trial) if word != "logger=wandb"]
    return compose("train", [*words, *overrides]) | {"out": str(out)}
