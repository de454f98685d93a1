"""The paper's family A4: counts that one fictitious flow would explain."""

from functools import lru_cache
from itertools import pairwise
from typing import Literal

import networkx as nx
import numpy as np
from pydantic import PositiveFloat

from pedtwin.data import WEEK_HOURS, City
from pedtwin.graph import junction_graph, selection
from pedtwin.threats import Attack, Episode

_junction_graph = lru_cache(maxsize=1)(junction_graph)
# Routing costs more than most detectors' scoring, and a whole leaderboard meets the same routes.
_counted_passes: dict[tuple[str, Episode, str], np.ndarray] = {}


class Coordinated(Attack):
    """Sends fictitious walkers through the compromised counters, and past no honest one.

    Args:
        route: An `open` route starts and ends somewhere. A `loop` returns, so that Bc = 0.
        size: The mean number of walkers, as a share of the median compromised counter's mean.
            It follows the city's typical week.
    """

    needs_streets = True

    def __init__(self, *, route: Literal["open", "loop"], size: PositiveFloat = 0.5) -> None:
        self.route, self.size = route, size

    @property
    def name(self) -> str:
        return f"coordinated_{self.route}" + ("" if self.size == 0.5 else f"_{self.size:g}")

    def falsify(self, city: City, episode: Episode) -> np.ndarray:
        site, mean = city.site, city.training_mean.clip(min=1e-3)
        if (key := (city.fingerprint, episode, self.route)) not in _counted_passes:
            _counted_passes[key] = selection(site.graph, site.metered) @ self.passes(city, episode)
        passes = _counted_passes[key]
        share_of_street = mean / ((site.metered[:, None] == site.metered).all(axis=-1) @ mean)
        rhythm = _typical_week(city)[city.week_hour[episode.span.rows]]
        walkers = np.rint(self.size * np.median(mean[list(episode.sensors)]) * rhythm)
        return city.counts[episode.span.rows] + np.outer(walkers, passes * share_of_street)

    def passes(self, city: City, episode: Episode) -> np.ndarray:
        """Return [E] how often one walker takes each directed segment: c, for a single walker.

        Counters that honest ones cut off from each other get separate routes. One that shares its
        street with an honest counter gets none.
        """
        graph, streets = city.site.graph, city.site.streets
        honest = set(np.delete(streets, episode.sensors).tolist())
        wanted = sorted(set(streets[list(episode.sensors)].tolist()) - honest)
        network = _junction_graph(graph).copy()
        network.remove_edges_from((*graph.ends[street], street) for street in honest)
        order, passes = episode.rng().permutation(wanted), np.zeros(graph.n_segments)
        for component in nx.connected_components(network):
            stops = [int(street) for street in order if graph.ends[street, 0] in component]
            passes[[2 * street for street in stops]] += 1
            if self.route == "loop":
                stops += stops[:1]
            for left, entered in pairwise(stops):
                path = nx.dijkstra_path(network, graph.ends[left, 1], graph.ends[entered, 0])
                for tail, head in pairwise(path):
                    lengths = {key: edge["weight"] for key, edge in network[tail][head].items()}
                    street = min(lengths, key=lengths.__getitem__)
                    passes[2 * street + (graph.ends[street, 0] != tail)] += 1
        return passes


@lru_cache(maxsize=1)
def _typical_week(city: City) -> np.ndarray:
    """Return [168] the city's training counts by hour of the week, with a mean of 1."""
    counts, hour = city.counts[city.training_rows], city.week_hour[city.training_rows]
    seen = np.bincount(hour, np.nansum(counts, axis=1), WEEK_HOURS)
    expected = np.bincount(hour, ~np.isnan(counts) @ city.training_mean, WEEK_HOURS)
    return np.divide(seen, expected, out=np.ones(WEEK_HOURS), where=expected > 0)
