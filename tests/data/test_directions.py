import numpy as np
import pytest
import torch
from scipy.optimize import linprog

from pedtwin.evaluation.plan import AttackSettings, plan_attacks
from pedtwin.graph import operators
from tests.support import TINY, city_from, fitted, score


@pytest.fixture(scope="module")
def directed():
    return city_from(*TINY, "data.directional=true")


def test_each_direction_counts_the_true_flow_of_its_own_segment(directed, city):
    site = directed.site
    assert site.sensors[:2] == ("S01/1", "S01/2")
    np.testing.assert_equal(directed.counts[:, 0::2] + directed.counts[:, 1::2], city.counts)
    passed = directed.true_flows @ operators.selection(site.graph, site.metered).T
    seen = ~np.isnan(directed.counts)
    assert (directed.counts[seen] <= passed[seen]).all()
    assert directed.counts[seen].sum() == pytest.approx(0.98 * passed[seen].sum(), rel=0.002)


def test_an_adversary_holds_both_directions_of_kappa_devices(directed):
    settings = AttackSettings(
        far=0.01, onsets=9, horizon=9, kappa=3, sets="random", seed=0, families={}
    )
    for episode in plan_attacks(directed, settings).episodes:
        assert len(episode.sensors) == 6
        assert len({directed.site.devices[sensor] for sensor in episode.sensors}) == 3


@pytest.mark.slow
def test_the_twin_puts_a_one_way_count_on_one_segment(directed):
    twin, stream = (
        fitted("twin", directed, turns=True),
        directed.stream(directed.splits.test).hours(0, 33),
    )
    assert score(twin, stream).score.isfinite().all()
    with torch.no_grad():
        levels = twin.network.levels(stream, twin.initial_state(1))[0]
        scales = twin.network.levels.segment_scales(levels, stream.slot, twin.whole_graph)
    torch.testing.assert_close(scales[..., directed.site.metered[:, 0]], levels)


def test_the_slack_is_negative_exactly_where_turning_movements_do_not_exist(city):
    graph, rng, outcomes = city.site.graph, np.random.default_rng(0), set()
    slack = operators.turning_slack(graph)
    for junction in range(graph.n_junctions):
        leaving = np.flatnonzero(graph.tails == junction)
        flows, n = np.zeros(graph.n_segments), len(leaving)
        flows[leaving], flows[leaving ^ 1] = rng.dirichlet(np.ones(n), 2)
        sums = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
        no_u_turns = [(0, 0 if same else None) for same in np.eye(n).ravel()]
        totals = [*flows[leaving ^ 1], *flows[leaving]]
        exists = linprog(np.zeros(n * n), A_eq=sums, b_eq=totals, bounds=no_u_turns).success
        assert exists == ((slack @ flows)[leaving] >= 0).all()
        outcomes.add(exists)
    assert outcomes == {True, False}
