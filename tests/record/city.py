"""A city with known faults, whose record is kept through the commands that an analyst runs."""

import numpy as np
import pandas as pd

import pedtwin
from pedtwin._core.storage import read_table
from pedtwin.cli import main
from tests.findings.towns import ZONE, town

TRUE = town(8, weeks=48, start="2023-09-04")
NEW_YEAR = 119


def day(number, hour=0):
    return (pd.Timestamp("2023-09-04") + pd.Timedelta(days=number, hours=hour)).tz_localize(ZONE)


def between(first, stop):
    return (TRUE.index >= day(first)) & (TRUE.index < day(stop))


def reported():
    grid = TRUE.copy()
    grid.loc[between(40, 60), "c0"] *= 0.5
    grid.loc[between(70, 75), "c1"] = np.nan
    grid.loc[between(230, 270), "c2"] *= 0.5
    grid.loc[between(262, 400), "c3"] *= 0.4
    return grid.round()


class City:
    def __init__(self, root):
        self.root, self.folder, self.grid = root, root / "audit", reported()

    def file(self, first, stop, name=None):
        path = self.root / (name or f"days_{first}_{stop}.csv")
        self.grid[between(first, stop)].rename_axis("time").astype("Int64").to_csv(path)
        return path

    def audit(self, first=None, stop=None, *options, status=0):
        """Audit those days, or with none the record as it is."""
        data = [] if stop is None else [f"data.counts='{self.file(first, stop)}'"]
        zone = [] if self.folder.exists() else [f"data.timezone={ZONE}"]
        assert main(["audit", *data, *zone, f"out='{self.folder}'", *options]) == status

    def monitor(self, first, stop, *options):
        counts = f"counts='{self.file(first, stop)}'"
        assert main(["monitor", f"audit='{self.folder}'", counts, *options]) == 0

    @property
    def review(self):
        return pedtwin.open_review(self.folder)

    def finding(self, sensor):
        (number,) = self.review.findings.query("sensor == @sensor").index
        return number

    def table(self, name):
        return read_table(self.folder / f"{name}.csv", ["sensor", "period"])

    def cleaned(self, column="repaired"):
        table = pd.read_csv(self.folder / "cleaned.csv", parse_dates=["time"])
        return table.pivot(index="time", columns="sensor", values=column)
