"""The margin as a column of an experiment."""

from typing import Any

import pandas as pd

from pedtwin._core.options import parse
from pedtwin.research.experiments.measure import Measure, Subject
from pedtwin.research.margin.sweep import SweepSettings, run_sweep, whitebox_suite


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
