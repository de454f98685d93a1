"""`pedtwin margin`."""

from pathlib import Path

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.report import terminal
from pedtwin.research.margin import report
from pedtwin.research.margin.sweep import SweepSettings, run_sweep
from pedtwin.research.workers import RaySettings, open_workers


class _Settings(SweepSettings):
    defended: Path
    reference: Path
    control: Path | None
    out: Path
    ray: RaySettings


def margin(config: Config) -> None:
    """Run the attacks that are not done yet, and write the tables and the report."""
    settings = parse(_Settings, config)
    given = {name: getattr(settings, name) for name in ("defended", "reference", "control")}
    runs, out = {name: path for name, path in given.items() if path}, settings.out
    with open_workers(settings.ray) as workers:
        sweep = run_sweep(runs, settings, out / "attacks", workers)
    write_table(out / "attacks.csv", sweep.attacks[["run", "kappa", "set", "impact", "verified"]])
    write_table(out / "details.csv", sweep.attacks)
    write_table(out / "geometry.csv", sweep.geometry)
    write_table(out / "margin.csv", sweep.margins())
    write_text(out / "report.html", report.html(sweep, runs, settings))
    terminal.print_table(report.summary(sweep))
    console.print(f"Report: {out / 'report.html'}")
