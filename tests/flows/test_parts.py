"""The parts of the flows' estimate, each against a closed form or brute force."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from pedtwin.data.simulation import simulate_streets
from pedtwin.figures.carrying import Record, completed, conformal_reach
from pedtwin.flows import placement
from pedtwin.flows.estimator import SHAPE_NUGGET, Estimator
from pedtwin.flows.levels import Levels
from pedtwin.flows.predictors import Predictors
from pedtwin.flows.routes import Demand, draw_walks, walking_metres
from pedtwin.graph.build import build_graph
from pedtwin.graph.operators import junction_graph
from tests.findings.towns import town
from tests.support import lines_of


@pytest.fixture(scope="module")
def graph():
    return simulate_streets(9, np.random.default_rng(0))


@pytest.fixture(scope="module")
def predictors(graph):
    return Predictors.of(graph)


@pytest.fixture(scope="module")
def estimator(predictors):
    """Flows that follow the routes' load, with noise."""
    rng = np.random.default_rng(0)
    streets = rng.choice(len(predictors.strokes), 30, replace=False)
    logs = 5 + predictors.groups["routes"][streets].sum(axis=1) + rng.normal(0, 0.2, 30)
    return Estimator(predictors, streets, np.exp(logs) * rng.lognormal(0, 0.1, (24, 30)))


def test_a_walk_is_conserved_at_every_junction_but_its_two_ends(graph):
    start, goal = np.eye(graph.n_junctions)[[0, -1]]
    walks = draw_walks(graph, Demand(start, goal, 2000)).sign().toarray()[:, ::997]
    for walk in walks.T:
        ends = np.bincount(graph.ends[walk > 0].ravel(), minlength=graph.n_junctions)
        assert np.flatnonzero(ends % 2).tolist() == [0, graph.n_junctions - 1]
    assert len(np.unique(walks, axis=1).T) > 1


def test_walking_metres_are_the_shortest_walks_between_middles(graph):
    network, half = junction_graph(graph), graph.lengths / 2
    reach = {s: nx.multi_source_dijkstra_path_length(network, set(graph.ends[s])) for s in (3, 40)}
    expected = [
        min(found[end] + half[s] + half[own] for s, found in reach.items() for end in ends)
        for own, ends in enumerate(graph.ends)
    ]
    expected[3] = expected[40] = 0
    np.testing.assert_allclose(walking_metres(graph, [3, 40]), expected)


def test_a_stroke_goes_straight_over_a_crossing():
    arms = [[(0, 0), end] for end in ((100, 5), (-100, 0), (0, 100), (90, -90))]
    graph = build_graph(lines_of(*arms))
    strokes = Predictors.of(graph).strokes[np.argsort(graph.midpoints[:, 0])]
    assert (strokes[0] == strokes[-1], len(set(strokes))) == (True, 3)


def test_levels_find_the_predictor_that_matters_and_leave_out_in_closed_form(estimator, predictors):
    levels, others = estimator.levels, np.arange(len(predictors.strokes))
    truth = 5 + predictors.groups["routes"].sum(axis=1)
    assert np.std(np.log(levels.predict(others)[0]) - truth) < 0.4 * np.std(truth)

    known = levels.prior(levels.streets, levels.streets) + levels.nugget * np.eye(30)
    weights = np.linalg.solve(known[1:, 1:], known[1:, 0])
    error = (levels.logs[0] - weights @ levels.logs[1:]) / (
        known[0, 0] - weights @ known[1:, 0]
    ) ** 0.5
    assert levels.left_out_errors()[0] == pytest.approx(error)


def test_the_interval_covers_streets_like_the_counted_ones(predictors):
    rng, covered = np.random.default_rng(1), []
    for _ in range(15):
        streets = rng.permutation(len(predictors.strokes))[:70]
        flows = np.exp(
            5 + predictors.groups["places"][streets].sum(axis=1) + rng.standard_t(4, 70) / 2
        )
        _, low, high = Estimator(predictors, streets[:39], flows[None, :39]).means(streets[39:])
        covered.append((low <= flows[39:]) & (flows[39:] <= high))
    assert 0.85 < np.mean(covered) < 0.95
    assert (conformal_reach(np.arange(19)), np.isnan(conformal_reach(np.arange(8)))) == (17, True)


def test_a_weeks_count_is_carried_through_a_change_of_the_whole_city():
    counts = town(12, weeks=5, city=np.repeat([1, 1, 1.5, 1.5, 1.5], 7)).to_numpy()
    record, later = Record(counts, np.arange(840) % 168), np.arange(336, 840)
    carried, truth = record.carried(0, np.arange(168), later), counts[later, 0]
    assert carried.mean() == pytest.approx(truth.mean(), rel=0.04)
    assert abs(carried - truth).mean() < 0.5 * abs(np.tile(counts[:168, 0], 3) - truth).mean()
    assert np.isnan(record.carried(0, np.arange(3), later)).all()


def test_gaps_of_counters_that_move_alike_are_filled_exactly():
    whole = np.outer([1.0, 4, 2, 3], [10, 20, 5])
    broken = whole.copy()
    broken[1, 0] = np.nan
    np.testing.assert_allclose(completed(broken), whole, rtol=0.15)


@pytest.mark.slow
def test_each_proposal_for_flows_is_the_best_by_brute_force(estimator):
    levels, free = estimator.levels, np.setdiff1d(np.arange(100), estimator.streets)
    candidates, targets = free[:25], free[25:]
    chosen, left = placement.for_flows(estimator, candidates, targets, np.ones(len(targets)), 3)
    flows, first = levels.predict(targets)

    def cost(added):
        known = levels.posterior(added, added) + levels.nugget * np.eye(len(added))
        across = levels.posterior(added, targets)
        return (flows + 1) @ np.sqrt(first**2 - (across * np.linalg.solve(known, across)).sum(0))

    for step in range(3):
        costs = {
            c: cost(np.array([*chosen[:step], c])) for c in candidates if c not in chosen[:step]
        }
        assert chosen[step] == min(costs, key=costs.get)
        assert left[step] == pytest.approx(costs[chosen[step]] / ((flows + 1) @ first))


def test_each_proposal_for_checking_is_the_best_by_brute_force(estimator):
    candidates = np.setdiff1d(np.arange(40), estimator.streets)
    chosen, left = placement.for_checking(estimator, candidates, 2)

    def cost(added):
        streets = np.array([*estimator.streets, *added])
        known = estimator.shape_likeness(streets, streets) + SHAPE_NUGGET * np.eye(len(streets))
        return estimator.hours.mean(axis=0) @ np.linalg.inv(known).diagonal()[:30] ** -0.5

    assert chosen[0] == min(candidates, key=lambda street: cost([street]))
    assert left[1] == pytest.approx(cost(chosen) / cost([]))
    assert all(before > after for before, after in pairwise([1, *left]))


def test_one_counted_street_is_enough_for_levels(predictors):
    flows = Levels(predictors, np.array([0]), np.array([50.0])).predict(np.arange(5))[0]
    np.testing.assert_allclose(flows, 50)


@pytest.mark.filterwarnings("error")
def test_levels_stay_invertible_beside_a_street_where_nobody_walks(predictors):
    rng = np.random.default_rng(199)  # a draw in which an unbounded search overshoots
    streets = rng.choice(len(predictors.strokes), 25, replace=False)
    flows = np.exp(5 + predictors.groups["routes"][streets].sum(axis=1) + rng.normal(0, 0.2, 25))
    flows[0] = 0
    assert np.isfinite(Levels(predictors, streets, flows).left_out_errors()).all()
