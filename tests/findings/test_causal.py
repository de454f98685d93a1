import numpy as np
import pytest

from pedtwin.auditing.features import CLOCK, DIPS, FIRST_BAND, LEVEL
from pedtwin.data.days import LocalDays
from pedtwin.findings.causal import (
    INITIAL_THRESHOLD,
    ONSET_DAYS,
    PAST_DAYS,
    _fit_to,
    judge_last_day,
    next_thresholds,
)
from pedtwin.findings.expectation import WeeklyProfile
from tests.findings.towns import ZONE, town

ONSET = PAST_DAYS + 1


def nine_weeks(counters=10, **options):
    grid = town(counters, weeks=9, **options)
    return LocalDays(grid.index, ZONE).fold(grid.to_numpy(np.float32))


def judged(counts):
    return judge_last_day(counts, np.zeros(len(counts), bool))


FAULTS = {
    "low": (LEVEL, lambda counts: 0.8 * counts),
    "high": (LEVEL, lambda counts: 1.25 * counts),
    "clock": (CLOCK, lambda counts: np.roll(counts, 1)),
    "dropouts": (
        DIPS,
        lambda counts: counts * (1 - 0.5 * (np.arange(counts.size) % 7 == 0)).reshape(-1, 24),
    ),
    "blind": (FIRST_BAND + 7, lambda counts: counts * (1 - 0.6 * np.isin(range(24), [14, 15, 16]))),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_shows_in_its_own_counter_feature_and_day(fault):
    counts, (feature, report) = nine_weeks(), FAULTS[fault]
    counts[ONSET:, :, 3] = report(counts[ONSET:, :, 3])
    day = judged(counts)
    onset, counter, found = np.unravel_index(day.gain.argmax(), day.gain.shape)
    assert (len(counts) - ONSET_DAYS + onset, counter) == (pytest.approx(ONSET, abs=1), 3)
    assert found == feature or fault == "clock"
    assert day.gain[onset, 3, feature] > INITIAL_THRESHOLD**2


@pytest.mark.parametrize("city", [1, 0.4, [1] * ONSET + [0.4] * 6, [1] * 61 + [2.5, 1]])
def test_what_the_whole_city_does_is_no_fault(city):
    strengths = [judged(nine_weeks(seed=s, city=np.array(city))).strengths(10) for s in range(4)]
    assert np.max(strengths) < INITIAL_THRESHOLD


def test_a_counter_that_is_far_off_moves_no_other_counters_expected_counts():
    counts = nine_weeks()
    profile, week = WeeklyProfile.of(counts[:PAST_DAYS]), counts[PAST_DAYS:]
    usual = profile.expect(week).counts[-1].sum(axis=0)
    week[-1, :, 0] *= 0.05
    assert profile.expect(week).counts[-1].sum(axis=0) == pytest.approx(usual, rel=0.04)


def test_a_counter_is_judged_from_its_fifth_week():
    counts = nine_weeks()[:ONSET]
    counts[: PAST_DAYS - 22, :, 0] = counts[: PAST_DAYS - 14, :, 1] = np.nan
    assert judged(counts).judged.tolist() == [0, *range(2, 10)]
    assert judged(counts * np.nan) is None


def test_kept_fits_change_no_result(monkeypatch):
    counts = nine_weeks()
    for days in ONSET, 63:
        for factor in 1, 0.5, 1:
            changed = counts[:days].copy()
            changed[50:, :, 2] *= factor
            with monkeypatch.context() as patch:
                patch.setattr("pedtwin.findings.causal._fit_to", _fit_to.__wrapped__)
                afresh = judged(changed)
            np.testing.assert_array_equal(judged(changed).z, afresh.z)


def test_each_counters_threshold_settles_at_its_own_load():
    rng, thresholds, opened = np.random.default_rng(0), np.full(2, INITIAL_THRESHOLD), []
    for _ in range(365 * 60):
        opened.append(rng.normal(size=2) * [1.7, 3] > thresholds)
        thresholds = next_thresholds(thresholds, opened[-1], np.ones(2, bool), load=4)
    assert np.sum(opened, axis=0) / 60 == pytest.approx([4, 4], rel=0.1)
