"""`pedtwin leaderboard`."""

import re
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger
from pydantic import NonNegativeInt

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import Settings, parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.engine.assessment import Assessment
from pedtwin.engine.folder import RunFolder
from pedtwin.engine.loggers import log_figures, open_logger
from pedtwin.engine.overrides import compose
from pedtwin.engine.settings import LoggerSettings, RunSettings
from pedtwin.errors import ConfigError, PedtwinError
from pedtwin.evaluation.sections import holds_anomalies
from pedtwin.research.jobs import finish, job_folder
from pedtwin.research.leaderboard import report
from pedtwin.research.leaderboard.ranking import CONTROLS, Entry, Leaderboard, rank
from pedtwin.research.workers import RaySettings, Workers, open_workers

TRANSFER_SOURCE = "transfer_source"
_SHARED = ("data", "threshold", "attack", "trainer", "logger")


class _Settings(Settings):
    models: list[str]
    seeds: list[NonNegativeInt]
    runs: list[Path]
    transfer_from: str | None
    own_thresholds: bool
    out: Path
    data: dict[str, Any]
    threshold: dict[str, Any]
    attack: dict[str, Any]
    trainer: dict[str, Any]
    logger: LoggerSettings
    ray: RaySettings


def leaderboard(config: Config) -> Leaderboard:
    """Run the models that are not finished yet, add the given runs, and publish their ranking."""
    settings = parse(_Settings, config)
    if not (settings.models and settings.seeds) and not settings.runs:
        raise ConfigError("There is nothing to rank; give models=[twin,cusum] or runs=[FOLDER]")
    runs = [Entry.read(RunFolder(path.expanduser())) for path in settings.runs]
    jobs = _jobs(settings, config)
    with open_workers(settings.ray) as workers:
        unready = _add_transfer(jobs, settings, workers)
        finished, failures = workers.run(finish, jobs)
        failures |= unready
    runs += finished.values()
    if not runs:
        raise PedtwinError(f"Every model failed; the first with: {next(iter(failures.values()))}")

    board = rank(runs, failures)
    _publish(board, settings)
    return board


def _jobs(settings: _Settings, config: Config) -> dict[str, Config]:
    """Return the config of every run, by title. A misspelt model stops us before any is started."""
    jobs, usual_rule = {}, compose("train")["threshold"]["name"]
    own_thresholds = settings.own_thresholds and not holds_anomalies(settings.data)
    for model in [*settings.models, *CONTROLS] if settings.models else []:
        name, *overrides = model.split() or [""]
        if shared := [o for o in overrides if re.split("[.=]", o.lstrip("+~"))[0] in _SHARED]:
            raise ConfigError(f"'{shared[0]}' applies to all models; give it outside models=")
        for seed in settings.seeds:
            job = compose("train", [f"model={name}", *overrides, f"seed={seed}"])
            title = f"{' '.join([name, *overrides])} seed={seed}"
            out = job_folder(settings.out, title)
            jobs[title] = job | {key: config[key] for key in _SHARED} | {"out": str(out)}
            if own_thresholds and job["threshold"]["name"] != usual_rule:
                alpha = {k: v for k, v in settings.threshold.items() if k == "alpha"}
                jobs[title]["threshold"] = job["threshold"] | alpha
    if jobs:  # and so does a fault in what they share
        Assessment.prepare(parse(RunSettings, next(reversed(jobs.values()))))
    return jobs


def _add_transfer(jobs: dict[str, Config], settings: _Settings, workers: Workers) -> dict[str, str]:
    """Add the attacks that are optimised on a twin to all `jobs`; return why not, if that fails."""
    source, failures = settings.transfer_from, dict[str, str]()
    if source == "auto":
        source, twins = None, [job for job in jobs.values() if job["model"]["name"] == "twin"]
        if twins and settings.attack["onsets"] and not holds_anomalies(settings.data):
            # The twin's own job then borrows this model.
            source = str(job_folder(settings.out, TRANSFER_SOURCE))
            unattacked = settings.attack | {"onsets": 0, "adversary_onsets": 0}
            job = twins[0] | {"attack": unattacked, "out": source}
            failures = workers.run(finish, {"the source of transferred attacks": job})[1]
    if source and not failures:
        families = settings.attack["families"] | {"transfer": {"run": source}}
        for job in jobs.values():
            job["attack"] = settings.attack | {"families": families}
    return failures


def _publish(board: Leaderboard, settings: _Settings) -> None:
    plots, stem = report.figures(board), settings.out / "leaderboard"
    write_table(stem.with_suffix(".csv"), board.table)
    write_text(stem.with_suffix(".md"), report.markdown(board))
    write_text(stem.with_suffix(".html"), report.html(board, plots))
    with open_logger(settings.logger, settings.out, board.title, board.simulated) as logger:
        if isinstance(logger, WandbLogger):
            cells = board.table.astype(object).where(board.table.notna(), None)
            logger.log_table("tables/leaderboard", dataframe=cells)
            log_figures(logger, plots, board.title)
    report.print_overview(board)
    console.print(f"Leaderboard: {stem.with_suffix('.html')}")
