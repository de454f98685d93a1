"""The monitor reads the layouts that training reads, though they come in small pieces."""

import pandas as pd
import pytest


def _scored(town, state=None):
    return town.stored("SELECT * FROM readings ORDER BY 1, 2", state)


def _plain(town, rows):
    """Return what is scored when `rows` come as one hourly table."""
    town.watch(rows, state=town.folder / "plain.db", wait_minutes=0)
    scored = _scored(town, town.folder / "plain.db")
    assert len(scored) == len(rows)
    return scored


@pytest.mark.slow
def test_totals_beside_directions_hour_by_hour(town):
    rows = town.between(0, 3)
    wide = rows.pivot(index="time", columns="sensor", values="count")
    wide = wide.assign(**{"a IN": 1, "a OUT": wide["a"] - 1, "b IN": wide["b"], "b OUT": 0})
    for hour in range(3):
        town.watch(wide.drop(columns="b").reset_index()[hour : hour + 1], wait_minutes=0)
    assert _scored(town) == _plain(town, rows)


@pytest.mark.slow
def test_running_totals_carry_on_from_file_to_file(town):
    rows = town.between(0, 4)
    totals = rows.assign(count=rows.groupby("sensor")["count"].cumsum() + 2**25)
    data = town.base["data"] | {"running_totals": True}
    for hour in town.hours[:4]:
        town.watch(totals[totals["time"] == hour], data=data, wait_minutes=0)
    assert _scored(town) == _plain(town, town.between(1, 4))


@pytest.mark.slow
def test_counters_with_different_steps(town):
    rows, parts = town.between(0, 8), []
    for sensor, own in rows.groupby("sensor"):
        pieces = {"a": 2, "b": 1}.get(sensor, 4)
        for piece in range(pieces):
            time = pd.to_datetime(own["time"]) + pd.Timedelta(hours=piece / pieces)
            parts.append(own.assign(time=time, count=(own["count"] + piece) // pieces))
    wide = pd.concat(parts).pivot(index="time", columns="sensor", values="count")
    town.watch(wide.reset_index(), wait_minutes=0)
    assert _scored(town) == _plain(town, rows)
