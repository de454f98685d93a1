import numpy as np
import pytest

from pedtwin.data.covariates import COVARIATES
from pedtwin.data.simulation import simulate
from pedtwin.graph import operators
from tests.support import TINY, city_from, data_settings


@pytest.fixture(scope="module")
def demo():
    return city_from("data.simulation.blocks=7")


@pytest.mark.slow
def test_walkers_appear_and_vanish_only_at_places(demo):
    graph = demo.site.graph
    net = operators.incidence(graph) @ demo.true_flows.T
    has_place = graph.junction_features.any(axis=1)
    assert (~has_place).sum() > 10
    assert not net[~has_place].any()
    assert net[has_place].any()


def test_counters_read_the_true_flows_of_their_streets(demo):
    passing = (operators.selection(demo.site.graph, demo.site.metered) @ demo.true_flows.T).T
    seen = ~np.isnan(demo.counts)
    assert 0 < (~seen).mean() < 0.1
    assert (demo.counts[seen] <= passing[seen]).all()
    assert demo.counts[seen].sum() / passing[seen].sum() == pytest.approx(0.98, abs=0.002)


def test_rhythm_rain_drift_and_overdispersion(demo):
    total, slot = demo.true_flows.sum(axis=1), demo.week_hour
    typical = np.array([total[slot == hour].mean() for hour in range(168)])
    assert typical[8] > 10 * typical[3]
    assert typical[8] > 2 * typical[6 * 24 + 8]
    relative = total / typical[slot]
    assert relative[demo.covariates[:, COVARIATES.index("rain")] > 1].mean() < 0.85
    assert relative[-1680:].mean() > 1.03 * relative[:1680].mean()
    tuesday_rush = demo.counts[slot == 32]
    assert np.median(np.nanvar(tuesday_rush, 0) / np.nanmean(tuesday_rush, 0)) > 3


def test_the_streets_are_irregular_and_flows_have_a_direction(demo):
    assert len(set(demo.site.graph.degrees)) >= 3
    morning = demo.true_flows[demo.week_hour == 8].sum(axis=0).reshape(-1, 2)
    assert abs(morning[:, 0] - morning[:, 1]).sum() > 0.2 * morning.sum()


@pytest.mark.slow
def test_the_seed_fixes_the_city():
    def flows(seed):
        settings = data_settings(*TINY, f"data.simulation.seed={seed}")
        return simulate(settings.simulation, "UTC", None).true_flows

    assert flows(1).equals(flows(1))
    assert not flows(1).equals(flows(2))
