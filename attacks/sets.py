"""Which counters the adversary holds. All but `RandomSets` choose the same in every episode."""

from dataclasses import replace
from functools import lru_cache

import networkx as nx
import numpy as np
import torch

from pedtwin import Run
from pedtwin.data import City, CityDataModule
from pedtwin.detector import Deployment
from pedtwin.graph import StreetGraph, junction_graph, line_graph
from pedtwin.plugins import open_twin
from pedtwin.threats import CompromisedSets, relative_change, trace

_BETWEENNESS_SOURCES = 512
_PROBE_HOURS = 24


class RandomSets(CompromisedSets):
    """Every set of κ counters is equally likely."""

    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(city.site.n_sensors)[:kappa]


class DegreeSets(CompromisedSets):
    """The counters whose segments have the most links in the line graph."""

    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        city.site.require_streets("attack.sets=degree", "choose random or greedy")
        links = line_graph(city.site.graph)
        degrees = links.sum(axis=0) + links.sum(axis=1)
        by_street = degrees.reshape(-1, 2).sum(axis=1)
        return _highest(by_street[city.site.streets], city, kappa)


class BetweennessSets(CompromisedSets):
    """The counters on the most shortest walks. In a large city these start from a sample."""

    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        city.site.require_streets("attack.sets=betweenness", "choose random or greedy")
        return _highest(_betweenness(city.site.graph)[city.site.streets], city, kappa)


class GreedySets(CompromisedSets):
    """Adds, one at a time, the counter whose doubling most raises the impact.

    Args:
        run: A trained twin, whose flows in the first validation day give the impact. Without one,
            the impact is the traffic falsified, and so the busiest counters are chosen.
    """

    def __init__(self, *, run: str | None = None) -> None:
        self.run = run

    def choose(self, city: City, kappa: int, rng: np.random.Generator) -> np.ndarray:
        if self.run is None:
            return _highest(city.training_mean, city, kappa)
        return np.array(_greedy(open_twin(self.run, city), kappa))


def _highest(values: np.ndarray, city: City, kappa: int) -> np.ndarray:
    """Ties go to the busier counter."""
    return np.lexsort((-city.training_mean, -values))[:kappa]


@lru_cache(maxsize=1)
def _betweenness(graph: StreetGraph) -> np.ndarray:
    sources = _BETWEENNESS_SOURCES if graph.n_junctions > _BETWEENNESS_SOURCES else None
    network = junction_graph(graph)
    found = nx.edge_betweenness_centrality(network, sources, weight="weight", seed=0)
    by_street = {street: value for (_, _, street), value in found.items()}
    return np.array([by_street[street] for street in range(len(graph.ends))])


@lru_cache(maxsize=64)
@torch.no_grad()
def _greedy(run: Run, kappa: int) -> tuple[int, ...]:
    held, city = _greedy(run, kappa - 1) if kappa > 1 else (), run.city
    day = city.splits.validation.chunks(_PROBE_HOURS)[0]
    state = Deployment(run.detector).state_after(
        CityDataModule(run.city, warmup_hours=run.detector.warmup_hours).replay(day.start),
        city.time[day.start],
    )
    clean = city.stream(day)
    flows = trace(run.detector, clean, state)[1]

    def impact(sensor: int) -> float:
        counts = clean.counts.clone()
        counts[..., [*held, sensor]] *= 2
        attacked = trace(run.detector, replace(clean, counts=counts), state)[1]
        return float(relative_change(attacked, flows, flows.sum(dim=-1)))

    return (*held, max(sorted(set(range(city.site.n_sensors)) - set(held)), key=impact))
