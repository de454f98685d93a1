"""The study's stages on networks, at the smallest size."""

import os
from pathlib import Path

import pandas as pd
import pytest

import pedtwin
from pedtwin.cli import main
from pedtwin.studies import metering
from pedtwin.studies.batadal import team_rows
from tests.networks import waterworks
from tests.research.studies import run_here

ATTACKS = {"dataset04": (1300, 1340), "test_dataset": (1700, 1730)}


@pytest.fixture(autouse=True)
def _here(monkeypatch):
    run_here(monkeypatch)


def study(folder, stage, *options):
    (folder / "page.md").write_text("<!-- generated: batadal -->\n<!-- end -->")
    places = [f"out='{folder / 'runs'}'", f"results='{folder}'", f"pages=['{folder / 'page.md'}']"]
    assert main(["study", f"stages=[{stage}]", "workers=1", *places, *options]) == 0
    return pd.read_csv(folder / f"{stage}.csv"), (folder / "page.md").read_text()


def write_competition(folder):
    (folder / "entries").mkdir(parents=True)
    frame = waterworks.readings(1900).assign(ATT_FLAG=-999).rename_axis("DATETIME")
    for first, last in ATTACKS.values():
        frame.loc[frame.index[first : last + 1], "F_e"] += 3
    parts = {"dataset03": frame[:1000], "dataset04": frame[1100:1500], "test_dataset": frame[1600:]}
    for name, part in parts.items():
        part.to_csv(folder / f"{name}.csv.gz", date_format="%d/%m/%y %H")
    ranges = pd.DataFrame([frame.index[list(rows)] for rows in ATTACKS.values()])
    ranges.to_csv(folder / "attacks.csv", header=["start", "end"], index=False)
    ranges[1:].to_csv(folder / "entries/Exact.csv", header=False, date_format="%d-%m-%Y %H")
    (folder / "CTOWN.INP").write_text(waterworks.EPANET)


@pytest.mark.slow
def test_detectors_are_ranked_among_the_teams(tmp_path):
    write_competition(tmp_path / "data")
    only = "protocol.only=[balance,operator_rules]"
    table, page = study(tmp_path, "batadal", f"batadal='{tmp_path / 'data'}'", only)
    scores = table.set_index("model")["score"]
    assert scores["Exact"] == 1 > scores["balance"] > 0.93 > scores["random"]
    assert "Exact (team)" in page


@pytest.mark.slow
def test_the_damage_is_measured_at_each_share_and_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(metering, "HOLDS", {"counter": (0, 1)})
    city = ",".join(f"'data.simulation.{size}'" for size in ("blocks=3", "weeks=6", "counters=2"))
    small = (
        f"protocol.metered_city=[{city}]",
        "protocol.metered_shares={balance:[0.01,1],twin:[]}",
        "protocol.steps=2",
    )
    table, _ = study(tmp_path, "metering", *small)
    damage = table.pivot_table("damage", ["counters", "placement"], "conserves")
    assert (damage > 0).all(axis=None)
    # One counter closes nothing, and all streets are the same however they were chosen.
    assert damage.loc[1].nunique(axis=1).eq(1).all()
    assert damage.iloc[2].equals(damage.iloc[3])
    assert table["share"].max() == 1
    assert (tmp_path / "metering.png").exists()


@pytest.mark.skipif("PEDTWIN_BATADAL" not in os.environ, reason="PEDTWIN_BATADAL names no folder")
def test_the_teams_alarms_get_their_published_scores():
    folder = Path(os.environ["PEDTWIN_BATADAL"])
    rows = team_rows(folder / "entries", pedtwin.load_city(preset="batadal", dir=folder))
    published = [0.949, 0.534, 0.894, 0.802, 0.927, 0.970, 0.773]
    assert [round(row["score"], 3) for row in rows] == published
