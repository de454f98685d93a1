from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from baselines.classical.operator_rules import RULES, OperatorRules
from tests.support import fitted, score, stream_of

HOURS = np.arange(5 * 168)
NOON = 4 * 168 + 2 * 24 + 12  # of the last Wednesday


@pytest.fixture
def rules(city):
    return OperatorRules(city.site, tolerated=None)


@pytest.fixture
def counts():
    """[T, 7] with quiet nights and half as many at weekends."""
    rate = np.where(HOURS % 24 < 6, 15, 400) * np.where(HOURS % 168 < 120, 1, 0.5)
    return np.random.default_rng(0).poisson(rate[:, None], (len(HOURS), 7)).astype(float)


def graded(rules, counts, rule, mask=None):
    grades, network, _ = rules.grades(stream_of(counts, mask), rules.initial_state(1))
    return network[0] if rule == "network" else grades[0, :, 0, RULES.index(rule)]


@pytest.mark.parametrize(
    ("rule", "value", "hours"),
    [("zeros", 0, 7), *(("repeats", *row) for row in [(2, 9), (3, 7), (6, 6), (99, 5), (100, 4)])],
)
def test_a_run_fires_at_its_published_length(rules, counts, rule, value, hours):
    counts[NOON : NOON + 12, 0] = value
    assert (graded(rules, counts, rule) >= 1).nonzero()[0] == NOON + hours - 1


def test_an_outage_is_no_run_of_zeros_and_no_drop(rules, counts):
    mask = torch.ones(counts.shape).bool()
    mask[NOON : NOON + 10] = False
    for rule in ("zeros", "band", "network"):
        assert graded(rules, counts, rule, mask).max() < 0.3


@pytest.mark.parametrize(
    ("rule", "hour", "count", "grade"),
    [("cap", 12, 8000, 1), ("night", 3, 50, 1), ("night", 5, 100, 2), ("night", 6, 100, 0)],
)
def test_a_count_is_graded_against_its_published_limit(rules, counts, rule, hour, count, grade):
    counts[hour, 0] = count
    assert graded(rules, counts, rule)[hour] == grade


def test_the_fence_is_two_interquartile_ranges_above_the_last_27_days(rules, counts):
    low, high = np.percentile(counts[NOON - 27 * 24 : NOON : 24, 0], [25, 75])
    counts[NOON, 0] = high + 2 * (high - low)
    assert graded(rules, counts, "fence")[NOON] == pytest.approx(1)


def test_daily_rules_compare_a_day_with_earlier_ones_of_its_type(rules, counts):
    counts[-3 * 24 : -2 * 24] *= 0.5  # the last Friday
    days = pd.DataFrame(counts).groupby(HOURS // 24).sum()
    working = days[days.index % 7 < 5]
    band = np.log2(working[0].iloc[-6:-1].mean() / working[0].iloc[-1])
    share = working.iloc[-1].sum() / working.iloc[:-1].mean().sum()
    assert graded(rules, counts, "band")[-49] == pytest.approx(band, abs=1e-3)
    assert 0.7 ** graded(rules, counts, "network")[-49] == pytest.approx(share, abs=1e-3)
    assert graded(rules, counts, "band")[: -3 * 24].max() < 0.15  # weekends are no drop


@pytest.mark.parametrize(("crowded", "fires"), [(1, True), (3, False)])
def test_a_crowd_at_three_counters_excuses_a_high_day(rules, counts, crowded, fires):
    rules.fit_statistics([stream_of(1.1 * counts)])
    counts[NOON - 23 :, :crowded] *= 3
    assert (graded(rules, counts, "band")[NOON] > 1) == fires


def test_fitted_limits_hold_each_rule_to_its_share_of_the_hours(city):
    busy = replace(city, counts=20 * city.counts)
    (train,) = busy.training_streams()
    shares = []
    for tolerated in (None, 0.02):
        rules = fitted("operator_rules", busy, tolerated=tolerated)
        grades = rules.grades(train, rules.initial_state(1))[0] / rules.limits
        shares.append((grades[0].amax(dim=1) > 1).float().mean(dim=0).max())
    assert shares[0] > 0.1
    assert shares[1] == pytest.approx(0.02, abs=0.002)


def test_a_drop_in_the_whole_network_raises_the_score_above_all_evidence(rules, counts):
    counts[-24:] *= 0.6
    found = score(rules, stream_of(counts))
    assert found.score[0, -1] > 1 > found.evidence[0, -1].max()
