from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from attacks.coordinated import Coordinated
from attacks.parametric import NoisyReplay, Replay
from attacks.sets import BetweennessSets, DegreeSets, GreedySets
from pedtwin.data.splits import Span
from pedtwin.graph import operators
from pedtwin.threats import Episode


def episode_of(city, sensors):
    return Episode(Span(city.splits.test.start, city.splits.test.start + 168), sensors)


@pytest.mark.parametrize("route", ["open", "loop"])
def test_coordinated_walkers_pass_only_compromised_counters_and_loops_are_conserved(city, route):
    site, attack, leaks = city.site, Coordinated(route=route), []
    c, b = operators.selection(site.graph, site.metered), operators.incidence(site.graph)
    for sensors in combinations(range(7), 3):
        passes = attack.passes(city, episode_of(city, sensors))
        honest_streets = np.delete(site.streets, sensors)
        reachable = [i for i in sensors if site.streets[i] not in honest_streets]
        assert np.flatnonzero(c @ passes).tolist() == reachable
        leaks.append(abs(b @ passes).sum())
    assert max(leaks) == 0 if route == "loop" else np.median(leaks) == 2


def test_coordinated_walkers_follow_the_day(city):
    alone = np.flatnonzero(np.bincount(city.site.streets)[city.site.streets] == 1)[0]
    episode = episode_of(city, (alone,))
    added = (Coordinated(route="open").falsify(city, episode) - city.counts[episode.span.rows]).T
    assert np.nanmean(added[alone]) == pytest.approx(city.training_mean[alone] / 2, rel=0.05)
    hour = city.week_hour[episode.span.rows] % 24
    assert np.nanmean(added[alone, hour == 3]) < 0.3 * np.nanmean(added[alone, hour == 17])


def test_noisy_replay_keeps_the_mean_but_not_the_readings(city):
    episode = episode_of(city, (0, 1))
    exact, noisy = (kind(lag=168).falsify(city, episode) for kind in (Replay, NoisyReplay))
    assert np.nanmean(noisy) == pytest.approx(np.nanmean(exact), rel=0.02)
    assert (noisy == exact).mean() < 0.2
    np.testing.assert_array_equal(noisy, NoisyReplay(lag=168).falsify(city, episode))


def test_degree_and_betweenness_choose_the_most_central(city):
    graph, streets = city.site.graph, city.site.streets
    network, walks = operators.junction_graph(graph), np.zeros(len(graph.ends))
    for _, paths in nx.all_pairs_dijkstra_path(network):
        for path in paths.values():
            for tail, head in nx.utils.pairwise(path):
                walks[min(network[tail][head], key=lambda s: graph.lengths[s])] += 1
    for sets, values in (
        (DegreeSets(), graph.degrees[graph.ends].sum(1)),
        (BetweennessSets(), walks),
    ):
        chosen = sets.choose(city, 3, None)
        assert list(values[streets[chosen]]) == sorted(values[streets], reverse=True)[:3]


def test_greedy_sets_are_nested_and_without_a_twin_take_the_busiest(city, twin_run):
    two, three = (GreedySets(run=str(twin_run)).choose(city, kappa, None) for kappa in (2, 3))
    assert list(three[:2]) == list(two)
    assert len(set(three)) == 3
    assert city.training_mean[two[0]] > np.median(city.training_mean)
    busy = replace(city, counts=city.counts * np.array([1, 1, 1, 100, 1, 1, 1]))
    assert GreedySets().choose(busy, 1, None) == [3]
