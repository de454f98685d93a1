"""Chooses streets for new counters greedily: each is the one that helps most, given the rest."""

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
    across = levels.posterior(candidates, targets)
    left = error**2
    variances = levels.predict(candidates)[1] ** 2
    weights = weights * (flow + 1)
    chosen: list[int] = []
    earlier: list[np.ndarray] = []
    shares = []
    for _ in range(budget):
        after = (left - across**2 / variances[:, None]).clip(min=0)
        costs = np.sqrt(after) @ weights
        costs[chosen] = np.inf
        best = int(costs.argmin())
        chosen.append(best)
        shares.append(costs[best] / (error @ weights))
        # Condition on it. That needs no count, as a Gaussian's variance does not depend on one.
        link = levels.posterior(candidates, candidates[[best]])[:, 0]
        link = (link - sum(previous * previous[best] for previous in earlier)) / np.sqrt(
            variances[best]
        )
        left = after[best]
        across = across - np.outer(link, across[best]) / np.sqrt(variances[best])
        variances = (variances - link**2).clip(min=1e-9)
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
    variances = estimator.shape_variances() + SHAPE_NUGGET
    shares = []
    first = None  # the cost with today's counters
    for _ in range(budget):
        known = estimator.shape_likeness(streets, streets) + SHAPE_NUGGET * np.eye(len(streets))
        precision = np.linalg.inv(known)
        across = estimator.shape_likeness(streets, candidates)
        pull = precision @ across
        # A counter's variance, given all the others, is one over its diagonal of the precision.
        added = pull**2 / (variances[candidates] - (pull * across).sum(axis=0))
        costs = flows @ (precision.diagonal()[:, None] + added)[: len(flows)] ** -0.5
        if not first:
            first = flows @ precision.diagonal() ** -0.5
        best = int(costs.argmin())
        streets = np.append(streets, candidates[best])
        candidates = np.delete(candidates, best)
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
    unseen = places / (1 + places)
    today = np.bincount(streets, flows, size) / flows.sum()
    metered = np.isin(np.arange(size), streets)
    chosen: list[int] = []
    shares = []

    def unchecked() -> np.ndarray:
        return np.where(arms @ ~metered == 0, unseen, 1)[graph.ends].prod(axis=1)

    while len(chosen) < budget:
        lacking = arms @ ~metered
        # New counters count for a little, so that the closed area grows once today's are checked.
        at_stake = (today + _NEW_WORTH * metered) * unchecked() + _NEW_WORTH**2
        worth = (arms @ at_stake) * (1 - unseen)
        rate = np.where(lacking > 0, worth / lacking.clip(min=1), -1)
        fits = (lacking > 0) & (lacking <= budget - len(chosen))
        junction = np.where(fits, rate, -1).argmax() if fits.any() else rate.argmax()
        # What is left over is a loop, which enters the junction that it leaves.
        is_arm = (arms[[junction]].toarray()[0] > 0) if lacking.any() else True
        for street in np.flatnonzero(is_arm & ~metered)[: budget - len(chosen)]:
            metered[street] = True
            chosen.append(int(street))
            shares.append(today @ unchecked())
    return np.array(chosen), np.array(shares)
