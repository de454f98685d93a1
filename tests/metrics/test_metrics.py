import inspect
from importlib import import_module

import numpy as np
import pytest
import torch
from scipy import stats

from pedtwin import metrics
from pedtwin.components.forecast import NegativeBinomial

FIDELITY = [metrics.mae, metrics.crps, metrics.kl, metrics.coverage]


@pytest.fixture(scope="module")
def truth():
    """Counts, and the very distribution from which they were drawn."""
    rng = np.random.default_rng(0)
    mean = rng.uniform(200, 900, (1, 4000, 2))
    counts = torch.tensor(rng.negative_binomial(12, 12 / (12 + mean))).double()
    return NegativeBinomial(torch.tensor(mean), torch.full_like(counts, 12)), counts, counts >= 0


def test_the_true_distribution_is_calibrated_and_scores_best(truth):
    forecast, counts, mask = truth
    assert metrics.coverage(*truth) == pytest.approx(0.9, abs=0.01)
    assert metrics.coverage(*truth, level=0.5) == pytest.approx(0.5, abs=0.015)
    assert 0 < metrics.kl(*truth) < 0.005
    biased = NegativeBinomial(1.3 * forecast.mean, forecast.size)
    for measure in (metrics.mae, metrics.crps, metrics.kl):
        assert measure(biased, counts, mask) > 1.2 * measure(*truth)


@pytest.mark.parametrize("measure", FIDELITY)
def test_masked_entries_are_ignored_and_nothing_at_all_is_undefined(truth, measure):
    forecast, counts, mask = truth[0].hours(0, 200), truth[1][:, :200], truth[2][:, :200]
    first_half = mask & (torch.arange(200) < 100)[:, None]
    expected = measure(forecast.hours(0, 100), counts[:, :100], mask[:, :100])
    assert measure(forecast, counts.where(first_half, 9e4), first_half) == pytest.approx(expected)
    assert measure(forecast, counts, ~mask) is None


def test_a_case_worked_by_hand():
    # A geometric law with mean 1 puts half of its mass on 0.
    counts = torch.tensor([0.0, 5, 5, 5]).view(1, 4, 1)
    case = NegativeBinomial(torch.ones(1, 4, 1), torch.ones(1, 4, 1)), counts, counts >= 0
    assert metrics.mae(*case) == 13 / 4
    assert metrics.coverage(*case) == 1 / 4
    assert metrics.kl(*case) == pytest.approx(stats.entropy([0.5, 0.5], [0.25, 0.75]))


def test_delays():
    alarms = np.array([[1, 0, 0, 1], [0, 0, 1, 0], [0, 0, 0, 0]], bool)
    clean = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]], bool)
    paper, attributable = metrics.delay(alarms), metrics.attributable_delay(alarms, clean)
    assert paper.tolist() == [0, 2, np.inf]
    assert attributable.tolist() == [3, np.inf, np.inf]
    assert metrics.summarise_delays(paper) == metrics.DelaySummary(1, 2, None, 1 / 3)
    assert metrics.summarise_delays(attributable) == metrics.DelaySummary(None, None, None, 2 / 3)


@pytest.mark.parametrize("name", ["vus", "pate"])
def test_a_function_is_not_hidden_by_the_module_of_its_name(name):
    import_module(f"pedtwin.metrics.{name}")
    assert inspect.isfunction(getattr(metrics, name))
