"""Faults of one direction are written into simulated counts, and must be found to the hour."""

import json
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from pedtwin.auditing.directions import direction_faults
from pedtwin.auditing.segments import best_spells
from pedtwin.data.days import LocalDays
from pedtwin.faults import KINDS, Direction, Readings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WEEK = 168
SPELL = slice(6 * WEEK + 10, 9 * WEEK + 15)  # from 10:00 to 15:00, so that midnight is no help


def days_of(hours):
    return LocalDays(pd.date_range("2024-01-01", periods=hours, freq="h", tz="UTC"), "UTC")


def street(mean=200.0, weeks=16, seed=0, inbound=0.5, tide=1.2):
    """Return [T, 2] commuters, who go in in the morning and out in the evening."""
    rng, days = np.random.default_rng(seed), days_of(WEEK * weeks)
    morning, evening, noon = (
        np.exp(-0.5 * ((days.hour - at) / width) ** 2)
        for at, width in ((8, 1.3), (17, 1.5), (14, 3))
    )
    shape = 0.05 + noon + ~days.weekend * (morning + evening)
    rate = mean * shape / shape.mean() * rng.lognormal(0, 0.2, 7 * weeks)[days.day]
    lean = tide * ~days.weekend * (morning - evening) + rng.normal(0, 0.1, len(rate))
    share = 1 / (1 + np.exp(-lean) * (1 - inbound) / inbound)
    return rng.poisson(np.stack([rate * share, rate * (1 - share)], axis=1)).astype(float)


def readings_of(*counters):
    """The total is NaN where any channel is, as some publishers have it."""
    totals = np.stack([channels.sum(axis=1) for channels in counters], axis=1)
    names = [f"c{column}" for column in range(len(counters))]
    return Readings(totals, days_of(len(totals)), names, dict(enumerate(counters)))


def audit(*counters):
    readings = readings_of(*counters)
    return direction_faults(readings, readings.counts)


def told(found):
    return [(fault.kind, fault.start, fault.stop) for fault in found]


def spoilt(true, how, rows=SPELL):
    counts = true.copy()
    counts[rows, 1] = {
        "zeros": 0,
        "nothing": np.nan,
        "trickle": np.random.default_rng(1).binomial(true[rows, 1].astype(int), 0.04),
        "stuck": 37,
        "mirrored": true[rows, 0],
    }[how]
    return counts


@pytest.mark.parametrize("how", ["zeros", "nothing", "trickle", "stuck", "mirrored"])
def test_a_false_direction_is_found_to_the_hour_and_repaired_from_the_other(how):
    true = street()
    readings = readings_of(spoilt(true, how))
    (fault,) = direction_faults(readings, readings.counts)
    kind = "mirrored" if how == "mirrored" else "direction"
    assert told([fault]) == [(kind, SPELL.start, SPELL.stop)]
    assert fault.lost == (1,) and fault.exact and fault.puts_in_doubt and not fault.is_certain

    repaired, totals = fault.undo(readings), true[SPELL].sum(axis=1)
    morning = (readings.days.hour[SPELL] == 8) & ~readings.days.weekend[SPELL]
    assert repaired.sum() == pytest.approx(totals.sum(), rel=0.015)
    assert repaired[morning].sum() == pytest.approx(totals[morning].sum(), rel=0.04)
    assert 2 * true[SPELL, 0][morning].sum() > 1.4 * totals[morning].sum()  # one factor would fail
    reported = np.nansum(readings.channels[0][SPELL])
    assert fault.size == pytest.approx(reported / totals.sum(), rel=0.02)


@pytest.mark.parametrize("how", ["zeros", "stuck", "mirrored"])
def test_a_stored_fault_applies_itself_and_undoes_itself_from_totals_alone(how):
    true = street()
    readings = readings_of(spoilt(true, how))
    (fault,) = direction_faults(readings, readings.counts)
    stored = json.loads(json.dumps(fault.parameters(readings.sensors)))
    restored = KINDS[fault.kind].restore(
        stored, readings.sensors, counter=0, start=fault.start, stop=fault.stop
    )
    np.testing.assert_array_equal(restored.apply(readings_of(true)), readings.counts[SPELL, 0])
    totals_alone = Readings(readings.counts, readings.days, readings.sensors)
    np.testing.assert_allclose(restored.undo(totals_alone), fault.undo(readings))


def test_a_direction_without_parameters_or_with_a_persons_factor_divides_by_its_size():
    readings = readings_of(spoilt(street(), "zeros"))
    (found,) = direction_faults(readings, readings.counts)
    bare = Direction(0, SPELL.start, SPELL.stop, size=0.4)
    assert not bare.exact
    for fault in bare, found.with_factor(0.4):
        np.testing.assert_allclose(fault.undo(readings), readings.counts[SPELL, 0] / 0.4)


@pytest.mark.parametrize("mean", [0.3, 3, 300, 5000])
def test_sound_streets_have_no_fault(mean):
    kinds = product([0.5, 0.7, 0.85, 0.99], [0, 1.2])
    assert audit(*(street(mean, 26, seed, *kind) for seed, kind in enumerate(kinds))) == []


def test_a_quiet_counters_dead_direction_is_found_and_its_total_is_not_biased():
    true, rows = street(1.0, 52), slice(10 * WEEK, 36 * WEEK)
    readings = readings_of(spoilt(true, "zeros", rows))
    (fault,) = direction_faults(readings, readings.counts)
    assert abs(fault.start - rows.start) <= 24 and abs(fault.stop - rows.stop) <= 24
    assert fault.undo(readings).sum() == pytest.approx(true[fault.rows].sum(), rel=0.05)


@pytest.mark.parametrize("rows", [slice(0, 24 * WEEK), slice(6 * WEEK, 30 * WEEK)])
def test_a_direction_that_is_dead_for_most_of_the_record_is_not_the_normal(rows):
    counts = spoilt(street(weeks=30), "trickle", rows)
    assert told(audit(counts)) == [("direction", rows.start, rows.stop)]


def test_the_days_between_two_dead_loops_are_sound():
    counts = spoilt(street(10), "zeros", slice(8 * WEEK, 10 * WEEK))
    counts[11 * WEEK :, 0] = 0
    first, second = audit(counts)
    assert (first.start, first.stop, first.lost) == (8 * WEEK, 10 * WEEK, (1,))
    assert (second.start, second.stop, second.lost) == (11 * WEEK, len(counts), (0,))


def test_a_fault_runs_through_a_short_outage_but_not_a_long_one():
    counts = spoilt(street(), "zeros", slice(6 * WEEK, 12 * WEEK))
    counts[7 * WEEK : 7 * WEEK + 24] = counts[9 * WEEK : 11 * WEEK] = np.nan
    assert told(audit(counts)) == [
        ("direction", 6 * WEEK, 9 * WEEK),
        ("direction", 11 * WEEK, 12 * WEEK),
    ]


def test_what_is_no_fault_of_a_direction():
    unused, halved, soaring, added = street(), street(), street(), np.c_[street(), street(seed=1)]
    unused[:, 1] = 0
    halved[:, 1] = halved[:, 0]  # a publisher who gives half of the total for each
    soaring[SPELL, 0] *= 20  # the other direction has not died
    added[: 6 * WEEK, 2:] = np.nan  # a second pair of loops, put in later
    assert audit(unused, halved, soaring, added) == []


def test_hours_known_to_be_false_are_passed_over():
    readings = readings_of(spoilt(street(), "zeros"))
    usable = readings.counts.copy()
    usable[SPELL] = np.nan
    assert direction_faults(readings, usable) == []


def test_two_of_four_channels_die_together():
    true = np.c_[street(), street(seed=1)]
    counts = true.copy()
    counts[SPELL, 2:] = 0
    (fault,) = audit(counts)
    assert (fault.rows, fault.lost) == (SPELL, (2, 3))
    assert "channels 3 and 4" in fault.describe(readings_of(counts))


def test_too_small_a_living_share_is_not_scaled_up():
    readings = readings_of(spoilt(street(inbound=0.03, tide=0), "zeros"))
    (fault,) = direction_faults(readings, readings.counts)
    assert np.isnan(fault.undo(readings)).all() and fault.size < 0.1


@pytest.mark.parametrize("rows", [SPELL, slice(5 * WEEK, 16 * WEEK), slice(0, 2 * WEEK)])
def test_reversed_directions_leave_the_total_alone(rows):
    counts = street()
    counts[rows] = counts[rows, ::-1]
    (fault,) = audit(counts)
    # Nights and weekends have no tide, so they cannot tell.
    assert fault.kind == "reversed" and not fault.puts_in_doubt
    assert abs(fault.start - rows.start) <= 8 and abs(fault.stop - rows.stop) <= 56
    readings = readings_of(counts)
    np.testing.assert_array_equal(fault.undo(readings), readings.counts[fault.rows, 0])


def test_a_changed_split_is_not_a_reversal():
    counts = street(inbound=0.55, tide=0)
    counts[SPELL] = street(inbound=0.35, tide=0)[SPELL]
    assert audit(counts) == []


def test_a_direction_that_dies_while_reversed_is_repaired_the_right_way_round():
    true = street(weeks=20)
    true[6 * WEEK :] = true[6 * WEEK :, ::-1]
    rows = slice(9 * WEEK, 11 * WEEK)
    readings = readings_of(spoilt(true, "zeros", rows))
    found = direction_faults(readings, readings.counts)
    assert [fault.kind for fault in found] == ["reversed", "direction", "reversed"]
    assert abs(found[1].undo(readings) - true[rows].sum(axis=1)).sum() < 0.1 * true[rows].sum()


def test_a_burst_is_one_direction_of_one_counter_and_a_crowd_is_not():
    hour, true = 5 * WEEK + 21, street()
    burst, match = true.copy(), street(seed=1)
    burst[hour, 1] += 2000
    (fault,) = audit(burst)
    assert told([fault]) == [("burst", hour, hour + 1)]
    assert fault.undo(readings_of(burst))[0] == pytest.approx(true[hour].sum(), abs=20)

    match[hour, 1] += 2000
    assert audit(burst, match) == []  # it passed two counters
    match[hour - 4 : hour - 1, 0] += 600
    assert audit(match) == []  # it had come the other way


def test_findings_never_overlap_whatever_is_done_to_the_counts():
    rng, total = np.random.default_rng(0), 0
    for seed in range(60):
        counts = street(10 ** rng.uniform(-1, 3), 8, seed)[: int(2 ** rng.uniform(0, 11))]
        for how in rng.choice(["zeros", "nothing", "stuck", "mirrored"], 3):
            rows = slice(*np.sort(rng.integers(0, len(counts) + 1, 2)))
            counts = spoilt(np.nan_to_num(counts), how, rows)[:, :: rng.choice([1, -1])]
        found = audit(counts)
        assert all(0 <= fault.start < fault.stop <= len(counts) for fault in found)
        assert all(first.stop <= second.start for first, second in pairwise(found))
        total += len(found)
    assert total > 20


def test_spells_are_the_best_of_all_paths():
    rng = np.random.default_rng(0)
    paths = np.array(list(product([0, 1], repeat=10)))
    starts = (np.diff(paths, prepend=0) == 1).sum(axis=1)
    for evidence in rng.normal(0, 2, (50, 10)):
        score = sum(evidence[start:stop].sum() - 3 for start, stop in best_spells(evidence, 3))
        assert score == pytest.approx((paths @ evidence - 3 * starts).max())
