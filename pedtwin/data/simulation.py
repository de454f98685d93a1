"""A simulated city, whose true directed flows are known.

Walkers travel between homes, stations and car parks on one side, and offices and venues on the
other. Each route adds its walkers to every segment along it, so flow is conserved exactly at any
junction that is not one of those places.
"""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from pedtwin._core import clock
from pedtwin.data.covariates import public_holidays
from pedtwin.data.directions import COMPASS, street_bearings
from pedtwin.data.settings import SimulationSettings
from pedtwin.data.sources import Sources
from pedtwin.errors import ConfigError
from pedtwin.graph.build import projected_graph
from pedtwin.graph.network import StreetGraph, points_along, segments_of

BLOCK_M = 110.0
FIRST_DAY = "2023-01-02"
# Open sea in the Gulf of Guinea, so that the map cannot be taken for a real place.
_CRS, _CORNER = "EPSG:32631", (500_000.0, 100_000.0)
_ROUTES_PER_JUNCTION = 2

# Walkers per hour relative to a route's size, as (peak hour, spread in hours, height) bumps.
_WORKDAY = {
    "to_work": [(8.3, 1.1, 3.0), (13.0, 1.5, 0.6)],
    "from_work": [(17.4, 1.4, 2.6), (12.3, 1.2, 0.6)],
    "to_leisure": [(12.5, 2.0, 0.9), (18.5, 2.0, 1.0)],
    "from_leisure": [(14.0, 2.0, 0.8), (21.5, 2.0, 1.0)],
}
_DAY_OFF = {
    "to_work": [(10.0, 2.5, 0.3)],
    "from_work": [(16.0, 2.5, 0.3)],
    "to_leisure": [(13.0, 3.0, 1.7), (19.5, 2.0, 1.1)],
    "from_leisure": [(16.0, 3.0, 1.6), (23.0, 2.0, 1.2)],
}


@dataclass(frozen=True)
class _Route:
    segments: list[int]
    purpose: str
    size: float


def simulate(settings: SimulationSettings, timezone: str, region: str | None) -> Sources:
    """Return the sources of a simulated city. The same settings give the same city."""
    rng = np.random.default_rng(settings.seed)
    hours = pd.date_range(
        FIRST_DAY, periods=168 * settings.weeks, freq="h", tz=clock.zone(timezone), unit="s"
    ).tz_convert("UTC")
    graph = simulate_streets(settings.blocks, rng)
    routes = _routes(graph, rng)
    temperature, rain = _weather(hours, timezone, rng)
    walkers = _walkers(routes, hours, timezone, region, rain, rng)
    flows = np.zeros((len(hours), graph.n_segments), np.float32)
    for route, on_route in zip(routes, walkers.T, strict=True):
        flows[:, route.segments] += on_route[:, None]

    traffic = flows[:, 0::2] + flows[:, 1::2]
    streets = _counter_streets(traffic, settings.counters, rng)
    sensors = _sensor_table(graph, streets, rng)
    records = _readings(traffic[:, streets], hours, sensors["sensor"], rng)
    return Sources(
        records=_with_directions(records, flows[:, segments_of(streets)], rng),
        sensors=sensors,
        graph=graph,
        weather=pd.concat(
            {
                "temperature": pd.Series(temperature, hours),
                "precipitation": pd.Series(rain, hours + clock.HOUR),
            },
            axis=1,
            sort=True,
        ),
        events=None,
        true_flows=pd.DataFrame(flows, index=hours),
    )


def simulate_streets(blocks: int, rng: np.random.Generator) -> StreetGraph:
    """Return a bent grid of `blocks` by `blocks`, with missing streets, shortcuts and places."""
    side = blocks + 1
    cells = np.stack(np.meshgrid(range(side), range(side), indexing="ij"), axis=-1)
    bend = 0.5 * np.sin(cells[..., ::-1] / 2.5)
    corners = (cells + bend + rng.normal(0, 0.13, cells.shape)) * BLOCK_M + _CORNER
    rows = []
    for i, j in np.ndindex(side, side):
        for (k, m), road_type, chance in (
            ((i + 1, j), "avenue" if j % 4 == 2 else "street", 0.87),
            ((i, j + 1), "avenue" if i % 4 == 2 else "lane", 0.87),
            ((i + 1, j + 1), "path", 0.1),
        ):
            if max(k, m) < side and (road_type == "avenue" or rng.random() < chance):
                rows.append((road_type, shapely.LineString([corners[i, j], corners[k, m]])))
    lines = pd.DataFrame(rows, columns=["road_type", "geometry"])

    size = max(side**2 // 2, 12)
    kinds = np.resize(["entrance", "transit_stop", "car_park", "entrance", "venue"], size)
    spots = rng.choice(corners.reshape(-1, 2), size) + rng.normal(0, 10, (size, 2))
    places = {"kind": kinds, "capacity": rng.integers(20, 400, size)}
    return projected_graph(lines, pd.DataFrame(places | {"geometry": shapely.points(spots)}), _CRS)


def _routes(graph: StreetGraph, rng: np.random.Generator) -> list[_Route]:
    """Draw routes from where people arrive to entrances, each with its way back."""
    entrances, stops, car_parks, _ = graph.junction_features.T
    sources, sinks = 4 * stops + car_parks + 0.3 * entrances, entrances
    # Walkers prefer wide streets, and each route has random preferences too.
    effort = graph.lengths * (1.3 - 0.15 * graph.width_class)
    network = nx.MultiDiGraph()
    network.add_edges_from(zip(graph.tails, graph.heads, range(graph.n_segments), strict=True))

    routes = []
    for _ in range(_ROUTES_PER_JUNCTION * graph.n_junctions):
        start, end = (rng.choice(len(w), p=w / w.sum()) for w in (sources, sinks))
        cost = np.repeat(effort * rng.lognormal(0, 0.3, len(effort)), 2)
        outward = _cheapest_segments(network, start, end, cost)
        purpose = "work" if rng.random() < 0.55 else "leisure"
        size = rng.lognormal(2.0, 0.8)
        # Segment e ^ 1 is segment e walked the other way.
        routes += [
            _Route(outward, f"to_{purpose}", size),
            _Route([segment ^ 1 for segment in outward], f"from_{purpose}", size),
        ]
    return routes


def _cheapest_segments(
    network: nx.MultiDiGraph, start: int, end: int, cost: np.ndarray
) -> list[int]:
    path = nx.shortest_path(network, start, end, lambda _u, _v, keys: min(cost[e] for e in keys))
    return [min(network[u][v], key=cost.__getitem__) for u, v in nx.utils.pairwise(path)]


def _weather(
    hours: pd.DatetimeIndex, timezone: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return [T] °C and [T] mm of rain within each hour."""
    local = clock.wall_clock(hours, timezone)
    temperature = (
        14
        - 7 * np.cos(2 * np.pi * (local.day_of_year.to_numpy() - 15) / 365)
        - 4 * np.cos(2 * np.pi * (local.hour.to_numpy() - 3) / 24)
        + 3 * _ar1_noise(len(hours), 1, 48, rng)[:, 0]
    )
    return temperature, 3 * np.maximum(_ar1_noise(len(hours), 1, 8, rng)[:, 0] - 1.2, 0)


def _walkers(
    routes: list[_Route],
    hours: pd.DatetimeIndex,
    timezone: str,
    region: str | None,
    rain: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return [T, R] walkers on each route."""
    weekday, hour = np.divmod(clock.week_hour(hours, timezone), 24)
    day_off = (weekday >= 5) | public_holidays(hours, timezone, region)
    rhythm = {
        purpose: np.where(day_off, _bumps(hour, _DAY_OFF[purpose]), _bumps(hour, bumps))
        * (1 + rain) ** (-0.15 if "work" in purpose else -0.45)
        for purpose, bumps in _WORKDAY.items()
    }
    shape = len(hours), len(routes)
    # Traffic grows by a fifth a year and varies by the day. Routes drift over weeks and hours.
    city = 0.2 * np.arange(len(hours))[:, None] / 8760 + 0.08 * _ar1_noise(len(hours), 1, 36, rng)
    drift = 0.2 * _ar1_noise(*shape, 1000, rng) + 0.2 * _ar1_noise(*shape, 6, rng)
    rate = np.column_stack([r.size * rhythm[r.purpose] for r in routes]) * np.exp(city + drift)
    # Walkers come in groups, so counts are overdispersed.
    return rng.poisson(rate * rng.gamma(8, 1 / 8, shape))


def _bumps(hour: np.ndarray, bumps: list[tuple[float, float, float]]) -> np.ndarray:
    total = np.full(len(hour), 0.03)
    for peak, spread, height in bumps:
        distance = (hour + 0.5 - peak + 12) % 24 - 12
        total += height * np.exp(-0.5 * (distance / spread) ** 2)
    return total


def _ar1_noise(hours: int, series: int, memory: float, rng: np.random.Generator) -> np.ndarray:
    """Return [hours, series] AR(1) noise of unit variance that forgets over `memory` hours."""
    keep = np.exp(-1 / memory)
    shocks = rng.normal(size=(hours, series))
    shocks[1:] *= np.sqrt(1 - keep**2)
    for before, now in pairwise(shocks):
        now += keep * before
    return shocks


def _counter_streets(traffic: np.ndarray, counters: int, rng: np.random.Generator) -> np.ndarray:
    """Choose streets as cities do: busy ones first."""
    volume = traffic.mean(axis=0, dtype=float)
    if counters > (used := np.count_nonzero(volume)):
        raise ConfigError(
            f"The simulated city has {used} streets with walkers, too few for {counters} counters; "
            "raise data.simulation.blocks"
        )
    return rng.choice(len(volume), counters, replace=False, p=volume / volume.sum())


def _sensor_table(
    graph: StreetGraph, streets: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    xy = points_along(graph.shapes[streets], 0.5) + rng.normal(0, 1, (len(streets), 2))
    to_degrees = Transformer.from_crs(graph.crs, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(*xy.T.tolist())
    ids = [f"S{number:02}" for number in range(1, len(streets) + 1)]
    point = np.rint(street_bearings(graph, streets, xy) / (np.pi / 4)).astype(int)
    return pd.DataFrame(
        {"sensor": ids, "name": "", "note": "", "latitude": latitude, "longitude": longitude}
    ).assign(direction_1=np.take(COMPASS, point % 8), direction_2=np.take(COMPASS, (point + 4) % 8))


def _readings(
    passing: np.ndarray, hours: pd.DatetimeIndex, ids: pd.Series, rng: np.random.Generator
) -> pd.DataFrame:
    """Count `passing` [T, N] walkers, missing a few, with about one outage in 12 weeks each."""
    counts = rng.binomial(passing.astype(int), 0.98).astype(float)
    for column in counts.T:
        for start in rng.integers(len(hours), size=rng.poisson(len(hours) / 2000)):
            # A dead counter either falls silent or reports zeros.
            column[start : start + rng.integers(30, 90)] = rng.choice([np.nan, 0])
    return pd.DataFrame(
        {
            "time": hours.repeat(len(ids)),
            "sensor": np.tile(ids, len(hours)),
            "count": counts.ravel(),
        }
    )


def _with_directions(
    records: pd.DataFrame, flows: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Divide each count at random in proportion to the `flows` [T, N, 2] that passed."""
    counted = records["count"].fillna(0).to_numpy(int)
    forward, backward = flows.reshape(-1, 2).astype(int).T
    drawn = rng.hypergeometric(forward, backward, counted)
    first = np.where(records["count"].isna(), np.nan, drawn)
    return records.assign(direction_1=first, direction_2=records["count"] - first)
