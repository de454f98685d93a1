import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from pedtwin.graph.build import build_graph
from pedtwin.graph.network import WIDTH_CLASSES, nearest_streets, project
from tests.support import CORNER, CRS, degrees_of, lines_of

CROSS = [(-100, 0), (0, 0), (100, 0)], [(0, -50), (0, 0), (0, 50)]


def lengths(*paths):
    return sorted(build_graph(lines_of(*paths)).lengths.round().tolist())


def test_lines_meet_at_shared_vertices_but_a_bridge_does_not():
    assert lengths(*CROSS) == [50, 50, 100, 100]
    assert lengths([(-100, 0), (100, 0)], [(0, -50), (0, 50)]) == [200]


def test_degree_two_junctions_merge_whichever_way_the_lines_run():
    assert lengths(*CROSS, [(130, 0), (100, 0)], [(130.03, 0), (130, 40)]) == [50, 50, 100, 170]


def test_opposite_directions_pair_up_but_parallel_streets_stay():
    detour = [(0, 0), (50, 120), (100, 0)]
    paths = *CROSS, CROSS[0][::-1], detour, detour[::-1], [(100, 0), (110, 0)]
    assert lengths(*paths) == [10, 50, 50, 100, 100, 260]


def test_rings():
    ring = [(100, 0), (200, 0), (200, 100), (100, 100), (100, 0)]
    assert lengths(ring) == [400]
    assert lengths(ring, [(0, 0), (100, 0)]) == [100, 400]


def test_a_merged_street_takes_the_width_of_most_of_its_length():
    lines = lines_of([(0, 0), (10, 0)], [(10, 0), (90, 0)], road_type=["primary", "LANE"])
    assert WIDTH_CLASSES[build_graph(lines).width_class[0]] == "lane"


@pytest.mark.parametrize("crs", [4326, 3857, 2193])
def test_lengths_are_metres_in_any_coordinate_system(crs):
    assert build_graph(lines_of(*CROSS).to_crs(crs)).lengths.sum() == pytest.approx(300)


def test_shapes_start_and_end_at_their_junctions(city):
    graph = city.site.graph
    ends = shapely.get_coordinates(shapely.get_point(graph.shapes[:, None], [0, -1]))
    assert (pd.DataFrame(ends).groupby(graph.tails).nunique() == 1).all(axis=None)
    assert 2 not in graph.degrees


def test_places_go_to_the_nearest_junction_within_reach():
    spots = shapely.points(np.array([(95, 5), (90, 0), (99, 9), (-95, 0), (900, 0)]) + CORNER)
    table = {
        "kind": ["car_park", "car_park", "entrance", "transit_stop", "entrance"],
        "capacity": [40, None, 7, None, None],
    }
    graph = build_graph(lines_of(*CROSS), gpd.GeoDataFrame(table, geometry=spots, crs=CRS))
    assert sorted(graph.junction_features.tolist())[-2:] == [[0, 1, 0, 0], [1, 0, 2, 40]]
    assert graph.junction_features.sum() == 44
    assert graph.place_density[graph.midpoints[:, 0].argmax()] == pytest.approx(3 / np.pi)


def test_matching_is_in_metres():
    # In degrees the first point lies nearer the street along y = 0.
    graph = build_graph(lines_of(*CROSS))
    points = project(graph, *degrees_of((20, 22), (400, 400)).T)
    streets, distances = nearest_streets(graph, points)
    np.testing.assert_allclose(distances, [20, 500], atol=0.01)
    np.testing.assert_allclose(graph.midpoints[streets[0]] - CORNER, (0, 25), atol=0.01)
