from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn import decomposition, ensemble
from torch.testing import assert_close

from baselines.classical.cusum import Cusum
from baselines.classical.ewma import Ewma
from baselines.classical.iforest import IsolationForest, mean_path_length
from baselines.classical.pca import PcaResidual
from baselines.classical.resilient_l1 import decode
from tests.support import fitted, score, stream_of


def residuals(z, mask=None):
    """An unfitted profile has centre 0 and scale 1, so these counts have the residuals `z`."""
    return stream_of(np.expm1(z), mask)


@pytest.fixture
def one_counter(city):
    return replace(city.site, sensors=("a",))


def test_cusum_is_pages_recursion(one_counter):
    z = np.random.default_rng(0).normal(0.3, 1, (400, 1))
    mask = torch.arange(400) % 9 != 0
    up, down, expected = 0, 0, []
    for value, seen in zip(z[:, 0], mask, strict=True):
        if seen:
            up, down = max(0, up + value - 0.5), max(0, down - value - 0.5)
        expected.append(max(up, down) if seen else 0)
    found = score(Cusum(one_counter), residuals(z, mask)).score[0]
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(("shift", "slope"), [(2, 1.5), (-1, 0.5), (0.4, 0)])
def test_cusum_climbs_steadily_until_its_memory_is_full(one_counter, shift, slope):
    found = score(Cusum(one_counter, memory_hours=10), residuals(np.full((15, 1), shift))).score[0]
    np.testing.assert_allclose(found, slope * np.minimum(np.arange(1, 16), 10), atol=1e-4)


def test_cusum_has_the_textbook_run_length(one_counter):
    z = np.random.default_rng(0).normal(1, 1, (2000, 60, 1))
    alarms = score(Cusum(one_counter), residuals(z)).score > 4
    assert alarms.int().argmax(dim=1).float().mean() + 1 == pytest.approx(8.4, abs=0.3)


def test_ewma_follows_its_closed_form_and_skips_masked_hours(one_counter):
    mask = torch.arange(80) % 2 == 0
    found = score(Ewma(one_counter), residuals(np.full((80, 1), 2.0), mask)).score[0, mask]
    m = np.arange(1, 41)
    expected = 2 * (1 - 0.8**m) / np.sqrt(0.2 / 1.8 * (1 - 0.8 ** (2 * m)))
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    assert found[-1] == pytest.approx(3 * 2, rel=1e-3)


def test_rescaled_ewma_charts_have_unit_spread_in_training(city):
    (train,) = city.training_streams()
    evidence = score(fitted("ewma", city), train).evidence
    assert_close(evidence.square().sum(dim=1) / train.mask.sum(dim=1), torch.ones(1, 7))


@pytest.fixture
def pca(city):
    rng = np.random.default_rng(0)
    logs = (
        6 + rng.normal(size=(900, 2)) @ rng.normal(0, 0.5, (2, 7)) + rng.normal(0, 0.05, (900, 7))
    )
    detector = PcaResidual(city.site, explained=0.95)
    detector.fit_statistics([residuals(logs)])
    return detector, logs


def test_pca_matches_scikit_learn(pca):
    detector, logs = pca
    standard = (logs - logs.mean(axis=0)) / logs.std(axis=0)
    reference = decomposition.PCA(0.95).fit(standard)
    q = ((standard - reference.inverse_transform(reference.transform(standard))) ** 2).sum(axis=1)
    assert detector.rank == reference.n_components_ == 2
    np.testing.assert_allclose(score(detector, residuals(logs)).score[0], q / 5, atol=1e-4)


def test_pca_is_blind_inside_its_subspace_even_with_an_outage(pca):
    detector, logs = pca
    mask = (torch.arange(7) > 0).expand(900, 7)
    inside = (detector.components[:, :2].sum(dim=1) * detector.scale).numpy()
    moved = score(detector, residuals(logs + 3 * inside, mask)).score
    assert_close(moved, score(detector, residuals(logs, mask)).score, atol=1e-4, rtol=0)


def test_isolation_forest_matches_scikit_learn(city):
    rng = np.random.default_rng(0)
    forest = ensemble.IsolationForest(random_state=0).fit(rng.normal(size=(900, 7)))
    detector, z = IsolationForest(city.site), rng.normal(0, 2, (300, 7))
    detector.adopt(forest)
    found = score(detector, residuals(z)).score[0]
    np.testing.assert_allclose(found, -forest.score_samples(z), atol=1e-5)
    assert mean_path_length(np.array([1, 2, 256])) == pytest.approx([0, 1, 10.245], abs=1e-3)


def test_seasonal_naive_repeats_last_week_and_fills_its_outages(city):
    detector = fitted("seasonal_naive", city)
    stream = stream_of(torch.arange(1, 201)[:, None].expand(200, 7), torch.arange(1400) >= 7)
    mean = score(detector, stream).forecast.mean[0]
    assert mean[169:, 0].tolist() == list(range(2, 33))
    assert_close(mean[168], detector.profile.centre[0].expm1().clamp(min=0.1))


def test_random_scores_are_uniform_and_follow_the_seed_alone(city):
    stream = stream_of(torch.ones(5000, 7))
    first, second = (score(fitted("random", city, seed), stream).score[0] for seed in (0, 1))
    assert (first.sort().values - torch.linspace(0, 1, 5000)).abs().max() < 0.025
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05
    assert torch.equal(
        score(fitted("random", city), stream_of(torch.zeros(5000, 7))).score[0], first
    )


def test_resilient_l1_recovers_the_state_where_least_squares_fails():
    torch.manual_seed(0)
    dynamics, outputs = torch.linalg.qr(torch.randn(4, 4).double()).Q, torch.randn(20, 4).double()
    observation = torch.stack([outputs @ dynamics.matrix_power(k) for k in range(8)])
    truth = torch.randn(4).double()
    readings = observation @ truth
    readings[:, :4] += 100 * torch.randn(8, 4)
    mask = torch.rand(8, 20) > 0.1
    state, norms = decode(observation, readings, mask, iterations=50)
    assert_close(state, truth, atol=1e-5, rtol=0)
    assert (norms > 1e-3).tolist() == [True] * 4 + [False] * 16
    assert (decode(observation, readings, mask, iterations=1)[0] - truth).norm() > 1

    # An attack that looks like another state moves the estimate and leaves no trace.
    shifted, same_norms = decode(observation, readings + observation.sum(dim=-1), mask, 50)
    assert_close((shifted, same_norms), (truth + 1, norms), atol=1e-5, rtol=0)
