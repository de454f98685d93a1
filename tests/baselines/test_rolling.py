"""The rolling reference, and the charts that use it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge
from torch.testing import assert_close

from baselines.history import quantiles
from baselines.rolling import RollingReference
from pedtwin.conformance import check_detector
from pedtwin.data.covariates import COVARIATES
from tests.support import built, counters, fitted, score, stream_of

CHARTS = ["cusum", "ewma", "resilient_l1"]


def weeks_of_counts(weeks, seed=0):
    """[T, 7] counts with a daily cycle, and a factor for each hour that all counters share."""
    rng, hours = np.random.default_rng(seed), np.arange(168 * weeks)
    rate = np.outer(300 + 200 * np.sin(hours * np.pi / 12), np.arange(1, 8))
    return rng.poisson(rate * rng.lognormal(0, 0.1, (len(hours), 1))).astype(float)


def residuals_of(stream, weeks):
    reference = RollingReference(counters(stream.counts.shape[-1]), weeks)
    return reference(stream, reference.initial_state(1))[0][0]


def test_masked_quantiles_are_numpys():
    values, mask = torch.randn(50, 9), torch.rand(50, 9) > 0.4
    mask[0], mask[1:, 0] = False, True
    found = torch.stack(quantiles(values, mask, 1, 0.25, 0.5, 1))
    expected = np.nanquantile(values.masked_fill(~mask, torch.nan)[1:], [0.25, 0.5, 1], axis=1)
    np.testing.assert_allclose(found[:, 1:], expected, atol=1e-6)
    assert not found[:, 0].any()


def test_the_reference_is_two_medians():
    counts = weeks_of_counts(6)
    mask = torch.rand(counts.shape) > 0.1
    logs = pd.DataFrame(np.log1p(counts)).where(mask.numpy())
    usual = pd.concat([logs.shift(168 * week) for week in (1, 2, 3, 4)]).groupby(level=0).median()
    change = logs - usual
    common = change.median(axis=1).where(change.count(axis=1) >= 3, 0)
    expected = change.sub(common, axis=0).fillna(0)
    np.testing.assert_allclose(residuals_of(stream_of(counts, mask), 4), expected, atol=1e-5)


@pytest.mark.parametrize("change", [-1, 1])
def test_the_reference_follows_the_clock_when_it_changes(change):
    hours = torch.arange(4 * 168)
    week_hour = (hours + change * (hours >= 400)) % 168
    stream = replace(stream_of(10.0 + week_hour[:, None]), week_hour=week_hour[None])
    reference = RollingReference(counters(1), 2)
    z, known, _ = reference(stream, reference.initial_state(1))
    assert known[:, 168:].all()
    assert not z.any()
    assert residuals_of(replace(stream, week_hour=hours[None] % 168), 2).any()


def test_a_holiday_is_compared_with_sundays_and_spoils_no_later_week():
    day = torch.arange(3 * 168) // 24
    stream = stream_of(torch.where((day % 7 == 6) | (day == 9), 20, 100)[:, None])
    assert residuals_of(stream, 2)[day == 9].max() < -1
    stream = replace(stream)  # with no cached slots
    stream.covariates[0, day == 9, COVARIATES.index("holiday")] = 1
    assert not residuals_of(stream, 2).any()


def test_fitted_residuals_have_unit_spread():
    reference = RollingReference(counters(7), 3)
    reference.fit([stream_of(weeks_of_counts(12))])
    z, known, _ = reference(stream_of(weeks_of_counts(12, seed=1)), reference.initial_state(1))
    # The busier counters are steadier than the floor of the spread.
    assert 1.4826 * z[..., 0][known[..., 0]].abs().median() == pytest.approx(1, abs=0.1)
    assert z.abs().max() == 3


def test_the_adjustment_is_a_ridge_regression_on_the_other_counters(city):
    detector, (train,) = fitted("rolling_cusum", city), city.training_streams()
    z = detector.reference(train, detector.initial_state(1))[0][0].double()
    ridge = Ridge(alpha=0.1 * len(z), fit_intercept=False).fit(z[:, 1:], z[:, 0])
    weights = detector.adjustment[:, 0]
    np.testing.assert_allclose(-weights[1:] / weights[0], ridge.coef_, atol=1e-4)


def test_rolling_cusum_is_its_recipe(city):
    detector = built("rolling_cusum", city, level_hours=48, memory_hours=6, top=2)
    detector.fit_statistics([stream := stream_of(weeks_of_counts(3))])
    z = detector.reference(stream, detector.initial_state(1))[0][0] @ detector.adjustment
    z = pd.DataFrame(z[168:].numpy())
    z -= z.rolling(48, min_periods=1).mean().shift().fillna(0)
    sums = [(sign * z - 0.5).rolling(n).sum().fillna(0) for sign in (1, -1) for n in range(1, 7)]
    expected = np.max(sums, axis=0).clip(min=0)
    found = score(detector, stream).hours(168, None)
    np.testing.assert_allclose(found.evidence[0], expected, atol=1e-3)
    np.testing.assert_allclose(found.score[0], np.sort(expected)[:, -2:].sum(axis=1), atol=1e-3)


@pytest.mark.parametrize("name", CHARTS)
def test_a_rolling_chart_forgets_an_old_change_and_sees_a_new_one(name, city):
    counts = weeks_of_counts(8, seed=1)
    counts[:, 2] *= 2  # since training
    counts[-24:, 5] *= 0.6
    suspects = []
    for weeks in (None, 3):
        detector = built(name, city, reference_weeks=weeks)
        detector.fit_statistics([stream_of(weeks_of_counts(8))])
        suspects.append(int(score(detector, stream_of(counts)).evidence[0, -1].argmax()))
    assert suspects == [2, 5]


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARTS)
def test_a_rolling_chart_conforms(name):
    check_detector(name, reference_weeks=2)


def test_a_change_that_all_counters_share_moves_no_residual():
    counts = 100 * weeks_of_counts(3)
    rainy = counts * np.where(np.arange(len(counts)) >= 400, 0.5, 1)[:, None]
    found, expected = (residuals_of(stream_of(each), 2) for each in (rainy, counts))
    assert_close(found, expected, atol=1e-3, rtol=0)
