"""A monitor on a record of daily totals."""

import os

import pandas as pd
import pytest

from pedtwin.cli import main
from tests.findings.towns import ZONE, town

HOURS = town(4, weeks=14).tz_convert(ZONE).tz_localize(None).astype(int).rename_axis("time")
DAYS = HOURS.resample("D").sum().rename_axis("date")[:-1]


@pytest.mark.slow
def test_it_takes_whole_days_their_corrections_and_hours_beside_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = DAYS.copy()
    days.iloc[84:92, 2] = 5000

    def monitor(rows, saved=None):
        rows.to_csv("new.csv")
        if saved:
            os.utime("new.csv", (saved.tz_localize(ZONE).timestamp(),) * 2)
        assert main(["monitor", "audit=city", "counts=new.csv", "wait_minutes=0"]) == 0
        rows = pd.read_csv("city/cleaned.csv", parse_dates=["time"]).dropna(subset="raw")
        dates = rows["time"].dt.tz_convert(ZONE).dt.date
        return rows.pivot_table("raw", dates, "sensor", "sum")

    days[:80].to_csv("days.csv")
    assert main(["audit", "data.counts=days.csv", f"data.timezone={ZONE}", "out=city"]) == 0
    assert monitor(days[80:81]).to_numpy().tolist() == days[:81].to_numpy().tolist()
    days.iloc[78, 0] += 9
    noon = days.index[94] + pd.Timedelta(hours=12)
    assert monitor(days[75:95], noon).to_numpy().tolist() == days[:94].to_numpy().tolist()
    stuck = pd.read_csv("city/findings.csv").query("kind == 'stuck'")
    assert stuck["sensor"].tolist() == ["c2"]

    hourly = HOURS.loc[days.index[94] : days.index[96] - pd.Timedelta(hours=1), ["c0"]] + 1
    both = pd.concat([days[90:96], hourly.add_prefix("new ")]).rename_axis("time")
    totals = monitor(both.melt(var_name="sensor", value_name="count", ignore_index=False).dropna())
    assert totals[list(days)].to_numpy().tolist() == days[:96].to_numpy().tolist()
    assert totals["new c0"].sum() == hourly["c0"].sum()
