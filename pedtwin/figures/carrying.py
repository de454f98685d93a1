"""Estimates a counter's counts in hours that it did not count, from the other counters."""

from dataclasses import dataclass

import numpy as np

from pedtwin._core.clock import WEEK_HOURS
from pedtwin._core.robust import conformal_rank
from pedtwin.figures.history import COVERAGE

LEAST_HOURS = 6
"""The readings, in hours that other counters have too, that an estimate needs."""

_TRAINING_HOURS = 8 * WEEK_HOURS
# The shares of the training hours and of the hours to estimate that a peer must have read.
_TRAINING_COVERAGE = 0.9
_TARGET_COVERAGE = 0.8
_RIDGE = 5.0
_LIKENESS = 4  # the power by which a closer peer counts more
_REGRESSION_HOURS = 48  # with so many, the regression counts as much as plain likeness
_PRIOR_DAYS = 1.0  # for which the peers' shape counts in each hour of the day
_SLOTS = 72  # the hours of a working day, a Saturday and a Sunday


@dataclass(frozen=True)
class Record:
    """[T, N] `counts` with NaN where missing, and [T] `slot`, the hour of the week."""

    counts: np.ndarray
    slot: np.ndarray

    def training_rows(self, counter: int, rows: np.ndarray) -> np.ndarray:
        """Return the counter's read hours nearest to `rows`, in which others read too."""
        read = np.flatnonzero(~np.isnan(self.counts[:, counter]))
        read = read[np.argsort(abs(read - rows.mean()), kind="stable")[:_TRAINING_HOURS]]
        return read[(~np.isnan(self.counts[read])).sum(axis=1) > 1]

    def carried(self, counter: int, train_rows: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the counter's estimated counts in `rows`, from its readings in `train_rows` alone.

        They are NaN if no peer links the two.
        """
        train_rows = train_rows[~np.isnan(self.counts[train_rows, counter])]
        counted = self.counts[train_rows, counter]
        training, target = self.counts[train_rows], self.counts[rows]
        if len(counted) < LEAST_HOURS:
            return np.full(len(rows), np.nan)
        peers = (np.nansum(training, axis=0) > 0) & (np.arange(training.shape[1]) != counter)
        peers &= (~np.isnan(training)).mean(axis=0) >= _TRAINING_COVERAGE
        peers &= (~np.isnan(target)).mean(axis=0) >= _TARGET_COVERAGE
        if not peers.any():
            return np.full(len(rows), np.nan)
        if not counted.any():
            return np.zeros(len(rows))
        training, target = completed(training[:, peers]), completed(target[:, peers])
        weights = _weights(counted.astype(float), training)
        fitted, estimate = training @ weights, target @ weights
        training_slot, target_slot = _day_slots(self.slot[train_rows]), _day_slots(self.slot[rows])
        # First each hour of the day is corrected, and then each hour of each type of day.
        for period in 24, _SLOTS:
            factors = _corrections(counted, fitted, training_slot % period, period)
            fitted = fitted * factors[training_slot % period]
            estimate = estimate * factors[target_slot % period]
        return estimate


def completed(counts: np.ndarray) -> np.ndarray:
    """Fill the gaps of [T, N] `counts` with each counter's share of the others' traffic."""
    read = ~np.isnan(counts)
    filled = np.nan_to_num(counts).astype(float)
    if read.all():
        return filled
    levels = filled.sum(axis=0) / read.sum(axis=0).clip(min=1)
    city = filled.sum(axis=1) / (read @ levels).clip(min=1e-9)
    hours = np.arange(len(city))
    seen = read.any(axis=1)
    city = np.interp(hours, hours[seen], city[seen])
    return np.where(read, filled, city[:, None] * filled.sum(axis=0) / (city @ read).clip(min=1e-9))


def conformal_reach(errors: np.ndarray) -> float:
    """Return the size that a new error stays under with `COVERAGE`; NaN if there are too few."""
    rank = conformal_rank(len(errors), COVERAGE)
    return float(np.sort(abs(errors))[rank - 1]) if rank <= len(errors) else np.nan


def _day_slots(week_hour: np.ndarray) -> np.ndarray:
    """Return the hour of the day, plus 24 on a Saturday and 48 on a Sunday."""
    return (week_hour // 24 - 4).clip(min=0) * 24 + week_hour % 24


def _weights(counted: np.ndarray, peers: np.ndarray) -> np.ndarray:
    """Return [P] weights that make `peers` [T, P] fit `counted` [T], with the same total."""
    from scipy.optimize import nnls  # imported here, as it is slow to load and audits skip it

    scale = counted.sum() / peers.sum(axis=0)
    scaled = peers * scale
    distance = abs(np.sqrt(scaled) - np.sqrt(counted)[:, None]).mean(axis=0) + 1e-9
    alike = (distance.min() / distance) ** _LIKENESS

    noise = np.sqrt(scaled.mean(axis=1) + counted + 0.1 * counted.mean())
    noise *= np.sqrt(np.mean((counted / noise) ** 2))
    design = np.vstack([scaled / noise[:, None], np.sqrt(_RIDGE) * np.eye(len(scale))])
    target = np.concatenate([counted / noise, np.zeros(len(scale))])
    fitted = nnls(design, target, maxiter=100 * len(scale))[0]
    trust = len(counted) / (len(counted) + _REGRESSION_HOURS)
    mixed = trust * fitted + (1 - trust) * alike / alike.sum()
    return scale * mixed / mixed.sum()


def _corrections(
    counted: np.ndarray, fitted: np.ndarray, slot: np.ndarray, slots: int
) -> np.ndarray:
    """Return [slots] what the counter reads over what was fitted, shrunk towards 1."""
    read, expected, hours = (
        np.bincount(slot, weights, slots) for weights in (counted, fitted, None)
    )
    prior = _PRIOR_DAYS * expected / hours.clip(min=1) + 0.1 * counted.mean()
    return (read + prior) / (expected + prior)
