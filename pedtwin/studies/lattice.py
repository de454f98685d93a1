"""Made-up streets, so that the paper's twin can run in a city that has only counts."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from pedtwin._core.storage import write_text

_BLOCK_DEGREES = 90 / 111_200  # of latitude: no counter is over 45 m from a street


def write_lattice(sensors: Path, streets: Path) -> None:
    """Write as GeoJSON a square lattice that covers the `lat` and `lon` of the table `sensors`."""
    table = pd.read_csv(sensors)
    steps = {"lon": _BLOCK_DEGREES / np.cos(np.radians(table["lat"].mean())), "lat": _BLOCK_DEGREES}
    east, north = (
        np.arange(table[axis].min() - step / 2, table[axis].max() + step, step).round(7).tolist()
        for axis, step in steps.items()
    )
    lines = [[(x, y) for x in ends] for ends in pairwise(east) for y in north]
    lines += [[(x, y) for y in ends] for ends in pairwise(north) for x in east]
    shapes = ({"type": "LineString", "coordinates": line} for line in lines)
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    write_text(streets, json.dumps({"type": "FeatureCollection", "features": features}))
