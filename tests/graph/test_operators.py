import networkx as nx
import numpy as np
import pytest

from pedtwin.data.simulation import simulate_streets
from pedtwin.graph import operators


@pytest.fixture(params=range(3))
def graph(request):
    return simulate_streets(5, np.random.default_rng(request.param))


def as_networkx(graph):
    edges = list(zip(graph.tails, graph.heads, range(graph.n_segments), strict=True))
    return nx.MultiDiGraph(edges), edges


def test_incidence_matches_networkx(graph):
    network, edges = as_networkx(graph)
    expected = nx.incidence_matrix(network, range(graph.n_junctions), edges, oriented=True)
    found = operators.incidence(graph).toarray()
    np.testing.assert_equal(found, expected.toarray())
    assert np.linalg.matrix_rank(found) == graph.n_junctions - 1


def test_line_graph_matches_networkx(graph):
    expected = {(e[2], j[2]) for j, e in nx.line_graph(as_networkx(graph)[0]).edges()}
    assert set(zip(*operators.line_graph(graph).nonzero(), strict=True)) == expected


def test_a_counter_adds_up_two_opposite_segments(graph):
    selection = operators.selection(graph, np.array([[6, 7], [0, 1], [6, 7]])).toarray()
    assert [np.flatnonzero(row).tolist() for row in selection] == [[6, 7], [0, 1], [6, 7]]
    assert not (operators.incidence(graph) @ selection.T).any()


def test_nearest_neighbours_match_brute_force(graph):
    points = np.repeat(graph.midpoints, 2, axis=0)
    distances = np.linalg.norm(points[:, None] - points, axis=-1)
    np.fill_diagonal(distances, np.inf)
    chosen = operators.nearest_neighbours(graph, 4).toarray() == 1
    np.testing.assert_allclose(np.sort(distances[chosen].reshape(-1, 4)), np.sort(distances)[:, :4])
