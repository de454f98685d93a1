"""Static features of streets and junctions."""

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pedtwin.graph.network import JUNCTION_FEATURES, WIDTH_CLASSES, StreetGraph

DENSITY_RADIUS_M = 100.0
# A place farther than this from every junction lies outside the network.
JUNCTION_REACH_M = 150.0

# OSM `highway` values and the road types of address registers. Anything else is a street.
_ROAD_TYPES = {
    "path": "path footway steps cycleway track trail corridor bridleway walk arcade concourse",
    "lane": "lane service living_street alley place court close mews",
    "avenue": "avenue primary primary_link secondary secondary_link trunk trunk_link boulevard "
    "road parade highway promenade esplanade",
}
_WIDTH_CLASS = {
    word: WIDTH_CLASSES.index(name) for name, words in _ROAD_TYPES.items() for word in words.split()
}


def width_class(road_type: object) -> int:
    """Return the index in `WIDTH_CLASSES` of a road type such as "footway" or "LANE"."""
    return _WIDTH_CLASS.get(str(road_type).strip().lower(), WIDTH_CLASSES.index("street"))


def place_density(midpoints: np.ndarray, places: pd.DataFrame) -> np.ndarray:
    """Return [S] places per hectare around `midpoints` [S, 2]."""
    tree = KDTree(shapely.get_coordinates(places.geometry))
    nearby = tree.query_ball_point(midpoints, DENSITY_RADIUS_M, return_length=True)
    return nearby / (np.pi * DENSITY_RADIUS_M**2 / 10_000)


def junction_features(junctions: np.ndarray, places: pd.DataFrame) -> np.ndarray:
    """Return [J, 4] `JUNCTION_FEATURES`; each place goes to the nearest of `junctions` [J, 2]."""
    distance, nearest = KDTree(junctions).query(shapely.get_coordinates(places.geometry))
    car_park = (places["kind"] == "car_park").to_numpy()
    amounts = np.column_stack(
        [
            places["kind"] == "entrance",
            places["kind"] == "transit_stop",
            car_park,
            car_park * places["capacity"].fillna(0).to_numpy(float),
        ]
    )
    features = np.zeros((len(junctions), len(JUNCTION_FEATURES)))
    within_reach = distance <= JUNCTION_REACH_M
    np.add.at(features, nearest[within_reach], amounts[within_reach])
    return features


def segment_features(graph: StreetGraph) -> np.ndarray:
    """Return [E, 8] standardised length, place density, degree at both ends and width class."""
    per_street = np.column_stack(
        [
            np.log1p(graph.lengths),
            np.log1p(graph.place_density),
            np.eye(len(WIDTH_CLASSES))[graph.width_class],
        ]
    )
    degrees = graph.degrees
    features = np.column_stack(
        [np.repeat(per_street, 2, axis=0), degrees[graph.tails], degrees[graph.heads]]
    )
    # The floor keeps a rare or constant feature from being blown up.
    return (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 0.25)
