"""The recursions on daily series, against the dense algebra that they stand for."""

import numpy as np
import pytest

from pedtwin.auditing.noise import Noise
from pedtwin.auditing.reference import from_weighted_peers, own_seasons
from pedtwin.auditing.segments import find_jumps
from pedtwin.auditing.smoothing import Change, Smoother


def test_sizes_and_errors_are_those_of_generalised_least_squares():
    rng, days = np.random.default_rng(0), np.arange(60)
    # So wide a noise that no day is odd, and no fault adds to it.
    white, drift, values = (
        rng.uniform(4, 6, 60),
        rng.uniform(0.01, 0.05, 60),
        rng.normal(0, 0.5, 60),
    )
    values[[0, 11, 12, 30]] = np.nan
    changes = [Change(10, 25), Change(30, 45, ramp=10), Change(50, 60, is_break=True)]
    smoother = Smoother(values, changes, Noise(white, np.full(60, 2.0), drift, 0.9))

    seen = ~np.isnan(values)
    walk = (1e3 + drift.cumsum() - drift[0])[np.minimum.outer(days, days)]
    covariance = walk + 2 * 0.9 ** abs(days[:, None] - days) + np.diag(white)
    ramp = ((days - 29) / 10).clip(0, 1) * (days < 45)
    design = np.array([(days >= 10) & (days < 25), ramp, days >= 50], float)[:, seen]
    along = design @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    variance = np.linalg.inv(along @ design.T)
    sizes, errors = smoother.sizes(np.arange(3))
    assert sizes == pytest.approx(variance @ along @ values[seen], abs=0.01)
    assert errors == pytest.approx(np.sqrt(variance.diagonal()), rel=0.01)


def test_each_counter_is_predicted_from_the_others_as_far_as_they_are_trusted():
    rng = np.random.default_rng(0)
    covariance = np.cov(rng.normal(size=(5, 5)) @ rng.normal(size=(5, 50))) / 100
    values, extra = rng.normal(0, 0.2, (9, 5)), rng.exponential(0.02, (9, 5))
    values[rng.random(values.shape) < 0.3] = np.nan
    means, variances = from_weighted_peers(values, covariance, extra)
    for day, counter in np.ndindex(values.shape):
        peers = ~np.isnan(values[day]) & (np.arange(5) != counter)
        noisy = (covariance + np.diag(extra[day]))[np.ix_(peers, peers)]
        weights = np.linalg.solve(noisy, covariance[peers, counter])
        left = covariance[counter, counter] - weights @ covariance[peers, counter]
        assert means[day, counter] == pytest.approx(weights @ values[day, peers], abs=1e-3)
        assert variances[day, counter] == pytest.approx(left, abs=1e-4)


def test_jumps_are_found_to_the_day_and_a_slow_drift_makes_none():
    rng, day = np.random.default_rng(0), np.arange(400)[:, None]
    values = rng.normal(0, 0.03, (400, 3)) + 0.08 * day / 400
    values[100:250, 0] -= 0.6
    values[[90, *range(300, 314)], 1] -= np.r_[1, np.full(14, 0.25)]
    values[150:160] = np.nan
    white, wander, drift = (np.full(values.shape, v, np.float32) for v in (9e-4, 4e-4, 1e-5))
    jumps = find_jumps(values, Noise(white, wander, drift, 0.95), cost=7, rungs=18)
    assert [np.flatnonzero(own).tolist() for own in jumps.T] == [[100, 250], [90, 91, 300, 314], []]


def test_a_season_is_what_other_years_show_too():
    rng, day = np.random.default_rng(0), np.arange(7 * 157)
    holidays = -0.5 * (abs(day % 365.25 - 200) < 25)
    values = rng.normal(0, 0.03, (len(day), 2))
    values[:, 0] += holidays
    values[:365, 1] += holidays[:365]
    seasons = own_seasons(values)
    assert np.percentile(abs(seasons[:, 0] - holidays), 95) < 0.06
    assert abs(seasons[:, 1]).max() < 0.05
