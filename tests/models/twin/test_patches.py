import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pedtwin.models.twin.loss import PatchSampler
from pedtwin.models.twin.wiring import wire
from tests.models.twin.small import small_twin
from tests.support import city_from

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def sparse_city():
    return city_from(
        "data.simulation.blocks=14", "data.simulation.counters=2", "data.simulation.weeks=4"
    )


@torch.no_grad()
def test_a_patch_gives_the_whole_graphs_forecast_until_its_edge_is_felt(sparse_city):
    twin, stream = small_twin(sparse_city), sparse_city.stream(sparse_city.splits.test)
    sampler = PatchSampler(wire(sparse_city.site, "street", 4, 4), hops=4, extra=1)
    region = sampler.draw(np.random.default_rng(0), CPU).region
    assert len(region.segments) < 0.7 * sparse_city.site.graph.n_segments
    part, whole = (
        twin.network(stream.hours(0, 2), twin.network.initial_state(1, r), r)[0].forecast.mean
        for r in (region, twin.whole_graph)
    )
    assert_close(part, whole)


def test_patches_visit_the_whole_graph_and_weigh_it_fairly(sparse_city):
    wiring = wire(sparse_city.site, "street", 4, 4)
    sampler, rng = PatchSampler(wiring, hops=2, extra=6), np.random.default_rng(0)
    visited = set()
    for patch in (sampler.draw(rng, CPU) for _ in range(200)):
        region = patch.region
        visited |= set(region.balances.tolist())
        assert patch.balance_weights.sum() == pytest.approx(1)
        in_core = patch.segment_weights[sampler.core[region.segments]]
        assert in_core.sum() == pytest.approx(sampler.core.mean())
        flows = rng.random(wiring.n_segments, np.float32)
        expected = (wiring.balance @ flows)[region.balances]
        found = region.net_inflow(torch.tensor(flows)[region.segments])
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert len(visited) == sparse_city.site.graph.n_junctions
