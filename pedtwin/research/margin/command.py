"""`pedtwin margin`, and the same measurement as a column of an experiment."""

from pathlib import Path
from typing import Any

import pandas as pd

from pedtwin._core.console import console
from pedtwin._core.defaults import Config
from pedtwin._core.options import parse
from pedtwin._core.storage import write_table, write_text
from pedtwin.report import terminal
from pedtwin.research.experiments.measure import Measure, Subject
from pedtwin.research.margin import report
from pedtwin.research.margin.sweep import SweepSettings, run_sweep, whitebox_suite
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


class Margin(Measure):
    """Takes the options of `pedtwin margin`, and gives a row for each κ."""

    def __init__(self, **options: Any) -> None:
        self.settings = parse(SweepSettings, options, "measures.margin")
        whitebox_suite(self.settings.suite_options, "measures.margin")  # checks them

    def __call__(self, subject: Subject) -> pd.DataFrame:
        runs = {"reference": subject.run}
        if subject.reference:
            runs = {"defended": subject.run, "reference": subject.reference}
        sweep = run_sweep(runs, self.settings, subject.out / "attacks", subject.workers)
        own = sweep.attacks[sweep.attacks["run"] == next(iter(runs))]
        table = own.groupby("kappa")[["impact", "metered", "falsified_share"]].mean()
        return table.join(sweep.margins().set_index("kappa")) if subject.reference else table
