import json

import numpy as np
import pytest

from pedtwin.conformal import AdaptiveConformal, GuardedConformal, SplitConformal, match_far

RNG = np.random.default_rng(0)
CALIBRATION = RNG.normal(size=2000)


def test_it_starts_at_the_conformal_quantile_and_is_finite_on_any_calibration():
    split = SplitConformal().calibrate(CALIBRATION[:999])  # where its rank is a whole number
    assert GuardedConformal().calibrate(CALIBRATION[:999]).threshold == pytest.approx(
        split.threshold
    )
    for scores in ([1.0], [2.0] * 50):
        assert np.isfinite(
            GuardedConformal(alpha=1e-6).calibrate(scores).run(CALIBRATION).thresholds
        ).all()


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1, 1), (-1, 1), (0, 2)])
def test_it_tracks_alpha_after_a_shift(shift, scale):
    scores = np.random.default_rng(1).normal(shift, scale, 20_000)
    raised = GuardedConformal().calibrate(CALIBRATION).run(scores).raised
    assert raised[5000:].mean() == pytest.approx(0.01, abs=0.002)


def test_scores_just_under_the_threshold_only_lower_it():
    guarded = GuardedConformal().calibrate(CALIBRATION)
    before = guarded.threshold
    for _ in range(500):
        guarded.judge(guarded.threshold)
    assert guarded.threshold == pytest.approx(before - 500 * 0.01 * guarded.stride)


def test_a_week_of_provoked_alarms_moves_it_by_a_bounded_amount():
    rule = GuardedConformal().calibrate(CALIBRATION)
    before, alarms = rule.threshold, rule.run(np.full(168, 1e9))
    assert alarms.raised.all()
    assert 0 < rule.threshold - before <= (3 + 3 * 0.01 * 168) * rule.stride


@pytest.mark.parametrize("kind", [GuardedConformal, AdaptiveConformal, SplitConformal])
def test_a_restored_rule_goes_on_alike(kind):
    rule, scores = kind().calibrate(CALIBRATION), np.random.default_rng(2).normal(0.5, 1, 1500)
    rule.run(scores[:100])
    restored = kind().restore(json.loads(json.dumps(rule.snapshot())))
    np.testing.assert_equal(restored.run(scores).thresholds, rule.run(scores).thresholds)


def test_a_rate_between_two_far_apart_calibration_scores_can_be_matched():
    clean = np.random.default_rng(3).normal(2, 1, 2000)
    rule = match_far(GuardedConformal(), np.append(CALIBRATION[:300], 12), clean, 0.01)
    assert 0.008 <= rule.run(clean).rate <= 0.01


def test_a_long_calm_saves_up_no_more_than_one_burst():
    rule = GuardedConformal().calibrate(CALIBRATION)
    rule.run(np.full(2000, -1e9))
    before = rule.threshold
    rule.run(np.full(20, 1e9))
    assert rule.threshold - before == pytest.approx((3 - 20 * 0.01) * rule.stride)


def test_it_still_adapts_after_a_constant_calibration():
    rule = GuardedConformal().calibrate([2.0] * 50)
    assert rule.run(CALIBRATION + 1).raised[1000:].mean() < 0.03


def test_catching_up_holds_the_rate_when_alarms_come_in_bursts():
    rng = np.random.default_rng(1)
    spells = rng.normal(size=6000).repeat(8) + 0.1 * rng.normal(size=48_000)
    plain, catching_up = (
        GuardedConformal(catch_up=c).calibrate(CALIBRATION).run(spells).rate for c in (False, True)
    )
    assert 0.008 < catching_up < 0.0125 < plain
