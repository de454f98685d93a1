import numpy as np
import pytest
import torch
from scipy import stats

from pedtwin.components.forecast import NegativeBinomial


@pytest.mark.parametrize("mean", [0.01, 3.0, 300.0, 9000.0])
@pytest.mark.parametrize("size", [0.4, 8.0, 500.0, 10_000.0])
def test_against_the_probability_mass_function(mean, size):
    law = stats.nbinom(size, size / (size + mean))
    counts = torch.tensor([0, 1, round(mean), round(3 * mean) + 5], dtype=torch.float64)
    forecast = NegativeBinomial(torch.full_like(counts, mean), torch.full_like(counts, size))
    support = np.arange(max(law.isf(1e-14), counts.max().item()) + 1)
    cdf = law.pmf(support).cumsum()

    by_summation = [((cdf - (support >= y)) ** 2).sum() for y in counts.tolist()]
    np.testing.assert_allclose(forecast.crps(counts), by_summation, rtol=1e-9)
    np.testing.assert_allclose(forecast.log_prob(counts), law.logpmf(counts), rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(forecast.cdf(counts), cdf[counts.long()], atol=1e-10)
    assert forecast.quantile(0.95)[0] == np.argmax(cdf >= 0.95)
