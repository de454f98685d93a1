"""Tests the placement: adds counters from among streets whose true hours are known."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pedtwin.figures.carrying import Record
from pedtwin.flows import placement
from pedtwin.flows.estimator import Estimator
from pedtwin.flows.predictors import Predictors

BUDGET, _RANDOM = 5, 4
_CHECKED_WEEKS = 2


def try_placements(
    predictors: Predictors, hours: pd.DataFrame, existing: int, draws: int, busy_first: bool
) -> pd.DataFrame:
    """Return the `error` after each `choice` for each `objective`, in each `draw`.

    A draw splits the streets of `hours` into `existing` counters, candidates and targets. For
    `flows` the error is the targets' MAE. For `hidden` it is that of the existing counters, when
    each is carried through the others from the first two weeks to the next two.

    Args:
        hours: [T, streets] with no gap.
        busy_first: Draw the existing counters in proportion to their flows, as cities do.
    """
    rows = []
    for draw in range(draws):
        rng, streets, flows = np.random.default_rng(draw), hours.columns.to_numpy(), hours.mean()
        chances = (flows / flows.sum()).to_numpy() if busy_first else None
        known = rng.choice(streets, existing, replace=False, p=chances)
        candidates, targets = np.array_split(rng.permutation(np.setdiff1d(streets, known)), 2)
        before = Estimator(predictors, known, hours[known].to_numpy())
        for objective in "flows", "hidden":
            for choice, added in _choices(before, candidates, targets, objective, rng):
                counted = hours[[*known, *added]]
                if objective == "hidden":
                    error = _unexplained(counted.to_numpy(), existing)
                else:
                    after = Estimator(predictors, counted.columns.to_numpy(), counted.to_numpy())
                    error = abs(after.hourly(targets) - hours[targets].to_numpy()).mean()
                rows.append((objective, choice, draw, error))
    table = pd.DataFrame(rows, columns=["objective", "choice", "draw", "error"])
    return table.groupby(["objective", "choice", "draw"], sort=False, as_index=False).mean()


def _choices(
    before: Estimator,
    candidates: np.ndarray,
    targets: np.ndarray,
    objective: str,
    rng: np.random.Generator,
) -> Iterator[tuple[str, np.ndarray]]:
    if objective == "hidden":
        yield "proposed", placement.for_checking(before, candidates, BUDGET)[0]
    else:
        weights = np.ones(len(targets))
        yield "proposed", placement.for_flows(before, candidates, targets, weights, BUDGET)[0]
    central = before.predictors.groups["centrality"][candidates, -1]
    yield "betweenness", candidates[np.argsort(-central)[:BUDGET]]
    yield from (("random", rng.choice(candidates, BUDGET, replace=False)) for _ in range(_RANDOM))
    yield "none", candidates[:0]


def _unexplained(hours: np.ndarray, existing: int) -> float:
    rows = np.arange(min(2 * 168 * _CHECKED_WEEKS, len(hours) // 2 * 2))
    record, (earlier, later) = Record(hours[rows], rows % 168), np.split(rows, 2)
    errors = [
        record.carried(street, earlier, later) - hours[later, street] for street in range(existing)
    ]
    return float(np.mean(np.abs(errors)))
