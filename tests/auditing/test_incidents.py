from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.incidents import join_incidents
from pedtwin.auditing.table import faults_of, findings_table
from pedtwin.data.days import LocalDays
from pedtwin.errors import DataError
from pedtwin.faults import Blind, Copy, Fade, Gap, Level, Readings, Swap, Undercount

ZONE, WEEK = "Europe/Berlin", 168


def record(first="2023-01-01", days=730, counters=12):
    times = pd.date_range(first, periods=24 * days, freq="h", tz=ZONE).tz_convert("UTC")
    sensors = [f"c{i}" for i in range(counters)]
    return Readings(np.ones((len(times), counters), np.float32), LocalDays(times, ZONE), sensors)


def row(readings, moment):
    return readings.days.times.get_loc(pd.Timestamp(moment, tz=ZONE))


def copied_week(readings, counters):
    start = row(readings, "2023-05-15")
    return [
        Copy(counter, start + later * WEEK, start + (later + 1) * WEEK, 30, 1, counter, lag)
        for counter in counters
        for later, lag in enumerate((-WEEK, WEEK))
    ]


def test_a_week_copied_across_the_network_is_one_incident_with_a_steady_id():
    readings = record()
    elsewhen = Copy(0, 9000, 9030, 9, 1, 0, WEEK)
    table, links = join_incidents([*copied_week(readings, range(12)), elsewhen], readings)

    (incident,) = table.itertuples()
    assert (incident.kind, incident.counters, incident.findings) == ("copy", 12, 24)
    assert (incident.start, incident.end) == tuple(
        pd.Timestamp(day, tz=ZONE) for day in ("2023-05-15", "2023-05-29")
    )
    assert "7 days from 15 May 2023 appear again from 22 May 2023" in incident.summary
    assert links == [incident.incident] * 24 + [None]
    other = record("2023-02-03", days=200)
    assert join_incidents(copied_week(other, range(3, 12)), other)[1][0] == incident.incident


def test_the_hour_missing_from_each_export_is_one_incident_and_other_gaps_are_not_in_it():
    readings = record()
    turns = [row(readings, month) for month in pd.date_range("2023-02", "2024-12", freq="MS")]
    cuts = [Gap(counter, turn - 1, turn) for turn in turns for counter in range(4)]
    newcomer, others = Gap(4, turns[-1] - 1, turns[-1]), [Gap(0, 300, 301), Gap(5, 700, 900)]
    table, links = join_incidents([*cuts, newcomer, *others], readings)

    assert table[["kind", "counters", "findings"]].to_numpy().tolist() == [["export", 5, 93]]
    assert "usually for 1 hour" in table["summary"][0] and "23 months" in table["summary"][0]
    assert links[-2:] == [None, None]


def test_findings_that_fall_at_random_seldom_share_an_incident_across_counters():
    readings, rng = record(counters=100), np.random.default_rng(0)
    starts, lengths = rng.integers(0, 17_000, 3000), rng.choice([1, 2, 24], 3000)
    gaps = [
        Gap(i % 100, int(a), int(a + n))
        for i, (a, n) in enumerate(zip(starts, lengths, strict=True))
    ]
    outage = [Gap(counter, 5000, 5002) for counter in range(20)]
    table, links = join_incidents(gaps + outage, readings)

    shared = table[table["kind"] != "failure"].set_index("incident")
    assert shared.loc[links[-1], "summary"].startswith("20 counters sent no counts for 2 hours")
    assert shared["findings"].drop(links[-1]).sum() < 0.01 * len(gaps)


def test_a_swap_and_the_stages_of_a_failure_are_told_together():
    readings = record()
    fading, dead, back = (row(readings, day) for day in ("2023-03-01", "2023-03-21", "2023-04-20"))
    faults = [
        Gap(2, dead, back, 9, 0.0),
        Fade(2, fading, dead, 12, 0.6),
        Undercount(2, back + 30 * 24, back + 40 * 24, 5, 0.5),
        Gap(2, fading + 30, fading + 31),
        Gap(2, fading + 48, fading + 96),
        Level(2, 24, len(readings.counts), 20, 0.8, is_break=True),
        Swap(0, 4000, 4300, 8, 2.0, other=1),
        Swap(1, 4000, 4300, 8, 0.5, other=0),
    ]
    table, links = join_incidents(faults, readings)

    failure, pair = table["incident"]
    assert links == [failure, failure, None, None, failure, None, pair, pair]
    assert table["summary"][0] == (
        "c2 counted 40% less than expected for 20 days from 1 Mar 2023. "
        "Then it counted nobody for 30 days from 21 Mar 2023. That ended on 20 Apr 2023."
    )
    assert join_incidents([], readings)[0].dtypes.equals(table.dtypes)


def test_a_table_gives_its_faults_back_and_is_cut_to_a_shorter_record():
    readings = record(days=60)
    faults = [Blind(3, 100, 500, 7, 0.25, (7, 8)), Copy(1, 1000, 1440, 9, 1.5, other=2, lag=-24)]
    table = findings_table(faults, readings)
    assert table["end"].isna().tolist() == [False, True]
    assert faults_of(table, readings) == faults
    assert faults_of(table.drop(columns="parameters"), readings)[0] == replace(faults[0], hours=())
    shorter = record("2023-01-11", days=20)
    assert [(f.start, f.stop) for f in faults_of(table, shorter)] == [(0, 260), (480, 480)]
    with pytest.raises(DataError, match="not a JSON object"):
        faults_of(table.assign(parameters="[7"), readings)
