"""Every detector on real values."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import integrate, stats
from torch.testing import assert_close

import pedtwin
from baselines.forecast.graph_wavenet import given_kernel
from pedtwin._core.registry import DETECTORS
from pedtwin.components.forecast import Normal
from pedtwin.errors import ConfigError
from tests.baselines.pretrained import small_options
from tests.networks import waterworks
from tests.support import built, fitted, score

OF_COUNTS = {"hardened_twin", "operator_rules"}


@pytest.fixture(scope="module")
def frame():
    return waterworks.readings(900, "30min")


@pytest.fixture(scope="module")
def in_two_units(frame):
    # A power of two changes no digit.
    return [waterworks.city(frame * factor) for factor in (1, 2.0**-12)]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(DETECTORS.names()) - OF_COUNTS - {"checksum"}))
def test_scores_depend_on_neither_the_unit_nor_the_chunks(name, in_two_units, tmp_path):
    options, found = small_options(name, tmp_path), []
    for city in in_two_units:
        detector = fitted(name, city, **options)
        lead_in = 7 * 48 * (name in ("rolling_cusum", "weekly_median"))
        stream = city.window(city.splits.test, lead_in).hours(0, lead_in + 30)
        assert (stream.counts < 0).any()
        found.append(score(detector, stream).score)
    assert found[0].isfinite().all()
    assert found[0].std() > 0
    assert score(detector, replace(stream, counts=1e4 * stream.counts)).score.isfinite().all()
    if name not in ("chronos", "ttm"):  # their makers' networks have absolute floors
        assert_close(*found, rtol=1e-3, atol=1e-3)
    with torch.no_grad():
        first, state = detector.score(stream.hours(0, 11), detector.initial_state(1))
        second = detector.score(stream.hours(11, None), state)[0]
    assert_close(torch.cat([first.score, second.score], 1), found[1], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", sorted(OF_COUNTS))
def test_a_detector_of_counts_says_why_it_cannot(name, in_two_units):
    with pytest.raises(ConfigError, match=r"works on hourly counts.*choose a model such as"):
        built(name, in_two_units[0])


def test_the_checksum_sees_the_digits_of_small_values(in_two_units):
    city = in_two_units[1]
    scores = score(fitted("checksum", city), city.stream(city.splits.test)).score
    assert stats.kstest(scores[0], "uniform").pvalue > 0.01


def test_last_week_is_a_week_ago_at_any_step(in_two_units):
    city = in_two_units[0]
    mean = score(fitted("seasonal_naive", city), city.stream(city.whole)).forecast.mean[0]
    assert np.array_equal(mean[7 * 48 :], city.counts[: -7 * 48])
    detector = fitted("weekly_median", city, weeks=1)
    found = detector.signed_residuals(city.stream(city.whole), detector.initial_state(1))[0][0]
    expected = (city.counts[7 * 48 :] - city.counts[: -7 * 48]) / city.counts[
        city.training_rows
    ].std(0)
    assert np.allclose(found[7 * 48 :], expected, atol=1e-4)


def test_a_step_that_divides_no_day_is_refused_only_by_those_who_look_back_days():
    city = waterworks.city(waterworks.readings(300, "7min"))
    with pytest.raises(ConfigError, match=r"divides a day, and not 7min"):
        built("rolling_cusum", city)
    assert score(fitted("pca", city), city.stream(city.splits.test)).score.isfinite().all()


@pytest.mark.slow
def test_heads_take_real_residuals_or_say_why_not(in_two_units):
    runs = [pedtwin.train(city, "pca", head="robust") for city in in_two_units]
    assert np.allclose(runs[0].scores["score"], runs[1].scores["score"], atol=1e-2)
    with pytest.raises(ConfigError, match="use head=robust"):
        pedtwin.train(in_two_units[0], "pca", head="sequential")


def test_the_normal_crps_is_its_integral():
    law = Normal(torch.tensor([-3.0]), torch.tensor([2.0]))
    below = integrate.quad(lambda x: stats.norm.cdf(x, -3, 2) ** 2, -30, 1)[0]
    above = integrate.quad(lambda x: stats.norm.sf(x, -3, 2) ** 2, 1, 30)[0]
    assert law.crps(torch.tensor([1.0])).item() == pytest.approx(below + above)
    assert law.cdf(law.quantile(0.05)).item() == pytest.approx(0.05)


def test_graph_wavenet_takes_the_given_adjacency(frame):
    ring = np.roll(np.eye(7), 1, axis=1)
    kernel = given_kernel(waterworks.city(frame, graph=ring).site)
    assert np.allclose(kernel, (ring + ring.T + np.eye(7)) / 3)


def test_the_twins_residual_is_the_imbalance_of_its_signed_flows(frame):
    city = waterworks.city(frame)
    twin, stream = fitted("twin", city), city.stream(city.splits.test).hours(0, 5)
    with torch.no_grad():
        twin.network.sinks.log_envelope.fill_(-np.inf)
        estimate = twin.network(stream, twin.initial_state(1), twin.whole_graph)[0]
    links = [name for *_, name in waterworks.graph().edges(data="name")]
    main, east, west = (estimate.flows[..., 2 * links.index(name)] for name in ("main", "e", "w"))
    balanced = [node for node in city.site.network.nodes if node != "river"]
    assert estimate.residual.shape[-1] == len(balanced)
    assert_close(estimate.residual[..., balanced.index("crossing")], main - east - west)
    assert (west < 0).any() or (east < 0).any()


@pytest.mark.slow
def test_the_twin_learns_to_forecast_real_values():
    frame = waterworks.readings(1500)
    run = pedtwin.train(waterworks.city(frame), "twin", lambda_tr=0, trainer={"max_epochs": 6})
    test = run.city.stream(run.city.splits.test)
    error = (score(run.detector, test).forecast.mean - test.counts)[0, 10:].abs().mean(dim=0)
    level = frame["L_tank"]
    assert error[2] < 0.5 * (level - level.mean()).abs().mean()
