import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from pedtwin.conformal import AdaptiveConformal, SigmaRule, SplitConformal, match_far
from pedtwin.conformal.rules import conformal_quantile


@pytest.mark.parametrize("alpha", ["-0.01", "0", "0.01", "0.05", "0.1", "0.7", "0.999", "1", "1.2"])
def test_the_rank_is_exact_at_every_size_and_both_extremes(alpha):
    for n in range(300):
        rank = math.ceil((1 - Fraction(alpha)) * (n + 1))
        expected = math.inf if rank > n else rank if rank >= 1 else -math.inf
        assert conformal_quantile(range(1, n + 1), float(alpha)) == expected


@pytest.mark.parametrize(("n", "alpha"), [(19, 0.1), (25, 0.1), (150, 0.01)])
def test_split_conformal_has_its_finite_sample_rate(n, alpha):
    rng = np.random.default_rng(0)
    # The chance that a fresh exponential score exceeds η is exp(−η).
    rules = (SplitConformal(alpha=alpha).calibrate(rng.exponential(size=n)) for _ in range(5000))
    rate = np.mean([math.exp(-rule.threshold) for rule in rules])
    assert rate == pytest.approx(math.floor(alpha * (n + 1)) / (n + 1), rel=0.05)


def test_three_sigma_suits_only_normal_scores():
    rng = np.random.default_rng(0)
    rule = SigmaRule(sigmas=3).calibrate(rng.normal(5, 2, 200_000))
    assert stats.norm.sf(rule.threshold, 5, 2) == pytest.approx(0.00135, rel=0.1)
    rule.calibrate(rng.exponential(size=200_000))
    assert rule.threshold == pytest.approx(4, rel=0.02)


SHIFTS = {
    "none": lambda t: 0 * t,
    "jump": lambda t: 10.0 * (t > 3000),
    "rising": lambda t: 10.0 * t,
    "falling": lambda t: -t / 200,
    "seasons": lambda t: 3 * np.sin(t / 500),
}


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("step", [0.001, 0.02])
def test_adaptive_conformal_keeps_its_long_run_rate_under_any_shift(shift, step):
    rng, hours, alpha = np.random.default_rng(0), 20_000, 0.01
    rule = AdaptiveConformal(alpha=alpha, step=step, buffer=500).calibrate(rng.normal(size=500))
    alarms = rule.run(rng.normal(size=hours) + SHIFTS[shift](np.arange(hours)))
    assert alarms.rate <= alpha + (alpha + step) / (step * hours)
    assert alarms.rate >= alpha - (1 - alpha + step) / (step * hours)
    assert alarms.rate == pytest.approx(alpha - (rule.level - alpha) / (step * hours))


def test_drift_breaks_the_split_rule_and_not_the_adaptive_one():
    rng = np.random.default_rng(0)
    calibration, drifting = rng.normal(size=2000), rng.normal(np.linspace(0, 2, 8000))
    assert SplitConformal().calibrate(calibration).run(drifting).rate > 0.1
    assert 0.009 < AdaptiveConformal().calibrate(calibration).run(drifting).rate < 0.012


def test_adaptive_conformal_matches_the_published_update_written_out():
    rng = np.random.default_rng(1)
    history, scores = rng.integers(30, size=60).tolist(), rng.integers(40, size=500).astype(float)
    scores[::17] = np.nan
    alarms = AdaptiveConformal(alpha=0.1, step=0.07, buffer=40).calibrate(history).run(scores)
    level, expected = Fraction("0.1"), []
    for score in scores:
        padded = [-math.inf, *sorted(history[-40:]), math.inf]
        expected.append(padded[min(max(math.ceil((1 - level) * 41), 0), 41)])
        if not math.isnan(score):
            level += Fraction("0.07") * (Fraction("0.1") - int(score > expected[-1]))
            history.append(score)
    assert alarms.thresholds.tolist() == expected
    assert alarms.blind_share == np.isinf(expected)[~np.isnan(scores)].mean() > 0


def test_a_score_at_the_threshold_raises_no_alarm_singly_or_in_a_batch():
    rule = SplitConformal(alpha=0.1).calibrate(np.arange(99))
    scores = [rule.threshold, np.nextafter(rule.threshold, np.inf)]
    assert [rule.judge(score) for score in scores] == rule.run(scores).raised.tolist()
    assert rule.run(scores).raised.tolist() == [False, True]


def test_a_branch_has_a_future_of_its_own():
    rng = np.random.default_rng(0)
    rule, future = AdaptiveConformal().calibrate(rng.normal(size=2000)), rng.normal(size=300)
    expected = rule.branch().run(future).thresholds
    rule.branch().run(np.full(2000, 99.0))
    np.testing.assert_equal(rule.run(future).thresholds, expected)


@pytest.mark.parametrize("rule", [SigmaRule(sigmas=5), SplitConformal(), AdaptiveConformal()])
@pytest.mark.parametrize("drift", [0.6, 1.2])
def test_matching_reaches_the_target_from_below(rule, drift):
    rng = np.random.default_rng(0)
    calibration, clean = rng.exponential(size=2000), drift * rng.exponential(size=4000)
    assert 0.009 <= match_far(rule, calibration, clean, 0.01).run(clean).rate <= 0.01
