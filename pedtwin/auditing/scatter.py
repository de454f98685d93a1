"""How closely two days agree, set against the least scatter that real counts can have.

People arrive at random, so real counts scatter at least as Poisson's do. Hours that agree more
closely than that were not counted separately: one was calculated from the other.
"""

import numpy as np

from pedtwin._core.robust import filled, ratio, runs

CLOSE_DAY = 6.0  # nats; a day with 0.3 of Poisson's variance, which chance gives 1 day in 2,000
ROUNDING = 1 / 6  # the variance of a difference of two rounded numbers

_LEAST_PAIR = 6  # people in two hours together; fewer are often equal by chance
_LEAST_HOURS = 6  # of a day, for its scatter to be judged
_NORMAL = 0.75  # the quantile taken for normal, so that a fault may last most of a history
_LEAST_DISPERSION = 0.1  # of Poisson's variance; a counter that is always closer is not counting


def daily_scatter(
    counts: np.ndarray, reference: np.ndarray, averaged: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Compare the hourly shares of each day with those of a reference, by Pearson's chi-square.

    Args:
        counts: [D, 24], with NaN for the hours to pass over.
        reference: [D, 24] likewise. Each day is scaled to the total of `counts`.
        averaged: The number of counted days of which the reference is the mean.

    Returns:
        [D] the variance over Poisson's, or NaN with too few hours; [D] its degrees of freedom.
    """
    judged = counts + reference >= _LEAST_PAIR
    counts, reference = np.where(judged, counts, 0), np.where(judged, reference, 0)
    factor = ratio(counts.sum(axis=1), reference.sum(axis=1))[:, None]
    variance = (counts + averaged * reference) * (factor / averaged)
    squares = (counts - factor * reference) ** 2 + ROUNDING
    chi_square = (judged * squares / np.maximum(variance, ROUNDING)).sum(axis=1)
    freedom = np.maximum(judged.sum(axis=1) - 1, 1)
    enough = (freedom >= _LEAST_HOURS) & (factor[:, 0] > 0)
    return np.where(enough, chi_square / freedom, np.nan), freedom


def closeness(scatter: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Return in nats how unlikely so little `scatter` is, if 1 is the least that is honest."""
    scatter = np.minimum(filled(scatter, 1), 1)
    return freedom / 2 * (scatter - 1 - np.log(scatter))


def close_runs(evidence: np.ndarray, least: float) -> list[tuple[int, int]]:
    """Return the runs of close days in [D] `evidence` that have `least` nats to spare."""
    spare = evidence - CLOSE_DAY
    return [(first, last) for first, last in runs(spare > 0) if spare[first:last].sum() >= least]


def honest_share(counts: np.ndarray) -> np.ndarray:
    """Return [D] the share of Poisson's variance that each day must keep, of [D, 24] whole weeks.

    Counts that were multiplied by a fifth keep only a fifth of it. So a day below its weekday's
    normal is allowed that much less scatter, or every undercount would seem to be calculated.
    """
    weeks = filled(counts).sum(axis=1).reshape(-1, 7)
    counted = (weeks > 0).sum(axis=0)
    rank = len(weeks) - 1 - ((1 - _NORMAL) * counted).astype(int)
    normal = np.sort(weeks, axis=0)[rank, np.arange(7)]
    level = np.where(weeks > 0, np.minimum(ratio(weeks, normal, 1), 1), 1).ravel()
    return level * usual_dispersion(daily_scatter(counts, shifted(counts, 7))[0])


def usual_dispersion(scatter: np.ndarray) -> float:
    """Return the share of Poisson's variance, at most 1, that [D] `scatter` normally reaches.

    It is less where all counts are scaled down, and between two counters that see the same people.
    """
    judged = np.sort(scatter[~np.isnan(scatter)])
    if not len(judged):
        return 1.0
    return float(np.clip(judged[int(_NORMAL * len(judged))], _LEAST_DISPERSION, 1))


def shifted(values: np.ndarray, lag: int) -> np.ndarray:
    """Return what `values` were `lag` rows earlier, with NaN beyond their ends."""
    moved = np.full_like(values, np.nan)
    kept = max(len(values) - abs(lag), 0)
    if lag >= 0:
        moved[lag : lag + kept] = values[:kept]
    else:
        moved[:kept] = values[-lag : -lag + kept]
    return moved
