"""Known counts are dressed up as random exports. Reading must find them, and explain the rest."""

import os
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from pedtwin._core.console import collect_notes
from pedtwin.data import read_counts
from pedtwin.reading import counts
from tests.data.exports import ZONE, long, read, street

SEEDS = range(int(os.environ.get("PEDTWIN_LAYOUTS", "30")))
NAMES = ["Quay", "Old Market", "Brücke", "Rue du Parc", "Calle Mayor", "Kauppatori"]


class Export:
    """`truth` has the hourly counts in UTC, and `left_out` what else was written, by reason."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.options, self.left_out = {}, Counter()
        step, hours = rng.choice([60, 30, 15]), rng.integers(30, 60)
        start = pd.Timestamp(rng.choice(["2024-03-30", "2024-06-17", "2024-10-26"]), tz=ZONE)
        fine = street(hours * 60 // step, NAMES[: rng.integers(2, 7)], seed, start, f"{step}min")
        fine = fine.astype(float).mask(rng.random(fine.shape) < rng.choice([0, 0.02]))
        self.truth = fine.resample("h").sum(min_count=60 // step).tz_convert("UTC")
        self.left_out["hours that lack one of their parts"] = (
            fine.sum().sum() - self.truth.sum().sum()
        )
        self.zoned = self.chance(0.3)
        fine = fine if self.zoned else fine.tz_localize(None)
        self.table = self._wide(fine) if self.chance(0.5) else self._long(fine)

    def chance(self, share):
        return self.rng.random() < share

    def _halves(self, counts):
        one = np.floor(counts * self.rng.uniform(0.2, 0.8, counts.shape))
        return one, counts - one

    def _wide(self, fine):
        columns = {}
        for name, own in fine.items():
            style = self.rng.choice(["whole", "both", "parts"])
            sides = (" IN", " OUT") if style == "parts" or self.chance(0.5) else (" ylös", " alas")
            if style != "parts":
                columns[name] = own
            if style != "whole":
                columns |= dict(
                    zip((name + side for side in sides), self._halves(own), strict=True)
                )
            if style == "both":
                self.left_out["parts of a counter whose total is kept"] += own.sum()
            if self.chance(0.2):
                columns[f"{name} status"] = flags = (own % 7 == 0) * 4
                self.left_out["status flags"] += flags.sum()
        for name, group in (
            ("Keskusta", fine.iloc[:, :2]),
            (self.rng.choice(["Summe", "Kaikki"]), fine),
        ):
            if self.chance(0.4) and fine.shape[1] > 2:
                columns[name] = group.sum(axis=1)
                self.left_out["sums of other counters"] += columns[name].sum()
        return pd.DataFrame(columns).astype("Int64").reset_index()

    def _long(self, fine):
        rows = long(fine)
        rows = rows.dropna() if self.chance(0.5) else rows
        kind = self.rng.choice(["plain", "directions", "channels", "lanes"])
        one, other = self._halves(rows["count"])
        if kind == "channels":
            parts = zip(
                ("channel_1", "channel_2", "channel_3"), (one, *self._halves(other)), strict=True
            )
            return rows.drop(columns="count").assign(**{k: v.astype("Int64") for k, v in parts})
        if kind != "plain":
            rows = pd.concat(
                [rows.assign(count=one, direction="A"), rows.assign(count=other, direction="B")]
            )
            rows = rows.sort_index(kind="stable") if self.chance(0.5) else rows
        if kind == "lanes":
            rows, self.options["duplicates"] = rows.drop(columns="direction"), "sum"
        if self.chance(0.3):
            bikes = rows.assign(count=rows["count"] // 3, mode="bike")
            self.left_out["other classes of traffic"] = bikes["count"].sum()
            rows, self.options["classes"] = pd.concat([rows.assign(mode="foot"), bikes]), ["foot"]
        return rows.astype({"count": "Int64"})

    def files(self):
        """Return the text of one file, or of two."""
        day = self.table["time"].min().normalize() + pd.Timedelta(hours=12)
        parts = [self.table]
        if self.chance(0.4):
            parts = [self.table[self.table["time"] < day], self.table[self.table["time"] >= day]]
        stamp = (
            "%FT%T%z"
            if self.zoned
            else self.rng.choice(["%F %R", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p"])
        )
        delimiter = self.rng.choice([",", ";", "\t"])
        return [part.to_csv(sep=delimiter, date_format=str(stamp), index=False) for part in parts]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_read_is_kept_or_left_out_for_the_true_reason(tmp_path, seed):
    export = Export(seed)
    found = read(tmp_path, *export.files(), **export.options)
    assert found.equals(export.truth.tz_convert(ZONE).tz_localize(None))
    assert found.account["left_out"] == +export.left_out
    written = export.table.select_dtypes("number").sum().sum()
    assert (found.account["read"], found.account["kept"]) == (written, export.truth.sum().sum())


def test_rows_that_a_step_loses_show_in_the_account(tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "summed_by_hour", lambda rows, *_: rows[1:].copy())
    (tmp_path / "counts.csv").write_text("time,a\n2024-05-13 08:00,17\n2024-05-13 09:00,4\n")
    with collect_notes() as notes:
        read_counts(tmp_path, ZONE)
    assert notes == ["17 of the counts read are not accounted for: please report this"]
