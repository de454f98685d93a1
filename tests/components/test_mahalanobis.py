import numpy as np
import pytest
import torch

from pedtwin.components.mahalanobis import Mahalanobis

N = 6


def residuals(hours, seed):
    generator = torch.Generator().manual_seed(seed)
    own, shared = (torch.randn(1, hours, n, generator=generator) for n in (N, 1))
    return (own + shared) * torch.logspace(1, 3, N)


def fit(values, mask=None):
    norm = Mahalanobis(N)
    mask = torch.ones_like(values).bool() if mask is None else mask
    norm.fit(values, mask, typical_count=10 * torch.logspace(1, 3, N))
    return norm


@pytest.mark.parametrize("outages", [0, 0.3])
def test_equals_the_inverse_of_the_observed_block(outages):
    norm, values = fit(residuals(300, 0)), residuals(40, 1)
    mask = torch.rand(values.shape, generator=torch.Generator().manual_seed(2)) >= outages
    mask[0, 0] = not outages
    covariance = (norm.correlation * norm.scale * norm.scale[:, None]).double().numpy()
    expected = [
        v[m] @ np.linalg.inv(covariance[np.ix_(m, m)]) @ v[m] * N / max(m.sum(), 1)
        for v, m in zip(values[0].numpy(), mask[0].numpy(), strict=True)
    ]
    np.testing.assert_allclose(norm(values, mask)[0], expected, rtol=1e-4)


@pytest.mark.parametrize("observed", [1, 3, N])
def test_the_mean_is_n_however_many_counters_report(observed):
    norm, values = fit(residuals(5000, 0)), residuals(5000, 1)
    assert norm.correlation[0, 1] == pytest.approx(0.5, abs=0.04)
    mask = (torch.arange(N) < observed).expand_as(values)
    assert norm(values, mask).mean() == pytest.approx(N, rel=0.07)


def test_a_counter_that_was_dark_does_not_own_the_score_when_it_returns():
    values = residuals(500, 0)
    norm = fit(values, (torch.arange(N) < N - 1).expand_as(values))
    assert norm.scale[-1] == pytest.approx(1000 * 2**0.5, rel=0.15)


def test_identical_and_constant_counters_stay_finite():
    values = residuals(3, 0)[..., :1].repeat(1, 1, N)
    values[..., 0] = 0
    assert fit(values)(residuals(9, 1), torch.ones(1, 9, N).bool()).isfinite().all()
