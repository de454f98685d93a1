"""Chooses streets for new counters, one after another, each for the most that it adds."""

import numpy as np

from pedtwin.flows.estimator import SHAPE_NUGGET, Estimator
from pedtwin.graph.network import StreetGraph
from pedtwin.graph.operators import incidence

_NEW_WORTH = 1e-4


def for_flows(
    estimator: Estimator,
    candidates: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    budget: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Lower the sum over `targets` of `weights` times the standard error of the flow.

    Returns:
        [budget] streets among `candidates`, and the share of that sum that is left after each.
    """
    levels = estimator.levels
    flow, error = levels.predict(targets)
    across, left = levels.posterior(candidates, targets), error**2
    own, weights = levels.predict(candidates)[1] ** 2, weights * (flow + 1)
    chosen, shares, earlier = list[int](), [], list[np.ndarray]()
    for _ in range(budget):
        after = (left - across**2 / own[:, None]).clip(min=0)
        costs = np.sqrt(after) @ weights
        costs[chosen] = np.inf
        chosen.append(best := int(costs.argmin()))
        shares.append(costs[best] / (error @ weights))
        # Condition on it. That needs no count, as a Gaussian's variance does not depend on one.
        link = levels.posterior(candidates, candidates[[best]])[:, 0]
        link = (link - sum(each * each[best] for each in earlier)) / np.sqrt(own[best])
        left, across = after[best], across - np.outer(link, across[best]) / np.sqrt(own[best])
        own = (own - link**2).clip(min=1e-9)
        earlier.append(link)
    return candidates[chosen], np.array(shares)


def for_checking(
    estimator: Estimator, candidates: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """Lower the pedestrians by which a counted street can differ from what the others imply.

    Returns:
        As `for_flows`.
    """
    streets, flows = estimator.streets, estimator.hours.mean(axis=0)
    own, shares, first = estimator.own_shape_likeness() + SHAPE_NUGGET, [], None
    for _ in range(budget):
        known = estimator.shape_likeness(streets, streets) + SHAPE_NUGGET * np.eye(len(streets))
        precision, across = np.linalg.inv(known), estimator.shape_likeness(streets, candidates)
        pull = precision @ across
        # A counter's variance, given all the others, is one over its diagonal of the precision.
        added = pull**2 / (own[candidates] - (pull * across).sum(axis=0))
        costs = flows @ (precision.diagonal()[:, None] + added)[: len(flows)] ** -0.5
        first = first or flows @ precision.diagonal() ** -0.5
        best = int(costs.argmin())
        streets, candidates = np.append(streets, candidates[best]), np.delete(candidates, best)
        shares.append(costs[best] / first)
    return streets[len(flows) :], np.array(shares)


def for_balances(
    graph: StreetGraph, streets: np.ndarray, flows: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """Meter every arm of the junctions at which most counted traffic is checked for each counter.

    A junction checks its streets once all are metered. With k places beside it, at which walkers
    appear and vanish, it is taken to leave k / (1 + k) of a lie unseen.

    Args:
        streets, flows: [K] today's counted streets, and their pedestrians.

    Returns:
        [budget] streets, and the share of today's counted traffic that is unchecked after each.
    """
    size = len(graph.ends)
    arms = abs(incidence(graph)[:, ::2]).sign()
    places = graph.junction_features[:, :3].sum(axis=1)
    unseen, today = places / (1 + places), np.bincount(streets, flows, size) / flows.sum()
    metered, chosen, shares = np.isin(np.arange(size), streets), list[int](), []

    def unchecked() -> np.ndarray:
        return np.where(arms @ ~metered == 0, unseen, 1)[graph.ends].prod(axis=1)

    while len(chosen) < budget:
        lacking = arms @ ~metered
        # New counters count for a little, so that the closed area grows once today's are checked.
        worth = (arms @ ((today + _NEW_WORTH * metered) * unchecked() + _NEW_WORTH**2)) * (
            1 - unseen
        )
        rate = np.where(lacking > 0, worth / lacking.clip(min=1), -1)
        fits = (lacking > 0) & (lacking <= budget - len(chosen))
        junction = np.where(fits, rate, -1).argmax() if fits.any() else rate.argmax()
        # What is left over is a loop, which enters the junction that it leaves.
        own = (arms[[junction]].toarray()[0] > 0) if lacking.any() else True
        for street in np.flatnonzero(own & ~metered)[: budget - len(chosen)]:
            metered[street] = True
            chosen.append(int(street))
            shares.append(today @ unchecked())
    return np.array(chosen), np.array(shares)
