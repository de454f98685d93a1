"""The fast recursions, against the dense algebra that they stand for."""

import numpy as np
import pytest

from pedtwin._core import robust
from pedtwin.auditing.regression import _RIDGE, from_peers, ridge_precision
from pedtwin.findings.noise import FREE, step_scores


def test_the_score_of_a_step_equals_generalised_least_squares():
    rng, days = np.random.default_rng(0), np.arange(40)
    values, noise, walk = rng.normal(size=40), rng.uniform(0.5, 2, 40), rng.uniform(0, 0.2, 40)
    values[[0, 11, 12, 30]] = np.nan
    seen = ~np.isnan(values)
    covariance = FREE + walk.cumsum()[np.minimum.outer(days, days)] + np.diag(noise)
    precision = np.linalg.inv(covariance[np.ix_(seen, seen)])

    def z(shape):
        along = shape[seen] @ precision
        return pytest.approx(along @ values[seen] / np.sqrt(along @ shape[seen]), rel=0.01)

    assert step_scores(values, noise, walk)[17] == z(days >= 17)


def test_each_counter_is_regressed_on_the_others_that_are_present():
    rng = np.random.default_rng(0)
    covariance = np.cov(rng.normal(size=(5, 5)) @ rng.normal(size=(5, 50)))
    values, present = rng.normal(size=(20, 1, 5)), rng.random((20, 5)) < 0.7
    predicted, _ = from_peers(values, present, ridge_precision(covariance))
    ridged = covariance + _RIDGE * np.diag(covariance.diagonal())
    for day, counter in np.ndindex(present.shape):
        peers = present[day] & (np.arange(5) != counter)
        weights = np.linalg.solve(ridged[np.ix_(peers, peers)], ridged[peers, counter])
        assert predicted[day, 0, counter] == pytest.approx(
            weights @ values[day, 0, peers], abs=1e-5
        )


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_median_is_numpys(axis):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((4, 5, 6)) < 0.4, np.nan, rng.normal(size=(4, 5, 6)))
    np.testing.assert_allclose(robust.median(values, axis), np.nanmedian(values, axis))


@pytest.mark.parametrize("shape", [(6,), (7,), (7, 3000)])
def test_the_medians_shortcuts_are_numpys_too(shape):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.15, np.nan, rng.normal(size=shape))
    enough = np.isfinite(values).sum(axis=0) >= 5
    expected = np.where(enough, np.nanmedian(values, axis=0), np.nan)
    np.testing.assert_allclose(robust.median(values, least=5), expected)
    assert np.isnan(robust.median(values * np.nan)).all()
