"""Every form of a graph gives the same network, and its balances are those of a hand count."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import null_space

from pedtwin.data.networks.graphs import place_sensors
from pedtwin.errors import DataError
from pedtwin.graph.sensor_network import Balances
from tests.networks import waterworks
from tests.support import city_from

NAMES = list("abcd")
MATRIX = np.array([[0, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0.5], [3, 0, 0, 0]])
EDGES = [("c", "d", 0.5), ("a", "b", 2), ("b", "c", 1), ("d", "a", 3)]


@pytest.fixture(scope="module")
def frame():
    return waterworks.readings(200)


def among_sensors(network):
    return network.adjacency()[network.node_of][:, network.node_of].toarray()


def balances_of(city):
    found, names = Balances.of(city.site.sensor_network), np.array(city.site.sensors)
    return {
        (
            *sorted(f"{sign:+.0f} {name}" for sign, name in zip(row, names, strict=True) if sign),
            *names[levels],
        )
        for row, levels in zip(found.inflow, found.levels, strict=True)
    }


@pytest.mark.parametrize(
    "graph",
    [
        MATRIX,
        MATRIX + np.eye(4),
        MATRIX.tolist(),
        sparse.csr_array(MATRIX),
        pd.DataFrame(MATRIX, NAMES, NAMES).loc[list("dbca"), list("bdac")],
        pd.DataFrame(MATRIX, columns=NAMES),
        pd.DataFrame(MATRIX),
        EDGES,
        pd.DataFrame(EDGES, columns=["from", "to", "weight"]),
        nx.DiGraph([(u, v, {"weight": w, "shape": object()}) for u, v, w in EDGES]),
    ],
)
def test_each_form_gives_the_same_links(frame, graph):
    city = waterworks.city(frame.iloc[:, :4].set_axis(NAMES, axis=1), graph=graph)
    assert np.array_equal(among_sensors(city.site.network), MATRIX)


def test_so_does_a_bare_matrix_in_a_file(frame, tmp_path):
    np.savetxt(tmp_path / "graph.csv", MATRIX, delimiter=",")
    city = waterworks.city(frame.iloc[:, :4], graph=tmp_path / "graph.csv")
    assert np.array_equal(among_sensors(city.site.network), MATRIX)


def test_a_dropped_sensor_leaves_the_others_in_their_places(frame):
    city = waterworks.city(frame.iloc[:, :4].set_axis(NAMES, axis=1), graph=MATRIX, exclude=["b"])
    assert np.array_equal(among_sensors(city.site.network), MATRIX[[0, 2, 3]][:, [0, 2, 3]])


@pytest.mark.parametrize("form", ["networkx", "epanet"])
def test_the_balances_are_a_tank_a_crossing_and_two_ends(frame, form, tmp_path):
    (tmp_path / "works.inp").write_text(waterworks.EPANET)
    graph = tmp_path / "works.inp" if form == "epanet" else waterworks.graph()
    assert balances_of(waterworks.city(frame, graph=graph)) == {
        ("+1 F_pump", "-1 F_main", "L_tank"),
        ("+1 F_main", "-1 F_e", "-1 F_w"),
        ("+1 F_e",),
        ("+1 F_w",),
    }


def test_without_a_meter_two_zones_are_one(frame):
    city = waterworks.city(frame.drop(columns="F_main"))
    assert ("+1 F_pump", "-1 F_e", "-1 F_w", "L_tank") in balances_of(city)


@pytest.mark.parametrize("seed", range(10))
def test_every_circulation_meets_every_balance_and_none_is_missed(seed):
    rng, graph = np.random.default_rng(seed), nx.gnm_random_graph(12, 20, seed, directed=True)
    nx.set_edge_attributes(graph, {edge: f"link{i}" for i, edge in enumerate(graph.edges)}, "name")
    metered = np.flatnonzero(rng.random(20) < 0.7)
    inflow = Balances.of(place_sensors(graph, [f"link{i}" for i in metered], "")).inflow
    incidence = nx.incidence_matrix(graph, oriented=True).toarray()
    seen = null_space(incidence)[metered]
    assert np.allclose(inflow @ seen, 0)
    assert np.linalg.matrix_rank(inflow) + np.linalg.matrix_rank(seen) == len(metered)


def test_counters_of_both_ways_close_no_balance_and_those_of_each_way_do():
    small = "data.simulation.blocks=3", "data.simulation.counters=14", "data.simulation.weeks=4"
    assert not balances_of(city_from(*small))
    assert balances_of(city_from(*small, "data.directional=true"))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (MATRIX, r"shape \(4, 4\), but there are 7 sensors; give a row and a column for each"),
        (-np.ones((7, 7)), "negative or empty"),
        (
            nx.path_graph(3),
            r"no node or link for 7 columns.*F_pump.*named like 0, 1, 2.*skip_columns",
        ),
        (waterworks.graph().to_undirected(), "no directions, which flows need"),
        (pd.DataFrame({"p": [1, 2, 3], "q": [4, 5, 6]}), "no edge list, and no square matrix"),
    ],
)
def test_a_graph_that_does_not_match_is_named_with_a_remedy(frame, graph, message):
    with pytest.raises(DataError, match=message):
        waterworks.city(frame, graph=graph)


@pytest.mark.parametrize("name", ["a.inp", "a.graphml", "a.npz", "a.csv"])
def test_a_damaged_file_is_an_error_of_ours(frame, name, tmp_path):
    (tmp_path / name).write_text("[PIPES]\nnothing\n")
    with pytest.raises(DataError, match=name):
        waterworks.city(frame, graph=tmp_path / name)
