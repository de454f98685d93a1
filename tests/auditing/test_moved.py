"""Counts are moved from one simulated counter to another, and must not be counted twice."""

import numpy as np
import pytest

from pedtwin.auditing.moved import moved_counts
from pedtwin.auditing.repair import OPEN_HOURS, repair
from pedtwin.auditing.table import findings_table
from pedtwin.data.days import LocalDays
from pedtwin.faults import Gap, Level, Merged, Overcount, Readings, Spike, Undercount
from tests.findings.towns import ZONE, town

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TRUE = town(weeks=24)
HOURS = len(TRUE)
START, STOP = 8 * 168 + 30, 13 * 168 + 70
SMALL, LARGE = np.argsort(TRUE.sum().to_numpy())[[3, 4]].tolist()
GAP = Gap(SMALL, START, STOP, size=0.0)


def expected_counts():
    """Each counter's mean week, times the day's weather as the other counters show it."""
    week = TRUE.groupby(np.arange(HOURS) % 168).transform("mean")
    others = TRUE.columns.delete([SMALL, LARGE])
    seen, usual = (
        grid[others].sum(axis=1).groupby(np.arange(HOURS) // 24).transform("sum")
        for grid in (TRUE, week)
    )
    return week.mul(seen / usual, axis=0).to_numpy().copy()


def moved(lost=slice(START, STOP), gained=None, share=1.0, arriving=1.0):
    """Return readings in which SMALL loses `share` of its counts, and LARGE gains some of those."""
    counts, gained = TRUE.to_numpy().copy(), gained or lost
    counts[gained, LARGE] += np.round(arriving * share * counts[gained, SMALL])
    counts[lost, SMALL] -= np.round(share * counts[lost, SMALL])
    return Readings(counts, LocalDays(TRUE.index, ZONE), list(TRUE.columns))


def repaired_sum(readings, found, rows):
    grid = TRUE.copy()
    grid[:] = readings.counts
    return np.nansum(
        repair(grid, ZONE, findings_table(found, readings)).counts[rows, [SMALL, LARGE]]
    )


@pytest.mark.parametrize("start, stop", [(START, STOP), (HOURS - OPEN_HOURS, HOURS)])
def test_with_no_verdict_the_pair_keeps_its_true_sum(start, stop):
    gap = Gap(SMALL, start, stop, size=0.0)
    readings = moved(gap.rows)
    found = moved_counts(readings, expected_counts(), [gap])
    assert [(fault.kind, fault.counter, fault.rows) for fault in found] == [
        ("gap", SMALL, gap.rows),
        ("merged", LARGE, gap.rows),
    ]
    assert found[1].other == SMALL and TRUE.columns[SMALL] in found[1].describe(readings)
    true = TRUE.to_numpy()[gap.rows, [SMALL, LARGE]].sum()
    assert repaired_sum(readings, found, gap.rows) == pytest.approx(true, rel=0.02)
    assert repaired_sum(readings, [gap], gap.rows) > 1.3 * true


def test_nothing_is_taken_back_for_a_retired_counter_since_nothing_is_filled():
    gap = Gap(SMALL, HOURS - OPEN_HOURS - 24, HOURS, size=0.0)
    readings = moved(gap.rows)
    found = moved_counts(readings, expected_counts(), [gap])
    assert found[1].kind == "merged"
    true = TRUE.to_numpy()[gap.rows, [SMALL, LARGE]].sum()
    assert repaired_sum(readings, found, gap.rows) == pytest.approx(true, rel=0.001)


def test_a_recovery_on_the_day_that_another_counter_retires_is_no_gain():
    gap = Gap(SMALL, HOURS - OPEN_HOURS, HOURS, size=0.0)
    readings, expected = moved(gap.rows, arriving=0), expected_counts()
    low = slice(gap.start - 2 * 168, gap.start)
    readings.counts[low, LARGE] = np.round(0.5 * readings.counts[low, LARGE])
    # The two are so matched that the step up is just what the other has lost.
    factor = 0.5 * expected[:, LARGE].sum() / expected[:, SMALL].sum()
    readings.counts[:, SMALL] *= factor
    expected[:, SMALL] *= factor
    assert moved_counts(readings, expected, [gap]) == [gap]


def test_a_drop_waits_for_a_verdict_and_then_gives_the_receiver_its_counts():
    readings, drop = moved(share=0.7), Undercount(SMALL, START, STOP, size=0.3)
    _, merged = moved_counts(readings, expected_counts(), [drop])
    true = TRUE.to_numpy()[START:STOP, LARGE]
    assert not merged.is_certain
    assert abs(merged.undo(readings) - true).sum() < 0.08 * true.sum()
    assert merged.size == pytest.approx(merged.counts_in(readings).sum() / true.sum(), rel=0.03)


def test_it_replaces_the_receivers_overcount_and_leaves_other_findings():
    others = [GAP, Overcount(LARGE, 100, 300, size=1.5), Spike(LARGE, START + 9, START + 10)]
    overcount = Overcount(LARGE, START - 20, STOP + 5, size=1.9)
    *kept, merged = moved_counts(moved(), expected_counts(), [overcount, *others])
    assert kept == others and isinstance(merged, Merged)


def test_it_is_found_when_the_gain_was_taken_for_a_new_normal():
    expected = expected_counts()
    expected[START:STOP, LARGE] *= 1.9
    breaks = [
        Level(LARGE, START, STOP, size=1.9, is_break=True),
        Level(LARGE, STOP, HOURS, size=1 / 1.9, is_break=True),
    ]
    found = moved_counts(moved(), expected, [GAP, *breaks])
    assert [fault.kind for fault in found] == ["gap", "merged"]


@pytest.mark.parametrize(
    "unlike",
    [
        {"arriving": 0.0},
        {"arriving": 0.6},
        {"arriving": 1.5},
        {"gained": slice(START + 48, STOP)},
        {"gained": slice(START, HOURS)},
    ],
)
def test_a_gain_of_another_size_or_time_is_not_the_same_counts(unlike):
    assert moved_counts(moved(**unlike), expected_counts(), [GAP]) == [GAP]


def test_a_slight_gain_is_left_alone_however_steady_the_receiver():
    drop = Undercount(SMALL, START, STOP, size=0.75)
    readings, exactly = moved(share=0.25), TRUE.to_numpy()
    assert moved_counts(readings, exactly, [drop]) == [drop]


def test_a_gain_within_the_receivers_usual_swings_is_chance():
    readings, rng = moved(), np.random.default_rng(0)
    swings = np.repeat(rng.lognormal(0, 0.5, 24), 168)
    swings[START - 168 : STOP + 168] = 1
    readings.counts[:, LARGE] *= swings
    assert moved_counts(readings, expected_counts(), [GAP]) == [GAP]
